"""The model set up as in the tests: from the parameters to a prediction of every reading."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Quantity, batch_rows, grouped
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from .measurements import ON_AXIS, Measurements, Readings
from .observed import Indices

#: Runs are kept for the result while they hold at most so many values, and are at most so many.
_MOST_KEPT_VALUES, _MOST_KEPT = 2_000_000, 5_000
#: The most runs in one call of the model; fewer if they are curves, unless they are costly.
_MOST_RUNS = 2**16


class Rig:
    """One point of the parameters costs a run for each of the measurements' `cases`."""

    def __init__(
        self, model: Evaluator, inputs: Inputs, prior: Inputs, measured: Measurements
    ) -> None:
        self.model, self.inputs, self.prior, self.measured = model, inputs, prior, measured
        self.cost = len(measured.cases)
        #: The scattered inputs that neither the posterior nor the table sets.
        given = (*prior.random_names, *measured.set_inputs)
        self.held = [name for name in inputs.random_names if name not in given]
        unread = model.model.unread - inputs.shaping
        #: Those of them that the model is known never to look at.
        self.unread = [name for name in self.held if name in unread and not model.derived]
        self._set = [inputs.names.index(name) for name in measured.set_inputs]
        self._parameters = [inputs.names.index(name) for name in prior.random_names]
        self._followers = inputs.followers(given)
        self._outputs = grouped(model.output_names)
        places = [_place(self._outputs[n], each) for n, each in measured.readings.items()]
        self._below, self._above, self._share = map(np.concatenate, zip(*places, strict=True))
        self._case = np.concatenate([measured.case[r.rows] for r in measured.readings.values()])
        width = len(inputs.names) + len(model.output_names)
        self._room = min(_MOST_KEPT, _MOST_KEPT_VALUES // width)
        self._kept = [np.empty((0, width))]
        #: The outputs `(cases, outputs)` of the last point that did not fail.
        self._latest: Array | None = None

    def points(self, values: Array) -> Array:
        """The model's inputs, case by case for each row of the parameters' `values`."""
        x = np.tile(self.inputs.nominal, (len(values) * self.cost, 1))
        x[:, self._parameters] = np.repeat(values, self.cost, axis=0)
        x[:, self._set] = np.tile(self.measured.cases, (len(values), 1))
        return self.inputs.follow(x, self._followers)

    def values(self, u: Array) -> Array:
        return self.prior.from_standard(u)[:, self.prior.random_columns]

    def __call__(self, u: Array) -> Array:
        """The predictions `(n, readings)` at points of the prior's standard normal space."""
        runs = batch_rows(
            1 if self.model.model.costly else len(self.model.output_names), _MOST_RUNS
        )
        size = max(1, runs // self.cost)
        parts = (
            self.run(self.points(self.values(u[i : i + size]))) for i in range(0, len(u), size)
        )
        return np.concatenate(list(parts))

    def run(self, x: Array) -> Array:
        """The predictions from the model's inputs, which `points` has laid out."""
        self.keep(x, y := self.model(x))
        return self.readings(y)

    def readings(self, y: Array) -> Array:
        """The predictions, from the outputs at `points`; NaN throughout where one is missing."""
        y = y.reshape(-1, self.cost, y.shape[1])
        below, above = y[:, self._case, self._below], y[:, self._case, self._above]
        with np.errstate(invalid="ignore"):
            found = below + self._share * (above - below)
        whole = np.isfinite(found).all(axis=1)
        if whole.any():
            self._latest = y[np.flatnonzero(whole)[-1]]
        return np.where(whole[:, None], found, np.nan)

    def keep(self, x: Array, y: Array) -> None:
        """Add to the `runs`, while there is room."""
        self._room -= len(x)
        if self._room >= 0:
            self._kept.append(np.hstack([x, y]))

    @property
    def runs(self) -> Dataset | None:
        """All that were used, unless they were too many to keep."""
        if self._room < 0:
            return None
        model = self.model.model
        x, y = np.hsplit(np.vstack(self._kept), [len(model.input_names)])
        own, categories = y[:, : len(model.output_names)], self.inputs.categories
        return Dataset(model.input_names, model.output_names, x, own, categories=categories)

    def by_output(self, predictions: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each measured output's part of `(..., readings)`."""
        ends = np.cumsum([len(each.values) for each in self.measured.readings.values()])
        return dict(zip(self.measured.readings, np.split(predictions, ends[:-1], -1), strict=True))

    def interpolation_errors(self) -> dict[str, float]:
        """By curve, about the root mean square error of reading between its axis's points."""
        found = {}
        parts = [self.by_output(each) for each in (self._case, self._below, self._share)]
        for name in self.measured.readings:
            curve, (case, below, share) = self._outputs[name], (part[name] for part in parts)
            if self._latest is None or not curve.axis or len(curve.axis) < 3 or not share.any():
                continue
            at, y = curve.axis.values, curve.of(self._latest)
            # Half the second derivative, by divided differences.
            bends = np.diff(np.diff(y) / np.diff(at)) / (at[2:] - at[:-2])
            left = np.minimum(below - curve.start, len(at) - 2)
            near = (bends[case, np.clip(left + side, 0, len(at) - 3)] for side in (-1, 0))
            errors = sum(near) / 2 * share * (1 - share) * np.diff(at)[left] ** 2
            found[name] = float(np.sqrt(np.mean(np.nan_to_num(errors) ** 2)))
        return found


def _place(output: Quantity, readings: Readings) -> tuple[Indices, Indices, Array]:
    """The columns on either side of each reading, and how far it lies towards the second."""
    place = np.zeros(len(readings.values))
    if axis := output.axis:
        at = readings.conditions[axis.name]
        place = np.interp(at, axis.values, np.arange(len(axis)))
        nearest = np.rint(place).astype(np.intp)
        place = np.where(
            abs(axis.values[nearest] - at) <= ON_AXIS * np.ptp(axis.values), nearest, place
        )
    below, above = (output.start + side(place).astype(np.intp) for side in (np.floor, np.ceil))
    return below, above, place % 1
