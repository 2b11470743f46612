"""The `fleet_forecast` step."""

from pydantic import Field

from uq_service.aero.engine.forecast.forecast import forecast
from uq_service.aero.engine.forecast.request import Horizon, Request
from uq_service.errors import under
from uq_service.study.methods._fleet import FleetStep
from uq_service.study.step import Context, Outcome, Plan, Promise
from uq_service.tables import TableFormat


class Method(TableFormat, Horizon, FleetStep):
    """Forecast each year's shop visits, cost and spare engines, from a table of today's engines."""

    fleet: str = Field(description="The table of engines and their ages.")

    def check(self, plan: Plan) -> Promise:
        return Promise(surrogate_calls=self._request(plan).most_flights)

    def run(self, context: Context) -> Outcome:
        request = self._request(context.plan)
        result = forecast(request, context.seed, context.session.executor, context.progress)
        context.own_surrogate_calls += result.flights
        return Outcome(result.findings)

    def _request(self, plan: Plan) -> Request:
        engine, cycles, causes, common = self.defaults(plan)
        engine = engine.model_copy(update={"cycles": cycles})
        with under("fleet"):
            fleet = plan.files.find(self.fleet)
        scenarios = {name: common | (changes or {}) for name, changes in self.scenarios.items()}
        return Request.of(engine, fleet, self, self, scenarios, causes)
