"""The `reliability_level` step."""

from pydantic import Field

from uq_service.aero.fleet_records.level import Rating, rate
from uq_service.aero.fleet_records.records import Records, read_records
from uq_service.errors import under
from uq_service.exhibits.kinds import Findings
from uq_service.study.step import Context, Outcome, Plan, Promise, Step
from uq_service.tables import TableFormat


class Method(TableFormat, Rating, Step):
    """Rate each engine type from an airline's monthly records of shutdowns, removals and delays."""

    records: str = Field(description="The table of monthly records.")

    def check(self, plan: Plan) -> Promise:
        self.check_period(self._records(plan))
        return Promise()

    def run(self, context: Context) -> Outcome:
        result = rate(self._records(context.plan), self, context.seed)
        return Outcome(Findings({"window": self.window}) + result.findings)

    def _records(self, plan: Plan) -> Records:
        with under("records"):
            return read_records(plan.files.find(self.records), self)
