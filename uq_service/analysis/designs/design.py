"""Designs of experiments: where to run the model, and what it gave there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uq_service.analysis.problem import InputsLike, ModelLike, as_inputs, bind, units_of
from uq_service.curves import grouped
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units, counted
from uq_service.formulas import FormulaSet
from uq_service.inputs import Inputs
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.tables.frames import Frame, is_frame
from .layout import Kind, Layout
from .runs import describe

_TITLES = {
    "lhs": "Latin hypercube",
    "sobol": "Sobol sequence",
    "halton": "Halton sequence",
    "random": "random sample",
    "factorial": "factorial design",
    "central_composite": "central composite design",
    "box_behnken": "Box-Behnken design",
    "sparse_grid": "sparse grid",
}
_ALIASING = {
    3: "an input's effect cannot be told from the interaction of two others",
    4: "interactions of two inputs cannot be told from each other",
}


@dataclass(frozen=True, kw_only=True)
class Design(Result, Dataset):
    kind: Kind
    widen: float | None
    #: How many of the first runs were made before.
    kept: int
    #: Of a fractional factorial design.
    resolution: int | None

    @cached_property
    def findings(self) -> Findings:
        return self.told(None, "earlier runs")

    def told(self, derived: FormulaSet | None, source: str, noun: str = "run") -> Findings:
        """The findings, with further outputs, and with a name for the runs that were kept."""
        fields: dict[str, Any] = {"kind": self.kind}
        opening = f"A {_TITLES[self.kind]} of {counted(len(self.x), noun)}"
        warnings = []
        if resolution := self.resolution:
            fields["resolution"] = resolution
            opening += f", a fraction of resolution {resolution}"
            if resolution in _ALIASING:
                warnings.append(f"At resolution {resolution}, {_ALIASING[resolution]}.")
        if self.widen:
            opening += f", widened {self.widen:g} times"
        if self.kept:
            opening += f", {self.kept:,} of them from {source}"
        if self.weights is not None and np.isnan(self.y).any():
            warnings.append("A sparse grid's weights hold only if every run succeeds.")
        if infinite := int(np.isinf(self.y).any(axis=1).sum()):
            warnings.append(f"An output is infinite in {counted(infinite, 'run')}.")
        return Findings(fields, warnings=warnings) + describe(self, opening, Units(), derived)


@with_bar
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
    augment: Dataset | Frame | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> Design:
    """Lay out a design of experiments, and run `model` once at each point.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    kind : str
        "lhs", "sobol", "halton", "random", "factorial", "central_composite", "box_behnken" or
        "sparse_grid". An option that does not apply to the kind is refused.
    size : int, optional
        The runs of one of the first four kinds, or of a two-level fraction.
    widen : float, optional
        A factor on every point's normal score, to reach into the tails.
    levels, resolution : int, optional
        A factorial's levels of each input (2), or the resolution of its two-level fraction.
    face_centred : bool, optional
        Put a central composite's cube at the same level as its star.
    level : int, optional
        A sparse grid's level; it integrates polynomials of degree ``2 * level + 1``.
    augment : pandas.DataFrame or Design, optional
        Runs already made. They come first, and a Latin hypercube brings them up to `size`.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    Design
        `x` ``(n, inputs)``, `y` ``(n, outputs)``, and a sparse grid's `weights`. If `model` is
        None, nothing is run and `y` has no columns.

    Notes
    -----
    Cost: one call for each new point. A Latin hypercube [1]_ has its points pushed apart by the
    criterion of [2]_.

    References
    ----------
    .. [1] McKay et al., "A comparison of three methods for selecting values of input variables in
           the analysis of output from a computer code", Technometrics 21(2), 1979.
    .. [2] M. D. Morris and T. J. Mitchell, "Exploratory designs for computational experiments",
           Journal of Statistical Planning and Inference 43(3), 381-402, 1995.

    Examples
    --------
    A Latin hypercube has one point in each of `size` equally likely slices.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> runs = uq.design(lambda x: x**2, {"x": stats.uniform(0, 5)}, size=5).to_frame()
    >>> sorted(int(x) for x in runs["x"])
    [0, 1, 2, 3, 4]
    """
    options = {"widen": widen, "levels": levels, "resolution": resolution, "level": level}
    layout = Layout.read({"kind": kind, "size": size, "face_centred": face_centred, **options})
    inputs = as_inputs(inputs)
    if is_frame(augment):
        augment = Dataset.of_frame(augment, inputs.names, "augment", inputs.categories)
    evaluator = None
    if model is not None:
        evaluator, _ = bind(model, inputs, vectorized, stochastic=stochastic, seed=seed)
    return run_design(evaluator, inputs, layout, seed, augment)


def run_design(
    model: Evaluator | None,
    inputs: Inputs,
    layout: Layout,
    seed: int,
    earlier: Dataset | None,
    *,
    again: bool = False,
) -> Design:
    """The runs of a design, `earlier` ones first, with the model's own outputs.

    With `again`, only the earlier points are kept, and the model is run there too.
    """
    kept = None
    if earlier is not None:
        check_augment(layout, inputs, earlier.input_names, len(earlier.x))
        kept = _all_inputs(earlier.with_categories(inputs.categories, "augment"), inputs)
    x, weights = layout.points(inputs, seed, kept)
    if again and kept is not None:
        x, kept = np.vstack([kept, x]), None
    names: tuple[str, ...] = ()
    y = np.empty((len(x), 0))
    if model is not None:
        model.expect(len(x))
        y = model(x)
        names = model.model.output_names
        y = y[:, : len(names)]
    representative: bool | None = layout.representative
    if earlier is not None and kept is not None:
        earlier = earlier.naming(names)
        check_outputs(names, earlier.output_names)
        places = {name: column for column, name in enumerate(earlier.output_names)}
        columns = [places[name] for name in names]
        x, y = np.vstack([kept, x]), np.vstack([earlier.y[:, columns], y])
    if earlier is not None:
        representative = representative and earlier.representative
    return Design(
        *(inputs.names, names, x, y, weights, representative, units_of(model, inputs)),
        categories=inputs.categories,
        kind=layout.kind,
        widen=layout.widen,
        kept=len(earlier.x) if earlier else 0,
        resolution=layout.fraction_resolution(inputs.dimension),
    )


def check_augment(
    layout: Layout, inputs: Inputs, names: tuple[str, ...], size: int | None, key: str = "augment"
) -> None:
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
    raise InputError(fault, key=(key,))


def check_outputs(wanted: tuple[str, ...], held: tuple[str, ...]) -> None:
    """Refuse earlier runs that lack one of the model's outputs."""
    found = grouped(held)
    for name, each in grouped(wanted).items():
        if name not in found or found[name].axis != each.axis:
            over = f" at {each.axis}" if each.axis else ""
            raise InputError(
                f"the earlier runs do not give the output '{name}'{over}. Add it to them.",
                key=("augment",),
            )


def _all_inputs(runs: Dataset, inputs: Inputs) -> Array:
    """The runs' points in the order of `inputs`, with the fixed values that they leave out."""
    x = np.tile(inputs.nominal, (len(runs.x), 1))
    x[:, [inputs.names.index(name) for name in runs.input_names]] = runs.x
    return x
