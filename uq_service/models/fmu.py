"""A Functional Mock-up Unit, simulated through FMPy."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.models.command_outputs import Take, taken
from uq_service.models.host import RunFailed, Simulator
from uq_service.models.protocol import Array
from uq_service.models.sources import copy_into, relocated


@dataclass
class Fmu(Simulator):
    """Each run is a new instance, simulated from `start_time` to `stop_time`."""

    file: Path
    copies: Mapping[str, Path]
    input_names: tuple[str, ...]
    #: The FMU's variable for each input that it takes, and those of them that are not real.
    variables: Mapping[str, str]
    whole: tuple[str, ...]
    #: By output: the FMU's variable, and which of its values to take.
    readings: Mapping[str, tuple[str, Take]]
    start_values: Mapping[str, Any]
    interface: str
    start_time: float
    stop_time: float
    step_size: float | None
    tolerance: float | None
    _remarks: list[str] = field(default_factory=list)

    # After an error, the standard lets the library be in any state.
    survives_failure = False

    def __post_init__(self) -> None:
        self.output_names = tuple(self.readings)

    def load(self, root: Path) -> None:
        import fmpy

        try:
            self._unpacked = str(fmpy.extract(relocated(self.file, root), Path.cwd() / "fmu"))
            self._description = fmpy.read_model_description(self._unpacked, validate=False)
        except Exception as error:
            raise InputError(
                f"FMPy cannot read it ({error}). Export it again.", file=str(self.file)
            ) from None
        self._root = root
        self._simulate = fmpy.simulate_fmu

    def run(self, x: Array, folder: Path | None) -> Array:
        assert folder
        copy_into(folder, self.copies, self._root)
        os.chdir(folder)
        self._remarks = []
        values = self.values(x[0])
        for name in self.whole:
            if not float(values[name]).is_integer():
                raise RunFailed(f"'{name}' is not a whole number", repr(values[name]))
        given = {variable: values[name] for name, variable in self.variables.items()}
        self._reached = -math.inf
        history = self._simulate(
            self._unpacked,
            model_description=self._description,
            fmi_type=self.interface,
            start_values={**self.start_values, **given},
            output=list({variable for variable, _ in self.readings.values()}),
            start_time=self.start_time,
            stop_time=self.stop_time,
            output_interval=self.step_size,
            relative_tolerance=self.tolerance,
            step_finished=self._advanced if self.interface == "CoSimulation" else None,
            logger=_print_message,
            remote_platform=None,
        )
        time = history["time"]
        if self.stop_time - time[-1] > 1e-9 * (self.stop_time - self.start_time):
            self._remarks = ["the FMU stopped before `stop_time`, so its outputs are from earlier"]
        return np.array([[_reduced(history[v], time, take) for v, take in self.readings.values()]])

    def _advanced(self, time: float, _: object) -> bool:
        # FMPy would repeat a discarded step for ever.
        if time <= self._reached:
            raise RunFailed("the FMU discarded a step", f"At time {time:g}; lower `step_size`.")
        self._reached = time
        return True

    def remarks(self) -> list[str]:
        return self._remarks

    def explain(self, error: BaseException) -> tuple[str, str]:
        # With no message of ours, the FMU's own log is quoted.
        return str(error).rstrip(".")[:200] or type(error).__name__, ""


def _print_message(*details: Any) -> None:
    message = details[-1]
    print(message.decode(errors="replace") if isinstance(message, bytes) else message)


def _reduced(values: Array, time: Array, take: Take) -> float:
    values = np.asarray(values, dtype=float)
    if take == "mean" and time[-1] > time[0]:
        return float(np.trapezoid(values, time) / (time[-1] - time[0]))
    return taken(values.tolist(), take)
