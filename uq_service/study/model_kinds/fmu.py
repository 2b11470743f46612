"""A Functional Mock-up Unit as a study's model."""

import platform
import re
import sys
from dataclasses import fields
from typing import Any, Literal

from pydantic import Field, field_validator

from uq_service.errors import InputError, suggest, under
from uq_service.models.command_outputs import Take
from uq_service.models.external import ExternalModel
from uq_service.models.fmu import Fmu
from uq_service.models.fmu_description import Description, Variable, describe
from uq_service.models.seeding import SEED, TO_BE_SEEDED
from uq_service.models.sources import Sources
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds._external import (
    MOST_OUTPUTS,
    ExternalKind,
    Output,
    by_name,
    output_names,
)

_MOST_STEPS = 10**7
_INTERFACES = {"co_simulation": "CoSimulation", "model_exchange": "ModelExchange"}


class FmuOutput(Output):
    variable: str | None = Field(None, description="The FMU's name for it, if that differs.")
    take: Take = Field("last", description="Which value over time; `mean` is the time average.")


class Kind(ExternalKind):
    """An FMU (FMI 1, 2 or 3). Inputs set its parameters; outputs are read from its variables."""

    fmu: str = Field(description="The .fmu file.")
    outputs: dict[str, FmuOutput] = Field(
        min_length=1, max_length=MOST_OUTPUTS, description="The variables to read."
    )
    variables: dict[str, str | None] = Field(
        {}, description="The FMU's name for an input, if that differs; null if it has none."
    )
    start_values: dict[str, bool | float | str] = Field(
        {}, description="Values for variables that are not inputs of the study."
    )
    start_time: float | None = Field(None, description="By default the FMU's own, or 0.")
    stop_time: float | None = Field(None, description="By default the FMU's own.")
    step_size: float | None = Field(None, gt=0, description="The communication or output step.")
    tolerance: float | None = Field(
        None, gt=0, lt=1, description="The solver's relative tolerance."
    )
    interface: Literal["co_simulation", "model_exchange"] | None = Field(
        None, description="By default co-simulation, where the FMU offers it."
    )
    keep_folders: bool = Field(False, description="Also keep the folders of successful runs.")

    @field_validator(
        "outputs", mode="before", json_schema_input_type=list[str] | dict[str, FmuOutput]
    )
    @classmethod
    def _by_name(cls, outputs: Any) -> Any:
        return by_name(outputs)

    def check(self, scope: Scope) -> tuple[str, ...]:
        self._simulator(scope)
        return output_names(self.outputs, scope)

    def build(self, scope: Scope) -> ExternalModel:
        fmu, description = self._simulator(scope)
        settings = {part.name: getattr(fmu, part.name) for part in fields(fmu)}
        # Neither where the study is kept nor the order of its inputs changes a result.
        settings |= {"file": fmu.file.name, "copies": sorted(fmu.copies), "input_names": None}
        settings |= {"readings": list(fmu.readings.values()), "version": self.version}
        model = ExternalModel(
            fmu,
            Sources(scope.files.folder, [fmu.file, *fmu.copies.values()]),
            settings,
            label=fmu.file.name,
            policy=self.policy(keep_folders=self.keep_folders),
        )
        names = {**fmu.variables, **{name: read[0] for name, read in fmu.readings.items()}}
        own = {name: description.variables[variable].unit for name, variable in names.items()}
        written = {**scope.inputs.units, **{name: o.unit for name, o in self.outputs.items()}}
        model.units = {name: unit for name in self.outputs if (unit := written[name] or own[name])}
        model.warnings = tuple(
            f"'{name}' is in {written[name]} in the study but in {unit} in the FMU; "
            "nothing is converted."
            for name, unit in own.items()
            if unit and written.get(name) and _plain(unit) != _plain(written[name])
        )
        if self.stop_time is None and "stopTime" not in description.experiment:
            model.warnings += ("The FMU names no stop time, so it ran for 1 s. Set `stop_time`.",)
        if self.stochastic and SEED not in fmu.variables:
            model.warnings += (
                "The FMU is handed no seed, so its runs may all draw the same numbers. Name its "
                f"parameter for one, as in `variables: {{{SEED}: globalSeed.fixedSeed}}`.",
            )
        return model

    def _simulator(self, scope: Scope) -> tuple[Fmu, Description]:
        with under("fmu"):
            file = scope.files.find(self.fmu)
            description = describe(file)
            _check_platform(description)
        interface = _INTERFACES[self.interface] if self.interface else description.interfaces[0]
        if interface not in description.interfaces:
            raise InputError("the FMU does not offer this. Leave it out.", key=("interface",))
        variables = self._input_variables(scope, description)
        for name, value in self.start_values.items():
            with under("start_values", name):
                _check_start_value(name, value, _settable(name, description))
                if name in variables.values():
                    raise InputError(f"an input already sets '{name}'. Remove one.")
        readings = {name: (o.variable or name, o.take) for name, o in self.outputs.items()}
        for name, (variable, _) in readings.items():
            with under("outputs", name):
                if not _variable(variable, description).number:
                    raise InputError(f"'{variable}' is not a single number. Choose another.")

        default = description.experiment
        start = default.get("startTime", 0.0) if self.start_time is None else self.start_time
        stop = default.get("stopTime", start + 1) if self.stop_time is None else self.stop_time
        if not stop > start:
            raise InputError(f"the run must end after it starts, at {start:g}.", key=("stop_time",))
        # Left to itself, FMPy doubles the FMU's step until a thousand of them are enough.
        step = self.step_size or default.get("stepSize") or None
        if step and not 1 <= (stop - start) / step <= _MOST_STEPS:
            if step < stop - start or self.step_size:
                raise InputError(
                    f"a run would take {(stop - start) / step:.3g} steps. Choose a step size that "
                    f"gives between 1 and {_MOST_STEPS:,}.",
                    key=("step_size",),
                )
            step = None
        whole = tuple(
            n for n, variable in variables.items() if not description.variables[variable].real
        )
        fmu = Fmu(
            file=file,
            copies=self.copies(scope, set()),
            input_names=self.columns(scope),
            variables=variables,
            whole=tuple(sorted(whole)),
            readings=readings,
            start_values=self.start_values,
            interface=interface,
            start_time=start,
            stop_time=stop,
            step_size=step,
            tolerance=self.tolerance,
        )
        return fmu, description

    def _input_variables(self, scope: Scope, description: Description) -> dict[str, str]:
        handed = self.handed(scope)
        for name in self.variables:
            if name not in handed:
                advice = TO_BE_SEEDED if name == SEED else suggest(name, handed)
                raise InputError(f"'{name}' is not an input. {advice}", key=("variables", name))
        variables: dict[str, str] = {}
        for name in handed:
            absent = name not in scope.inputs.names and name not in description.variables
            if (written := self.variables.get(name, None if absent else name)) is None:
                continue
            with under("variables" if name in self.variables else "inputs", name):
                variable = _settable(written, description)
                if not variable.number or (name in scope.inputs.random_names and not variable.real):
                    raise InputError(
                        f"'{written}' is not a real number in the FMU. Choose another."
                    )
                if written in variables.values():
                    raise InputError(f"another input already sets '{written}'. Remove one.")
            variables[name] = written
        return variables


