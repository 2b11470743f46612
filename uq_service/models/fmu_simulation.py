"""One simulation through FMPy, with what its own loop leaves out.

That loop sets no structural parameter, drops the event at which a model ends itself, and does not
move an input between two recorded times.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
from fmpy import simulation

from uq_service.errors import InputError
from uq_service.models.fmu_description import Experiment, Target
from uq_service.models.host import RunFailed


class _Input(simulation.Input):
    def __init__(self, fmu: Any, modelDescription: Any, signals: Any, **options: Any) -> None:
        super().__init__(fmu, modelDescription, signals, **options)
        fmu.signals = self
        self._started = False

    def apply(
        self, time: float, continuous: bool = True, discrete: bool = True, after_event: bool = False
    ) -> None:
        """FMI lets a discrete input change only at an event; FMPy's root search sets it too."""
        super().apply(
            time, continuous, discrete and (after_event or not self._started), after_event
        )
        self._started |= discrete

    def nextEvent(self, time: float) -> float:
        """FMPy searches from the start at each step, which a long series cannot afford."""
        if self.t is None:
            return math.inf
        place = int(np.searchsorted(self.t_events, time, side="right"))
        while math.isclose(self.t_events[place], time):
            place += 1
        return float(self.t_events[place])


# This process runs nothing but the FMU.
simulation.Input = _Input


@dataclass
class Simulation:
    """An unpacked FMU. Each run is a new instance."""

    folder: str
    description: Any
    experiment: Experiment

    @classmethod
    def unpack(cls, file: Path, folder: Path, experiment: Experiment) -> "Simulation":
        try:
            unpacked = str(fmpy.extract(file, folder))
            return cls(unpacked, fmpy.read_model_description(unpacked, validate=False), experiment)
        except Exception as error:
            raise InputError(
                f"FMPy cannot read it ({error}). Export it again.", file=file.name
            ) from None

    def __post_init__(self) -> None:
        self._variables = {each.name: each for each in self.description.modelVariables}
        self._time = -math.inf

    def run(
        self, given: Mapping[Target, Any], signals: np.ndarray | None, recorded: list[str]
    ) -> np.ndarray:
        """The history of the `recorded` variables, by name, with its `time`."""
        experiment, self._time = self.experiment, -math.inf
        exchange = experiment.interface == "ModelExchange"
        unit = simulation.instantiate_fmu(
            self.folder, self.description, experiment.interface, logger=_print_message
        )
        others = {target: given[target] for target in given if not target.variable.structural}
        self._configure(unit, {target: given[target] for target in given if target not in others})
        start_values = self._whole_values(unit, others)
        terminate = unit.terminate
        if exchange:
            self._follow_time(unit)
            unit.terminate = lambda: None
        history = fmpy.simulate_fmu(
            self.folder,
            model_description=self.description,
            fmu_instance=unit,
            fmi_type=experiment.interface,
            start_values=start_values,
            input=signals,
            output=recorded,
            start_time=experiment.start_time,
            stop_time=experiment.stop_time,
            output_interval=experiment.step_size,
            relative_tolerance=experiment.tolerance,
            step_finished=None if exchange else self._advanced,
        )
        if exchange:
            recorder = simulation.Recorder(unit, self.description, recorded)
            recorder.sample(self._time)
            if (last := recorder.result()).tobytes() != history[-1:].tobytes():
                history = np.concatenate([history, last])
            terminate()
        unit.freeInstance()
        return history

    def _configure(self, unit: Any, structural: Mapping[Target, Any]) -> None:
        """Set the structural parameters, and give the arrays the sizes that follow."""
        if not structural:
            return
        values = self._whole_values(unit, structural)
        unit.enterConfigurationMode()
        simulation.apply_start_values(unit, self.description, values)
        unit.exitConfigurationMode()
        for variable in self._variables.values():
            variable.shape = tuple(
                int(values.get(size.variable.name, size.variable.start))
                if size.start is None
                else size.start
                for size in variable.dimensions
            )
        description = self.description
        description.numberOfContinuousStates, description.numberOfEventIndicators = (
            sum(math.prod(unknown.variable.shape) for unknown in unknowns)
            for unknowns in (description.derivatives, description.eventIndicators)
        )

    def _whole_values(self, unit: Any, given: Mapping[Target, Any]) -> dict[str, Any]:
        """Values by variable: FMI sets an array whole, so an element joins the others' starts."""
        values: dict[str, Any] = {}
        for target in sorted(given, key=lambda target: len(target.element)):
            variable, value = self._variables[target.variable.name], given[target]
            size = math.prod(variable.shape)
            if target.element:
                if variable.name not in values:
                    getter = "getInt64" if variable.type == "Enumeration" else f"get{variable.type}"
                    values[variable.name] = getattr(unit, getter)([variable.valueReference], size)
                values[variable.name][target.place(variable.shape)] = value
            elif variable.shape:
                if np.ndim(value) and np.size(value) != size:
                    cause = f"'{target.written}' has {size} elements, not {np.size(value)}"
                    raise RunFailed(cause)
                values[variable.name] = list(value) if np.ndim(value) else [value] * size
            else:
                values[variable.name] = value
        return values

    def _follow_time(self, unit: Any) -> None:
        """Note each time that the solver sets, and move the inputs there."""
        set_time, unit.signals = unit.setTime, None

        def moved(time: float) -> None:
            self._time = time
            set_time(time)
            if unit.signals:
                unit.signals.apply(time, discrete=False, after_event=True)

        unit.setTime = moved

    def _advanced(self, time: float, _: object) -> bool:
        # FMPy would repeat a discarded step for ever.
        if time <= self._time:
            raise RunFailed("the FMU discarded a step", f"At time {time:g}; lower `step_size`.")
        self._time = time
        return True


def _print_message(*details: Any) -> None:
    message = details[-1]
    print(message.decode(errors="replace") if isinstance(message, bytes) else message)
