"""The `fleet_simulation` step."""

from dataclasses import replace
from itertools import pairwise
from math import isfinite
from typing import Annotated

import numpy as np
from pydantic import Field

from uq_service.aero.engine.engine_data import EngineData
from uq_service.aero.engine.fleet.simulation import (
    MOST_SCENARIOS,
    check_size,
    scenario_values,
    simulate_fleet,
)
from uq_service.aero.engine.fleet.trial import Case, Trial
from uq_service.aero.engine.settings import require_allowed, settings_of
from uq_service.errors import InputError, suggest, under
from uq_service.formulas import Formula
from uq_service.study.methods._fleet import FleetStep
from uq_service.study.step import Context, Outcome, Plan, Promise


class Method(FleetStep):
    """Simulate the whole life of a fleet of engines, under one scenario or several."""

    engines: int = Field(200, description="Engines in the fleet.")
    over: dict[str, Annotated[list[float], Field(min_length=2, max_length=MOST_SCENARIOS)]] = Field(
        {}, description="One setting and its values, swept in every scenario."
    )
    investment: float | str | None = Field(
        None, description="Spent on each engine at the start: a formula of the settings."
    )
    show: list[str] = Field(
        [], max_length=6, description="Parts, or damage modes as PART.MECHANISM, to chart."
    )

    def check(self, plan: Plan) -> Promise:
        work = self._work(plan)
        names = [*work.engine.parts, *work.engine.mode_names]
        for number, name in enumerate(self.show):
            if name not in names:
                message = f"'{name}' is no part or damage mode. {suggest(name, names)}"
                raise InputError(message, key=("show", number))
        return Promise(surrogate_calls=self.engines * work.cycles * len(work.cases))

    def run(self, context: Context) -> Outcome:
        work = self._work(context.plan)
        simulation = simulate_fleet(
            work.engine,
            {case.label: case.changes for case in work.cases},
            engines=self.engines,
            cycles=work.cycles,
            causes=work.causes,
            seed=context.seed,
            executor=context.session.executor,
            progress=context.progress,
        )
        context.own_surrogate_calls += self.engines * work.cycles * len(work.cases)
        return Outcome(replace(simulation, trial=work).findings)

    def _work(self, plan: Plan) -> Trial:
        engine, cycles, causes, common = self.defaults(plan)
        self._check_sweep(engine)
        swept = max(map(len, self.over.values()), default=1)
        check_size(self.engines, len(self.scenarios) * swept, cycles, causes)
        cases = [
            case for name in self.scenarios for case in self._cases(name, engine, common, cycles)
        ]
        investing = self.investment is not None
        return Trial(engine, self.engines, cycles, causes, cases, self.over, investing, self.show)

    def _check_sweep(self, engine: EngineData) -> None:
        with under("over"):
            if len(self.over) > 1:
                raise InputError("sweep one setting. Give the others' values as `scenarios`.")
            for name, values in self.over.items():
                for value in values:
                    require_allowed({name: value}, settings_of(engine))
                steps = {np.sign(after - before) for before, after in pairwise(values)}
                if steps not in ({1}, {-1}):
                    message = "list the values in rising or falling order, each once."
                    raise InputError(message, key=(name,))
                if any(
                    name in (given or {}) for given in (self.settings, *self.scenarios.values())
                ):
                    message = f"'{name}' is also set in `settings` or a scenario. Keep one."
                    raise InputError(message, key=(name,))

    def _cases(
        self, name: str, engine: EngineData, common: dict[str, float], cycles: int
    ) -> list[Case]:
        own = common | (self.scenarios[name] or {})
        variants: list[tuple[float | None, str, dict[str, float]]] = [
            (value, f"{name}, {setting} = {value!r}".removesuffix(".0"), own | {setting: value})
            for setting, values in self.over.items()
            for value in values
        ]
        cases = []
        for value, label, changes in variants or [(None, name, own)]:
            with under("scenarios", name):
                values = scenario_values(engine, changes, cycles)
            cases.append(Case(name, value, label, changes, self._investment(values)))
        return cases

    def _investment(self, values: dict[str, float]) -> float:
        if self.investment is None:
            return 0.0
        with under("investment"):
            formula = Formula(self.investment)
            formula.check(values)
            amount = float(formula({name: np.float64(value) for name, value in values.items()}))
            if not isfinite(amount):
                at = ", ".join(
                    f"{name} = {values[name]:g}" for name in formula.names if name in values
                )
                raise InputError(f"is not a finite number at {at}. Guard it with where().")
        return amount
