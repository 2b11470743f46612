"""A Functional Mock-up Unit as a simulator: what goes into a run, and what is read from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.curves import Axis, columns_of
from uq_service.models.fmu_description import Experiment, Target
from uq_service.models.fmu_series import Series, signals
from uq_service.models.host import RunFailed, Simulator
from uq_service.models.protocol import Array
from uq_service.models.resampling import on_axis
from uq_service.models.sources import copy_into, relocated
from uq_service.models.takes import OVER_TIME, Take, taken, taken_over, value_at

_STOPPED_EARLY = "the FMU stopped before `stop_time`, so its outputs are from earlier"
#: Summed steps miss the end by no more than this share of the run.
_TIME_ROUNDING = 1e-9
#: A step so many times the axis's has passed over one of its values.
_COARSER = 1.5
#: A jump at the last moment changes none of these.
_BLIND_TO_THE_END = {"first", "mean"}


@dataclass(frozen=True)
class FmuReading:
    target: Target
    take: Take
    at: float | None = None
    axis: Axis | None = None

    def read(self, name: str, history: np.ndarray, remarks: list[str]) -> float | Array:
        time, variable = history["time"], self.target.variable
        values = np.asarray(history[variable.name], dtype=float)
        if self.target.element:
            values = values.reshape(len(time), -1)[:, self.target.place(values.shape[1:])]
        values = variable.stored(values)
        if axis := self.axis:
            if np.diff(time).max(initial=0) > _COARSER * np.diff(axis.values).max():
                remarks.append(
                    f"the FMU's steps are longer than those of the axis {axis.name}, so its curves "
                    "run straight between them; lower `step_size`"
                )
            return on_axis(name, time, values, axis, remarks, held=not variable.continuous)
        if self.at is not None:
            return value_at(time, values, self.at, held=not variable.continuous)[0]
        if self.take in OVER_TIME or (self.take == "mean" and time[-1] > time[0]):
            return taken_over(time, values, self.take)[0]
        return taken(values.tolist(), self.take)[0]


@dataclass
class Fmu(Simulator):
    file: Path
    copies: Mapping[str, Path]
    input_names: tuple[str, ...]
    #: What each input sets, if the FMU takes it.
    variables: Mapping[str, Target]
    readings: Mapping[str, FmuReading]
    start_values: Mapping[Target, Any]
    series: Sequence[Series]
    experiment: Experiment

    # After an error, the standard lets the library be in any state.
    survives_failure = False

    def __post_init__(self) -> None:
        self.output_names = columns_of({name: each.axis for name, each in self.readings.items()})
        self._remarks: list[str] = []

    def load(self, root: Path) -> None:
        from uq_service.models.fmu_simulation import Simulation

        self._root = root
        file = relocated(self.file, root)
        self._simulation = Simulation.unpack(file, Path.cwd() / "fmu", self.experiment)

    def run(self, x: Array, folder: Path | None) -> Array:
        assert folder
        copy_into(folder, self.copies, self._root)
        os.chdir(folder)
        self._remarks = []
        values = self.values(x[0])
        given = {target: values[name] for name, target in self.variables.items()}
        histories = [(series.target, *series.at(values)) for series in self.series]
        self._remarks = _checked([*given.items(), *((t, each) for t, _, each in histories)])
        given = {
            target: target.variable.stored(value)
            for target, value in {**self.start_values, **given}.items()
        }
        histories = [(t, time, t.variable.stored(each)) for t, time, each in histories]
        start, stop = self.experiment.start_time, self.experiment.stop_time
        history = self._simulation.run(
            given,
            signals(histories, start, stop) if histories else None,
            list({reading.target.variable.name for reading in self.readings.values()}),
        )
        if stop - history["time"][-1] > _TIME_ROUNDING * (stop - start):
            self._remarks.append(_STOPPED_EARLY)
        for target, time, _ in histories:
            if _passes_over(history["time"], time):
                self._remarks.append(
                    f"the FMU's fixed steps passed over rows of the series for '{target.written}'; "
                    "lower `step_size`"
                )
        readings = self.readings.items()
        return np.hstack([each.read(name, history, self._remarks) for name, each in readings])[None]

    def remarks(self) -> list[str]:
        return self._remarks

    @property
    def revised(self) -> bool:
        limited = any(target.variable.limited for target in self.variables.values())
        return limited or self._was_misread() or self.experiment.interface == "ModelExchange"

    def carry_over(self, point: Array, cause: str | None, remarks: list[str]) -> list[str] | None:
        if self.experiment.interface == "ModelExchange" and not cause:
            # A last event on `stop_time` was dropped with no remark, and any variable may jump.
            takes = {reading.take for reading in self.readings.values()}
            if not takes <= _BLIND_TO_THE_END or _STOPPED_EARLY in remarks:
                return None
        values = self.values(point)
        try:
            outside = _checked([(t, values[name]) for name, t in self.variables.items()])
        except RunFailed:
            return None
        return None if self._was_misread() else [*outside, *remarks]

    def _was_misread(self) -> bool:
        given = [*self.variables.values(), *self.start_values]
        read = [reading.target for reading in self.readings.values()]
        return any(target.variable.negated for target in given + read) or any(
            target.variable.structural for target in given
        )

    def explain(self, error: BaseException) -> tuple[str, str]:
        # With no message of ours, the FMU's own log is quoted.
        return str(error).rstrip(".")[:200] or type(error).__name__, ""


def _checked(given: Sequence[tuple[Target, Any]]) -> list[str]:
    """Fail a run on a value that its variable cannot hold; remark on one outside its range."""
    remarks = []
    for target, values in given:
        if isinstance(values, str):
            continue
        for value in np.unique(values).tolist():
            if misfit := target.variable.misfit(value):
                raise RunFailed(f"'{target.written}' {misfit}", repr(value))
        remarks += target.excesses(values)
    return remarks


def _passes_over(steps: Array, times: Array) -> bool:
    """Whether some step holds two rows of a series, and so a piece that the FMU never sees."""
    slack = _TIME_ROUNDING * (steps[-1] - steps[0])
    times = np.unique(times[(times > steps[0]) & (times < steps[-1])])
    step = np.searchsorted(steps, times - slack)
    inside = step[steps[step] - times > slack]
    return bool((np.diff(inside) == 0).any())
