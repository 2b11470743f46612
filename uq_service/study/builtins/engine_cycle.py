"""`builtin: engine_cycle`: a two-spool turbofan at take-off."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from uq_service.aero.engine.cycle.data import TEMPERATURES
from uq_service.aero.engine.cycle_model import EngineCycle, cycle_inputs, new_egt_margin
from uq_service.exhibits.kinds import Chart, Exhibits, Layer, Panel, Table
from uq_service.study.builtins._engine import ENGINE_FILE, check_inputs, find_engine
from uq_service.study.model_kind import ModelKind, Scope

_ALTITUDES = (0, 1500, 3000)  # m
_CURVE_POINTS = 111


class Builtin(ModelKind):
    """A flat-rated two-spool turbofan at take-off, calibrated on one operating point."""

    engine: str | None = Field(None, description=ENGINE_FILE)

    def check(self, scope: Scope) -> tuple[str, ...]:
        check_inputs(scope.inputs, cycle_inputs(find_engine(scope.files, self.engine).cycle))
        return EngineCycle.output_names

    def build(self, scope: Scope) -> EngineCycle:
        engine = find_engine(scope.files, self.engine)
        limits = engine.maintenance
        margin = new_egt_margin(engine.cycle, limits.egt_margin, limits.tet_margin)
        return EngineCycle(engine.cycle, scope.inputs.names, margin)

    def exhibits(self, scope: Scope) -> Exhibits:
        model = self.build(scope)
        machines = model.cycle.design.machines
        calibrated = Table(
            "The calibrated take-off point",
            {
                "module": list(machines),
                "efficiency": [each.efficiency for each in machines.values()],
                "flow (kg/s)": [each.inlet.flow for each in machines.values()],
                "inlet (K)": [each.inlet.temperature for each in machines.values()],
                "outlet (K)": [each.outlet.temperature for each in machines.values()],
                "inlet (Pa)": [each.inlet.pressure for each in machines.values()],
                "outlet (Pa)": [each.outlet.pressure for each in machines.values()],
            },
        )
        ambient = np.linspace(*TEMPERATURES, _CURVE_POINTS)
        runs = {altitude: model.cycle.take_off(ambient, altitude, 0) for altitude in _ALTITUDES}
        panels = [
            Panel(
                [
                    Layer("line", ambient, run[name], f"{height:,} m")
                    for height, run in runs.items()
                ],
                "ambient temperature (K)",
                f"{name} ({model.units[name]})",
            )
            for name in ("thrust", "TET", "EGT")
        ]
        red_line = Layer("hline", y=[model.red_line], label="red line", tone="alert")
        panels[-1] = replace(panels[-1], layers=[*panels[-1].layers, red_line])
        rating = Chart("Flat rating", panels, "A new engine at full thrust, by airport altitude.")
        return {"flat-rating": rating, "calibration": calibrated}
