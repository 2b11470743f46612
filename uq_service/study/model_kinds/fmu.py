"""A Functional Mock-up Unit as a study's model."""

import platform
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from uq_service.axes import Output, axes_of
from uq_service.curves import Axis
from uq_service.errors import InputError, suggest, under
from uq_service.inputs import Marginal
from uq_service.inputs.discrete import DiscreteMarginal
from uq_service.models.external import ExternalModel
from uq_service.models.fmu import Fmu, FmuReading
from uq_service.models.fmu_description import Description, Experiment, Target, describe
from uq_service.models.fmu_series import Series
from uq_service.models.resampling import units_differ
from uq_service.models.seeding import SEED, TO_BE_SEEDED
from uq_service.models.sources import Sources
from uq_service.models.takes import Take
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds._external import (
    MOST_OUTPUTS,
    ExternalKind,
    by_name,
    output_names,
    refuse_one_value,
)
from uq_service.study.model_kinds._fmu_series import FmuSeries, as_series
from uq_service.tables.names import same_unit

_MOST_STEPS = 10**7
_TRUTH = {"true": "1", "false": "0"}
_INTERFACES = {"co_simulation": "CoSimulation", "model_exchange": "ModelExchange"}


class FmuOutput(Output):
    variable: str | None = Field(None, description="The FMU's name for it, if that differs.")
    take: Take = Field("last", description="Which value over time; `mean` is the time average.")
    at: float | None = Field(None, description="Take the value at this time.")


