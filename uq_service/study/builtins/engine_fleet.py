"""`builtin: engine_fleet`: a fleet's whole life as a function of its settings."""

from pydantic import Field

from uq_service.aero.engine.engine_data import CAUSES
from uq_service.aero.engine.fleet.model import EngineFleet
from uq_service.aero.engine.fleet.simulation import scenario_values
from uq_service.aero.engine.settings import settings_of
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Exhibits, Table
from uq_service.study.builtins._engine import ENGINE_FILE, check_inputs, find_engine, nominal_values
from uq_service.study.model_kind import ModelKind, Scope


class Builtin(ModelKind):
    """The maintenance cost and time on wing of an engine fleet, with fixed random numbers."""

    engine: str | None = Field(None, description=ENGINE_FILE)
    engines: int = Field(20, ge=2, le=10_000, description="Engines flown at each point.")
    cycles: int | None = Field(None, description="Flights of each; by default the engine file's.")
    settings: dict[str, float] = Field({}, description="Changes to the file that are not inputs.")
    causes: list[str] = Field(list(CAUSES), description="What may bring an engine to the shop.")
    seed: int = Field(0, ge=0, lt=2**63, description="Fixes the fleet's random numbers.")

    def check(self, scope: Scope) -> tuple[str, ...]:
        model = self.build(scope)
        check_inputs(scope.inputs, settings_of(model.engine))
        try:
            scenario_values(
                model.engine, self.settings | nominal_values(scope.inputs), model.cycles
            )
        except InputError as error:
            in_inputs = set(error.key) & set(scope.inputs.names)
            error.key = ("inputs" if in_inputs else "settings", *error.key)
            raise
        return model.output_names

    def build(self, scope: Scope) -> EngineFleet:
        engine = find_engine(scope.files, self.engine)
        return EngineFleet(engine, scope.inputs.names, **self.model_dump(exclude={"engine"}))

    def exhibits(self, scope: Scope) -> Exhibits:
        from uq_service.aero.engine.cycle.surrogate import fit_cycle

        engine = find_engine(scope.files, self.engine)
        known, error = settings_of(engine), fit_cycle(engine.cycle)[1]
        accuracy = {
            "test points": [error.points],
            "largest TET error (K)": [error.tet_max],
            "RMS TET error (K)": [error.tet_rms],
            "largest relative speed error": [error.speed_max],
        }
        given = self.settings | nominal_values(scope.inputs)
        origins = dict.fromkeys(self.settings, "option") | dict.fromkeys(
            scope.inputs.names, "input"
        )
        columns = {
            "setting": list(known),
            "nominal value": [given.get(name, each.default) for name, each in known.items()],
            "unit": [each.unit for each in known.values()],
            "from": [origins.get(name, "engine file") for name in known],
            "meaning": [each.meaning for each in known.values()],
        }
        return {
            "settings": Table("The fleet's settings", columns),
            "cycle-surrogate": Table("The surrogate of the cycle, against the cycle", accuracy),
        }
