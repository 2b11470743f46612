"""Designs of experiments: where to run the model, and what it gave there."""

import numpy as np

from uq_service.analysis.designs.layout import Kind, Layout
from uq_service.analysis.problem import InputsLike, ModelLike, bind
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array


def design(
    model: ModelLike | None,
    inputs: InputsLike,
    *,
    kind: Kind = "lhs",
    size: int | None = None,
    widen: float | None = None,
    levels: int | None = None,
    resolution: int | None = None,
    face_centred: bool | None = None,
    level: int | None = None,
    augment: Dataset | None = None,
    seed: int = 0,
) -> Dataset:
    """Lay out a design and run `model` once at each point; with None, `y` has no columns.

    The options are those of the `design` step. `augment` holds runs already made: they come
    first in the result, and a Latin hypercube brings them up to `size`.
    """
    options = {"widen": widen, "levels": levels, "resolution": resolution, "level": level}
    layout = Layout.read({"kind": kind, "size": size, "face_centred": face_centred, **options})
    if model is None:
        inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        return run_design(None, inputs, layout, seed, augment)
    return run_design(*bind(model, inputs), layout, seed, augment)


def run_design(
    model: Evaluator | None, inputs: Inputs, layout: Layout, seed: int, earlier: Dataset | None
) -> Dataset:
    """The runs of a design, `earlier` ones first, with the model's own outputs."""
    kept = None
    if earlier is not None:
        check_augment(layout, inputs, earlier.input_names, len(earlier.x))
        kept = _all_inputs(earlier, inputs)
    x, weights = layout.points(inputs, seed, kept)
    names: tuple[str, ...] = ()
    y = np.empty((len(x), 0))
    if model is not None:
        model.expect(len(x))
        y = model(x)
        names = model.model.output_names
        y = y[:, : len(names)]
    representative: bool | None = layout.representative
    if earlier is not None and kept is not None:
        check_outputs(names, earlier.output_names)
        columns = [earlier.output_names.index(name) for name in names]
        x, y = np.vstack([kept, x]), np.vstack([earlier.y[:, columns], y])
        representative = representative and earlier.representative
    return Dataset(inputs.names, names, x, y, weights, representative)


def check_augment(layout: Layout, inputs: Inputs, names: tuple[str, ...], size: int | None) -> None:
    """Refuse to grow `size` earlier runs of the inputs `names`, if that cannot be done."""
    if layout.kind != "lhs":
        fault = "only a Latin hypercube is augmented. Raise the size of a sequence design instead."
    elif lacking := [name for name in inputs.random_names if name not in names]:
        fault = f"the earlier runs do not give the input '{lacking[0]}'. Add it to them."
    elif extra := [name for name in names if name not in inputs.names]:
        fault = f"the earlier runs vary '{extra[0]}', which is not under `inputs`. Add it."
    elif size is not None and size >= (layout.size or 0):
        fault = f"`size` counts the {size:,} earlier runs too. Raise it above that."
    else:
        return
    raise InputError(fault, key=("augment",))


def check_outputs(wanted: tuple[str, ...], held: tuple[str, ...]) -> None:
    """Refuse earlier runs that lack one of the model's outputs."""
    if lacking := [name for name in wanted if name not in held]:
        raise InputError(
            f"the earlier runs do not give the output '{lacking[0]}'. Add it to them.",
            key=("augment",),
        )


def _all_inputs(runs: Dataset, inputs: Inputs) -> Array:
    """The runs' points in the order of `inputs`, with the fixed values that they leave out."""
    x = np.tile(inputs.nominal, (len(runs.x), 1))
    x[:, [inputs.names.index(name) for name in runs.input_names]] = runs.x
    return x