class Kind(ExternalKind):
    """An FMU (FMI 1, 2 or 3). Inputs set its parameters; outputs are read from its variables."""

    fmu: str = Field(description="The .fmu file.")
    outputs: dict[str, FmuOutput] = Field(
        min_length=1, max_length=MOST_OUTPUTS, description="The variables to read."
    )
    variables: dict[str, str | None] = Field(
        {}, description="The FMU's name for an input, if that differs; null if it has none."
    )
    start_values: dict[str, bool | float | str | list[bool | float]] = Field(
        {}, description="Values for variables that are not inputs of the study."
    )
    series: dict[str, FmuSeries] = Field(
        {}, max_length=1000, description="For inputs of the FMU, how each varies with time."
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

    @field_validator(
        "series",
        mode="before",
        json_schema_input_type=dict[str, FmuSeries | list[tuple[float | str, float | str]]],
    )
    @classmethod
    def _as_series(cls, series: Any) -> Any:
        return as_series(series)

    def check(self, scope: Scope) -> tuple[str, ...]:
        self._simulator(scope)
        return output_names(self.outputs, scope)

    def build(self, scope: Scope) -> ExternalModel:
        fmu, description, tables = self._simulator(scope)
        model = ExternalModel(
            fmu,
            Sources(scope.files.folder, [fmu.file, *fmu.copies.values(), *tables]),
            self._settings(fmu),
            label=fmu.file.name,
            nominal=scope.inputs.nominal,
            categories=scope.inputs.categories,
            policy=self.policy(keep_folders=self.keep_folders),
        )
        targets = {**fmu.variables, **{name: read.target for name, read in fmu.readings.items()}}
        own = {name: target.variable.unit for name, target in targets.items()}
        for name, reading in fmu.readings.items():
            if reading.take == "integral" and own[name]:
                own[name] += ".s"
        written = {**scope.inputs.units, **{name: o.unit for name, o in self.outputs.items()}}
        model.units = {name: unit for name in self.outputs if (unit := written[name] or own[name])}
        axes = [each.axis for each in fmu.readings.values() if each.axis]
        model.units = {**model.units, **{axis.name: axis.unit or "s" for axis in axes}}
        model.warnings = tuple(
            f"'{name}' is in {written[name]} in the study but in {unit} in the FMU; "
            "nothing is converted."
            for name, unit in own.items()
            if unit and written.get(name) and not same_unit(unit, written[name])
        )
        for target, value in fmu.start_values.items():
            if target.variable.number:
                model.warnings += tuple(f"The start value of {e}." for e in target.excesses(value))
        for name, series in zip(self.series, fmu.series, strict=True):
            model.warnings += self.series[name].doubts(series, fmu.experiment, scope)
        if self.stop_time is None and "stopTime" not in description.experiment:
            model.warnings += ("The FMU names no stop time, so it ran for 1 s. Set `stop_time`.",)
        if self.stochastic and SEED not in fmu.variables:
            model.warnings += (
                "The FMU is handed no seed, so its runs may all draw the same numbers. Name its "
                f"parameter for one, as in `variables: {{{SEED}: globalSeed.fixedSeed}}`.",
            )
        return model

    def _settings(self, fmu: Fmu) -> dict[str, Any]:
        """For the key. Stored runs are found by these very entries, so only add optional ones."""
        readings = [
            [each.target.written, each.take, *([] if each.at is None else [each.at])]
            for each in fmu.readings.values()
        ]
        series = {name: each.model_dump(exclude_none=True) for name, each in self.series.items()}
        return {
            # Neither where the study is kept nor the order of its inputs changes a result.
            "file": fmu.file.name,
            "input_names": None,
            "copies": sorted(fmu.copies),
            "variables": {name: target.written for name, target in fmu.variables.items()},
            "whole": sorted(name for name, t in fmu.variables.items() if not t.variable.real),
            "readings": readings,
            "start_values": self.start_values,
            "version": self.version,
            "_remarks": [],
            **asdict(fmu.experiment),
            **({"series": series} if series else {}),
        }

    def _simulator(self, scope: Scope) -> tuple[Fmu, Description, list[Path]]:
        """The simulator, its FMU's description, and the tables of its series."""
        with under("fmu"):
            file = scope.files.find(self.fmu)
            description = describe(file)
            _check_platform(description)
        experiment = self._experiment(description)
        series: list[Series] = []
        claims = _Claims()
        for name, entry in self.series.items():
            with under("series", name):
                target = claims.add(_varying(name, description), "a series")
                series.append(entry.series(target, scope, self.handed(scope)))
        shaping = {name for each in series for formula in each.formulas for name in formula.names}
        shaping |= scope.inputs.shaping
        variables = self._input_variables(scope, description, shaping, claims)
        start_values = {}
        for name, value in self.start_values.items():
            with under("start_values", name):
                target = claims.add(_settable(name, description), "another start value")
                start_values[target] = _start_value(target, value)
        readings = {}
        with under("outputs"):
            for name, axis in axes_of(self.outputs, scope.axes).items():
                with under(name):
                    readings[name] = _reading(
                        name, self.outputs[name], axis, description, experiment
                    )
        fmu = Fmu(
            file=file,
            copies=self.copies(scope, set()),
            input_names=self.columns(scope),
            variables=variables,
            readings=readings,
            start_values=start_values,
            series=series,
            experiment=experiment,
        )
        tables = [scope.files.find(each.file) for each in self.series.values() if each.file]
        return fmu, description, tables

    def _experiment(self, description: Description) -> Experiment:
        interface = _INTERFACES[self.interface] if self.interface else description.interfaces[0]
        if interface not in description.interfaces:
            raise InputError("the FMU does not offer this. Leave it out.", key=("interface",))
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
        return Experiment(interface, start, stop, step, self.tolerance)

    def _input_variables(
        self, scope: Scope, description: Description, shaping: set[str], claims: "_Claims"
    ) -> dict[str, Target]:
        """One that is `shaping` a series or another input need not be a variable of the FMU."""
        handed = self.handed(scope)
        for name in self.variables:
            if name not in handed:
                advice = TO_BE_SEEDED if name == SEED else suggest(name, handed)
                raise InputError(f"'{name}' is not an input. {advice}", key=("variables", name))
        variables: dict[str, Target] = {}
        for name in handed:
            optional = name not in scope.inputs.names or name in shaping
            absent = optional and (name not in description.variables or name in self.series)
            if (written := self.variables.get(name, None if absent else name)) is None:
                continue
            with under("variables" if name in self.variables else "inputs", name):
                target = _settable(written, description)
                if handed[name]:
                    _check_labels(target, handed[name])
                else:
                    _check_values(_single(target), scope.inputs.marginals.get(name))
                variables[name] = claims.add(target, "an input")
        return variables


class _Claims(dict[object, str]):
    """Who sets each value of the FMU, under whichever of its names."""

    def add(self, target: Target, setter: str) -> Target:
        if (value := (target.variable.reference, target.element)) in self:
            raise InputError(f"{self[value]} already sets '{target.written}'. Remove one.")
        self[value] = setter
        return target


def _reading(
    name: str,
    output: FmuOutput,
    axis: Axis | None,
    description: Description,
    experiment: Experiment,
) -> FmuReading:
    written = output.variable or name
    if (target := description.find(written)) is None:
        advice = suggest(written, description.variables)
        raise InputError(f"the FMU has no variable '{written}'. {advice}")
    refuse_one_value(output)
    start, stop = experiment.start_time, experiment.stop_time
    if axis and not start <= axis.values[0] < axis.values[-1] <= stop:
        raise InputError(
            f"the run lasts from {start:g} to {stop:g}, which does not cover the {axis}. Set "
            "`start_time` and `stop_time`, or shorten the axis.",
            key=("over",),
        )
    if axis and units_differ(axis.unit, "s"):
        message = f"an FMU's time is in s, and nothing is converted. Write the axis {axis.name} so."
        raise InputError(message, key=("over",))
    if output.at is not None:
        if output.take != "last":
            raise InputError("give `at` or `take`, not both.", key=("at",))
        if not start <= output.at <= stop:
            advice = f"the run lasts from {start:g} to {stop:g}. Choose a time in between."
            raise InputError(advice, key=("at",))
    return FmuReading(_single(target), output.take, output.at, axis)


def _check_labels(target: Target, labels: Sequence[str]) -> None:
    variable = target.variable
    if variable.shape or not (variable.type == "String" or variable.items):
        raise InputError(
            f"'{target.written}' is neither a single string nor an enumeration in the FMU, so it "
            "cannot take a category. For numbers, use `distribution: discrete`."
        )
    for label in labels if variable.items else ():
        if label not in (items := dict(variable.items)):
            raise InputError(f"'{label}' is no item of '{target.written}'. {suggest(label, items)}")


def _check_values(target: Target, marginal: Marginal | None) -> None:
    if marginal is None or target.variable.real:
        return
    listed = marginal.values if isinstance(marginal, DiscreteMarginal) else np.zeros(1)
    if not marginal.discrete or (listed % 1).any():
        raise InputError(
            f"'{target.written}' is not a real number in the FMU. Choose another, or give a "
            "discrete distribution of whole numbers."
        )


def _single(target: Target) -> Target:
    if not target.variable.number:
        raise InputError(f"'{target.written}' is not a number. Choose another.")
    if (shape := target.variable.shape) and not target.element:
        first = f"{target.written}[{','.join('1' * len(shape))}]"
        raise InputError(f"'{target.written}' is an array. Name one element, as in '{first}'.")
    return target


def _settable(name: str, description: Description) -> Target:
    if (target := description.find(name)) is None:
        settable = [known for known, each in description.variables.items() if each.settable]
        raise InputError(
            f"the FMU has no parameter or input '{name}'. {suggest(name, settable)} "
            "`variables` maps an input to another name, or to null."
        )
    if not target.variable.settable:
        raise InputError(f"the FMU computes '{name}' itself. Export it as a parameter.")
    return target


def _varying(name: str, description: Description) -> Target:
    inputs = [
        known
        for known, each in description.variables.items()
        if each.causality == "input" and each.number and not each.shape
    ]
    if name not in inputs:
        raise InputError(
            f"'{name}' is not one of the FMU's inputs that hold a single number, so it cannot "
            f"follow a series. {suggest(name, inputs)}"
        )
    return Target(name, description.variables[name])


def _start_value(target: Target, written: bool | float | str | list[bool | float]) -> Any:
    variable, value = target.variable, written
    array = bool(variable.shape) and not target.element
    fault = f"{written!r} does not suit '{target.written}', of type {variable.type}. Change it."
    if not variable.number:
        if not isinstance(written, str) or not (array or variable.type == "String"):
            raise InputError(fault)
        return written.split() if array else written
    if isinstance(written, str) and array:
        try:
            value = [float(_TRUTH.get(word.lower(), word)) for word in written.split()]
        except ValueError:
            raise InputError(fault) from None
    if isinstance(value, str) or (isinstance(value, list) and not (array and value)):
        raise InputError(fault)
    for number in value if isinstance(value, list) else [value]:
        if misfit := variable.misfit(number):
            raise InputError(f"{number:.15g} does not suit '{target.written}': it {misfit}.")
    return value


def _check_platform(description: Description) -> None:
    machine = {"arm64": "aarch64", "amd64": "x86_64"}.get(platform.machine(), platform.machine())
    if not {f"{sys.platform}64", f"{machine}-{sys.platform}"} & set(description.platforms):
        has = ", ".join(description.platforms) or "no platform"
        raise InputError(
            f"the FMU has binaries for {has}, but this is {machine}-{sys.platform}. "
            "Export it for this platform, or build its sources with `fmpy compile`."
        )
