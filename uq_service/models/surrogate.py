"""A fitted surrogate as a model."""

from collections.abc import Container, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surrogates.coding import logarithm_of, unwrapped
from surrogates.curves import Processes
from surrogates.fitted import FittedSurrogate
from surrogates.fused import Fused
from surrogates.kriging import Kriging
from surrogates.labels import Labels, positions, renumbered
from surrogates.storage import loads
from surrogates.trees import Trees
from uq_service.curves import Axis, batch_rows, grouped
from uq_service.errors import InputError, suggest
from uq_service.events import Event
from uq_service.formulas import FormulaSet
from uq_service.formulas.reductions import at
from uq_service.inputs import Inputs
from uq_service.models.held_out import HeldOut
from uq_service.models.margins import margins
from uq_service.models.protocol import Array, Model

#: How the file of a saved surrogate ends.
SUFFIX = ".surrogate.json"
FAR_OUTSIDE = "the surrogate was used far outside its training data, where its error is unknown"

# A Gaussian process takes a few nanoseconds for each pair of a point and a training run.
_PAIRS_PER_CHUNK = 8_192_000


class SurrogateModel(Model):
    """Feeds a surrogate the columns it needs from points with the columns `input_names`.

    An input that was constant in the training data may be absent. The column of a category holds
    positions among its labels in `categories`, which are by default the surrogate's own.
    """

    #: The outputs that are expected to change sign, since an event looks for that.
    _margins: frozenset[str] = frozenset()

    def __init__(
        self,
        surrogate: FittedSurrogate,
        input_names: Sequence[str] | None = None,
        categories: Mapping[str, Labels] | None = None,
    ):
        self.surrogate = surrogate
        self.categories = dict(surrogate.categories if categories is None else categories)
        self.input_names = tuple(surrogate.input_names if input_names is None else input_names)
        self.output_names = surrogate.output_names
        self.units = dict(surrogate.units)
        self.warnings = surrogate.warnings
        for name in surrogate.input_names:
            if name not in self.input_names and name not in surrogate.constants:
                unused = [given for given in self.input_names if given not in surrogate.input_names]
                advice = suggest(name, unused) if unused else "Add it."
                raise InputError(f"the surrogate takes '{name}', which is not given. {advice}")
        scores = [fit for curve in surrogate.curves for fit in curve.modes.fits]
        fits = [
            fit.shared if isinstance(fit, Processes) else unwrapped(fit)
            for fit in (*surrogate.fits, *scores)
        ]
        self.stepwise = any(isinstance(fit, Trees) for fit in fits)
        runs = sum(len(fit.points) for fit in fits if isinstance(fit, Kriging | Fused))
        self.chunk_size = min(Model.chunk_size, max(256, _PAIRS_PER_CHUNK // max(runs, 1)))
        if surrogate.curves:
            self.chunk_size = batch_rows(len(self.output_names), self.chunk_size)

    @classmethod
    def load(cls, path: Path, input_names: Sequence[str] | None = None) -> "SurrogateModel":
        """Read a saved surrogate; scikit-learn is not imported."""
        try:
            surrogate = loads(path.read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot read the surrogate ({error.strerror}). Name a {SUFFIX} file.",
                file=str(path),
            ) from None
        except ValueError as error:
            raise InputError(str(error), file=str(path)) from None
        return cls(surrogate, input_names)

    def select(self, x: Array) -> Array:
        """The points in the surrogate's own columns."""
        own = self.surrogate.input_names
        known = dict(self.surrogate.categories)
        if own == self.input_names and known == self.categories:
            return x
        chosen = np.empty((len(x), len(own)), order="F")
        for column, name in enumerate(own):
            if name not in self.input_names:
                chosen[:, column] = self.surrogate.constants[name]
            else:
                chosen[:, column] = self._as_fitted(name, x[:, self.input_names.index(name)])
        return chosen

    def _as_fitted(self, name: str, values: Array) -> Array:
        given, known = self.categories.get(name), dict(self.surrogate.categories).get(name)
        if given == known:
            return values
        if known is None:
            raise InputError(f"the surrogate takes '{name}' as a number, not as a category.")
        if given is None:
            raise InputError(
                f"the surrogate takes '{name}' as a category. Give it as "
                f"{{distribution: categorical, values: [{', '.join(known)}]}}."
            )
        try:
            return renumbered(values, name, given, known)
        except ValueError as error:
            raise InputError(str(error)) from None

    def check_categories(self) -> None:
        """Refuse now any label that `select` would refuse later."""
        for name in self.surrogate.input_names:
            if name in self.input_names:
                self._as_fitted(name, np.arange(float(len(self.categories.get(name, ())))))

    def points(self, columns: Mapping[str, Any]) -> Array:
        """Points from a column for each input, in which a category is its text."""
        try:
            return np.column_stack(
                [
                    positions(columns[name], name, self.categories[name])
                    if name in self.categories
                    else np.asarray(columns[name], dtype=float)
                    for name in self.input_names
                ]
            )
        except ValueError as error:
            raise InputError(str(error)) from None

    def in_study(
        self, events: Sequence[Event], derived: FormulaSet, inputs: Inputs
    ) -> "SurrogateModel":
        """This model, with the doubts that arise when it is analysed and asked about `events`."""
        model, fitted = copy(self), self.surrogate
        seen = {name: cv.observed for name, cv in fitted.validation_by_name.items()}
        model._margins = frozenset(margins(events, derived, inputs, self.output_names, seen))
        if fitted.curves:
            judged = HeldOut.cross_validated(fitted).judged(derived, events, inputs)
            model.warnings += tuple(doubt for each in judged for doubt in each.doubts)
        fits: list[Any] = [*fitted.fits, *fitted.curves]
        for name, fit in zip(seen, fits, strict=True):
            if name in model._margins and logarithm_of(fit):
                model.warnings += (
                    f"The surrogate of '{name}' was fitted to its logarithm, so it can never pass "
                    "zero, and an event that needs it to is missed. Fit it with transform: none.",
                )
            if isinstance(unwrapped(fit), Trees):
                model.warnings += (
                    f"The surrogate of '{name}' is made of flat steps and stays level beyond its "
                    "runs, so it has no slopes and cuts tails short. For those, fit `gp` or `pce`.",
                )
        return model

    def __call__(self, x: Array) -> Array:
        return self.surrogate.predict(self.select(x))

    def predict_with_std(self, x: Array) -> tuple[Array, Array]:
        """The predictions, and the standard deviation of a true run about each."""
        return self.surrogate.predict_with_std(self.select(x))

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        return {FAR_OUTSIDE: int(self.surrogate.far_outside(self.select(x)).sum())} | {
            f"the surrogate gave a negative '{name}', though no run had one": count
            for name, count in self.surrogate.negative(y).items()
            if name not in self._margins
        }

    def cautions(self, x: Array, y: Array) -> list[str]:
        """The `remarks` on one batch of predictions, as sentences."""
        found = self.remarks(x, y).items()
        return [f"At {count:,} of {len(x):,} points, {text}." for text, count in found if count]


@dataclass(frozen=True)
class Prediction:
    """Each output with its standard deviation and 95% band, and which points lie far outside."""

    #: By name, a number `(n,)` or a curve `(n, axis)`.
    values: dict[str, Any]
    axes: dict[str, Axis]
    #: The outputs alone, as the model gives them.
    y: Array

    @classmethod
    def of(cls, model: SurrogateModel, x: Array) -> "Prediction":
        points = model.select(x)
        parts = model.surrogate.predict_with_band(points)
        outputs = grouped(model.output_names, model.units)
        values: dict[str, Any] = {}
        axes: dict[str, Axis] = {}
        taken = {*model.input_names, *outputs}
        for name, output in outputs.items():
            errors = [unused_name(f"{name}_{suffix}", taken) for suffix in ("std", "low", "high")]
            values |= dict(zip([name, *errors], map(output.of, parts), strict=True))
            axes |= dict.fromkeys([name, *errors], output.axis) if output.axis else {}
        far: Any = model.surrogate.far_outside(points)
        return cls(values | {unused_name("far_outside", {*values, *taken}): far}, axes, parts[0])

    @classmethod
    def at(cls, model: SurrogateModel, x: Array, places: Array) -> "Prediction":
        """With each curve as a number: its value at the point's place on the axis."""
        distinct, rows = np.unique(x, axis=0, return_inverse=True)
        whole, values = cls.of(model, distinct), {}
        for name, part in whole.values.items():
            own, axis = part[rows.ravel()], whole.axes.get(name)
            values[name] = at(axis, own.T, places) if axis else own
        return cls(values, {}, whole.y[rows.ravel()])

    @property
    def columns(self) -> dict[str, Any]:
        """The `values`, with a column for each point of a curve."""
        found: dict[str, Any] = {}
        for name, values in self.values.items():
            axis = self.axes.get(name)
            found |= (
                dict(zip(axis.columns(name), values.T, strict=True)) if axis else {name: values}
            )
        return found


def unused_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted
