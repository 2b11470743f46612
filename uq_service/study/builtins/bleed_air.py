"""`builtin: bleed_air`: the bleed-air supply of a wing anti-icing system."""

import re
from dataclasses import fields, replace
from typing import Any

from pydantic import Field, create_model

from uq_service.aero.bleed_air.model import BleedAir
from uq_service.aero.bleed_air.parameters import (
    QUANTITIES,
    SETTINGS,
    Parameters,
    Resolution,
    require_parameter,
)
from uq_service.curves import Axis
from uq_service.errors import InputError, suggest, under
from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel, Table
from uq_service.study.model_kind import ModelKind, Scope

_UNIT_WORDS = {
    "kelvin": "k",
    "pascal": "pa",
    "metre": "m",
    "meter": "m",
    "second": "s",
    "seconds": "s",
    "sec": "s",
    "-": "",
    "1": "",
}
_CHART_END = 0.01  # K from the settled outlet temperature


def _option_fields() -> dict[str, Any]:
    options = {}
    for field in (*fields(Parameters), *fields(Resolution)):
        quantity = (QUANTITIES | SETTINGS)[field.name]
        description = f"{quantity.meaning}; {quantity.range}"
        options[field.name] = (field.type, Field(field.default, description=description))
    return options


_Options: Any = create_model("BleedAirOptions", __base__=ModelKind, **_option_fields())


class Builtin(_Options):
    """The bleed-air supply of a wing anti-icing system. Every default is an assumption."""

    history: str | None = Field(
        None, description="An axis of seconds; adds the curve T_history, the outlet's temperature."
    )

    def check(self, scope: Scope) -> tuple[str, ...]:
        with under("inputs"):
            for name in scope.inputs.names:
                require_parameter(name)
                _require_si(name, scope.inputs.units.get(name))
            Parameters(**_nominal(scope))
        return self.build(scope).output_names

    def build(self, scope: Scope) -> BleedAir:
        options = self.model_dump(exclude_unset=True, exclude={"history"})
        return BleedAir(scope.inputs.names, options, self._axis(scope))

    def _axis(self, scope: Scope) -> Axis | None:
        if self.history is None:
            return None
        if (axis := scope.axes.get(self.history)) is None:
            advice = suggest(self.history, scope.axes) if scope.axes else "Add it under `axes`."
            raise InputError(f"'{self.history}' is not an axis. {advice}", key=("history",))
        if _spelling(axis.unit) not in ("", "s"):
            raise InputError(
                f"the bleed-air model converts no units, and '{axis.name}' is in {axis.unit}. "
                "Give the axis in s.",
                key=("history",),
            )
        return axis

    def exhibits(self, scope: Scope) -> Exhibits:
        model = self.build(scope)
        nominal = replace(model.parameters, **_nominal(scope))
        origins = dict.fromkeys(self.model_fields_set, "option")
        origins |= dict.fromkeys(scope.inputs.names, "input")
        table = Table(
            "Bleed-air parameters",
            {
                "parameter": list(QUANTITIES),
                "nominal value": [getattr(nominal, name) for name in QUANTITIES],
                "unit": [quantity.unit for quantity in QUANTITIES.values()],
                "from": [origins.get(name, "assumed default") for name in QUANTITIES],
                "meaning": [quantity.meaning for quantity in QUANTITIES.values()],
            },
        )
        return {**_start_up(nominal, model.resolution), "parameters": table}


def _nominal(scope: Scope) -> dict[str, float]:
    return dict(zip(scope.inputs.names, scope.inputs.nominal.tolist(), strict=True))


def _spelling(unit: str) -> str:
    plain = re.sub(r"[\s()^*·./]", "", unit.lower().replace("²", "2").replace("³", "3"))
    return _UNIT_WORDS.get(plain, plain)


def _require_si(name: str, unit: str | None) -> None:
    """A unit is only a label, so 350 °C would otherwise run as 350 K."""
    expected = QUANTITIES[name].unit
    if unit and _spelling(unit) != _spelling(expected):
        wanted = f"in {expected}" if expected else "as a pure number, with no unit"
        raise InputError(
            f"the bleed-air model converts no units, and '{unit}' is not its own. "
            f"Give {name} {wanted}.",
            key=(name, "unit"),
        )


def _start_up(nominal: Parameters, resolution: Resolution) -> dict[str, Chart]:
    from uq_service.aero.bleed_air.transient import history

    run = history(nominal, resolution)
    if not run:
        return {}
    moving = [i for i, now in enumerate(run) if abs(now.T_out - run[-1].T_out) > _CHART_END]
    run = run[: max(moving, default=0) + 2]

    def lines(**labels: str) -> list[Layer]:
        times = [now.time for now in run]
        return [
            Layer("line", times, [getattr(now, name) for now in run], label)
            for name, label in labels.items()
        ]

    temperatures = lines(T_precooler="precooler outlet", T_out="duct outlet", T_wall="duct wall")
    trip = Layer("hline", y=[nominal.trip_temperature], label="overheat trip", tone="alert")
    openings = lines(
        fan_valve_opening="fan-air valve",
        regulator_opening="pressure regulator",
        hp_valve_opening="HP valve",
    )
    panels = [
        Panel([*temperatures, trip], "time (s)", "temperature (K)"),
        Panel(openings, "time (s)", "opening"),
    ]
    caption = "From cold metal, with the shut-off valve held open."
    return {"start-up": Chart("Start-up at the nominal inputs", panels, caption)}
