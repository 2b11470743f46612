"""Axes, and the outputs over them, as a study or a library call writes them."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uq_service.curves import Axes, Axis, check_length
from uq_service.errors import InputError, suggest, under
from uq_service.formulas import check_name
from uq_service.formulas.formula import CONSTANTS
from uq_service.options import Options


class WrittenAxis(Options):
    """Evenly spaced from `from` to `to`, or else listed."""

    start: float | None = Field(None, alias="from", description="The first value.")
    to: float | None = Field(None, description="The last value.")
    count: int | None = Field(None, description="How many values, with both ends.")
    spacing: Literal["linear", "log"] = Field("linear", description="Equal steps or equal ratios.")
    values: list[float] | None = Field(None, description="The values themselves, rising.")
    unit: str = Field("", max_length=100, description="The axis's unit, for labels.")

    def axis(self, name: str) -> Axis:
        spaced = (self.start, self.to, self.count)
        if self.values is not None and spaced == (None, None, None) and self.spacing == "linear":
            with under("values"):
                return Axis(name, np.array(self.values), self.unit)
        if self.values is not None or self.start is None or self.to is None or self.count is None:
            raise InputError("give `from`, `to` and `count`, or else `values`.")
        with under("count"):
            check_length(self.count)
        if self.spacing == "linear":
            return Axis.spaced(name, self.start, self.to, self.count, self.unit)
        if not 0 < self.start < self.to:
            raise InputError(
                "log spacing needs `from` above 0, and `to` above that.", key=("spacing",)
            )
        # Rounded, so that the columns' names and the store's key are the same on every machine.
        inner = [
            float(f"{each:.10g}") for each in np.geomspace(self.start, self.to, self.count)[1:-1]
        ]
        return Axis(name, np.array([self.start, *inner, self.to]), self.unit)


class Output(Options):
    unit: str = Field("", max_length=100, description="The output's unit, for labels.")
    over: str | None = Field(None, description="Makes it a curve: the name of one of the `axes`.")


class ReturnedOutput(Output):
    along: str | None = Field(
        None,
        description="For a curve at the solver's own steps: the key under which the function "
        "returns those steps.",
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if self.along is not None and self.over is None:
            raise InputError("applies only to a curve. Add `over`.", key=("along",))
        return self


def read_axes(entries: Mapping[str, Any], taken: tuple[str, ...] = ()) -> dict[str, Axis]:
    """A bare list stands for `values`. `taken` are the inputs' names."""
    axes = {}
    for name, entry in entries.items():
        with under(name):
            check_name(name)
            if name in taken or name in CONSTANTS:
                raise InputError(f"'{name}' is already an input or a constant. Rename the axis.")
            written = dict(entry) if isinstance(entry, Mapping) else {"values": entry}
            if hasattr(values := written.get("values", ()), "tolist"):
                written["values"] = values.tolist()
            axes[name] = WrittenAxis.read(written).axis(name)
    return axes


def axes_of(outputs: Mapping[str, Output], axes: Axes) -> dict[str, Axis | None]:
    """The axis that each output is `over`; None for a number."""
    for name, output in outputs.items():
        if output.over is not None and output.over not in axes:
            advice = suggest(output.over, axes) if axes else "Add it under `axes`."
            raise InputError(f"'{output.over}' is not an axis. {advice}", key=(name, "over"))
    return {name: axes[each.over] if each.over else None for name, each in outputs.items()}


def units_of(outputs: Mapping[str, Output], axes: Axes) -> dict[str, str]:
    every: dict[str, Axis | Output] = {**axes, **outputs}
    return {name: each.unit for name, each in every.items() if each.unit}
