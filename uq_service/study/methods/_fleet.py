"""What `fleet_simulation` and `fleet_forecast` share: the engine file, and changes to it."""

from pydantic import Field

from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.settings import require_allowed, settings_of
from uq_service.errors import InputError, under
from uq_service.study.builtins._engine import ENGINE_FILE, find_engine, nominal_values
from uq_service.study.builtins.engine_fleet import Builtin as FleetOptions
from uq_service.study.step import Plan, Step

_LONGEST_NAME = 60


class FleetStep(Step):
    engine: str | None = Field(None, description=ENGINE_FILE)
    cycles: int | None = Field(None, description="Flights in a life; by default the engine file's.")
    settings: dict[str, float] = Field({}, description="Changes to the file, for all scenarios.")
    scenarios: dict[str, dict[str, float] | None] = Field(
        {"baseline": {}}, min_length=1, description="Each one's changes. The first is the baseline."
    )
    causes: list[str] | None = Field(None, description="What may bring an engine to the shop.")

    def defaults(self, plan: Plan) -> tuple[EngineData, int, tuple[str, ...], dict[str, float]]:
        """The engine, its life's cycles, the causes, and the settings of all scenarios.

        A study's `engine_fleet` model, at its nominal inputs, gives what the step leaves out.
        """
        model, common = FleetOptions.read({}), {}
        if plan.model and getattr(plan.model, "builtin", None) == "engine_fleet":
            model = FleetOptions.read(plan.model.model_dump()["options"])
            common = model.settings | nominal_values(plan.inputs)
        elif plan.model and getattr(plan.model, "builtin", None) == "engine_cycle":
            model = FleetOptions.read(plan.model.model_dump()["options"])
        engine = find_engine(plan.files, model.engine if self.engine is None else self.engine)
        known = settings_of(engine)
        if plan.model is None and (
            ignored := [name for name in plan.inputs.names if name in known]
        ):
            raise InputError(
                f"the input '{ignored[0]}' would not reach this step. Move it to the step's "
                "`settings`, or add `model: {builtin: engine_fleet}`."
            )
        cycles = next(
            each for each in (self.cycles, model.cycles, engine.cycles) if each is not None
        )
        causes = tuple(model.causes if self.causes is None else self.causes)
        with under("settings"):
            require_allowed(self.settings, known)
        for name in self.scenarios:
            if not 0 < len(name.strip()) <= _LONGEST_NAME:
                message = f"name a scenario with 1 to {_LONGEST_NAME} characters."
                raise InputError(message, key=("scenarios", name))
        return engine, cycles, causes, common | self.settings