def _variable(name: str, description: Description) -> Variable:
    if name not in description.variables:
        raise InputError(
            f"the FMU has no variable '{name}'. {suggest(name, description.variables)}"
        )
    return description.variables[name]


def _settable(name: str, description: Description) -> Variable:
    settable = [known for known, variable in description.variables.items() if variable.settable]
    if name not in description.variables:
        raise InputError(
            f"the FMU has no parameter or input '{name}'. {suggest(name, settable)} "
            "`variables` maps an input to another name, or to null."
        )
    if name not in settable:
        raise InputError(f"the FMU computes '{name}' itself. Export it as a parameter.")
    return description.variables[name]


def _check_start_value(name: str, value: bool | float | str, variable: Variable) -> None:
    if isinstance(value, str):
        fits = variable.type == "String" or variable.array
    elif variable.type == "Boolean":
        fits = value in (0, 1)
    else:
        fits = variable.number and (variable.real or value == int(value))
    if not fits:
        raise InputError(f"{value!r} does not suit '{name}', of type {variable.type}. Change it.")


def _check_platform(description: Description) -> None:
    machine = {"arm64": "aarch64", "amd64": "x86_64"}.get(platform.machine(), platform.machine())
    if not {f"{sys.platform}64", f"{machine}-{sys.platform}"} & set(description.platforms):
        has = ", ".join(description.platforms) or "no platform"
        raise InputError(
            f"the FMU has binaries for {has}, but this is {machine}-{sys.platform}. "
            "Export it for this platform, or build its sources with `fmpy compile`."
        )


def _plain(unit: str) -> str:
    """A unit without the marks that tools write differently: m^2, m2, N.m, N m."""
    return re.sub(r"[\s^*.·()]", "", unit).replace("²", "2").replace("³", "3").replace("°", "deg")
