"""What the probability steps share: the event, `using`, `verify`, `require` and `batch`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pydantic import Field

from uq_service.analysis.learning.check import LEAST_SIZE
from uq_service.analysis.learning.learner import BATCH, MOST_BATCH
from uq_service.analysis.learning.verification import MOST_SIZE, check_size, verify
from uq_service.analysis.probability.estimate import Search
from uq_service.analysis.probability.result import Probability
from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Findings
from uq_service.models.surrogate import FAR_OUTSIDE
from uq_service.streams import derive
from uq_service.study.step import Context, Outcome, Plan, Promise, Step

EVENT = "An event's name, or a condition such as `g <= 0`."
_UNVERIFIED = (
    "This estimate rests on the surrogate '{}' and is unverified: its interval leaves out the "
    "surrogate's own error, which in a tail can be a factor of 100. Add `verify: 300` to check it "
    "on the true model."
)
BATCH_OPTION: Any = Field(
    BATCH, ge=1, le=MOST_BATCH, description="Runs made at a time; set it to the number of workers."
)
VERIFY: Any = Field(
    None,
    ge=LEAST_SIZE,
    le=MOST_SIZE,
    description="Further calls of the true model, which check and correct the estimate.",
)
REQUIRE: Any = Field(
    None,
    gt=0,
    lt=1,
    description="The most that the probability may be. Adds a verdict, and `uq run` exits with 3 "
    "unless it is met.",
)
#: Workers' idle turns in a batch, as a share of its runs, that are not worth a warning.
_IDLE = 0.2
_UNSEARCHED = Search(
    0, None, "No run of the true model looked for failure regions that the surrogate lacks."
)


class Sampling(Step):
    """A step that evaluates the true model or a surrogate."""

    using: str | None = Field(None, description="An earlier surrogate step to run on instead.")
    verify: int | None = VERIFY
    require: float | None = REQUIRE

    def promise(self, plan: Plan, event: str | None, fewest: int, most: int) -> Promise:
        """Check what all such steps need, and state the cost."""
        plan.need_scatter()
        plan.outputs(self.using)
        if event is not None:
            plan.event(event, self.using)
        if self.verify is None:
            return Promise.of(self.using, fewest, most)
        if self.using is None or event is None:
            missing = "`using`" if event else "`event`"
            raise InputError(
                f"this checks a probability that rests on a surrogate. Add {missing}, or leave "
                "`verify` out.",
                key=("verify",),
            )
        with under("verify"):
            plan.outputs(None)
            check_size(self.verify, plan.inputs.dimension)
        plan.event(event, None)
        return Promise(model_calls=(self.verify, self.verify), surrogate_calls=most)

    def outcome(
        self, result: Probability, context: Context, own: Findings | None = None
    ) -> Outcome:
        """The findings of `result` as what it rests on requires, then the method's `own`."""
        result = replace(result, require=self.require)
        own = own or result.own_findings()
        if not self.using:
            return Outcome(result.common_findings() + own)
        if not self.verify:
            warnings = (_UNVERIFIED.format(self.using), *result.warnings)
            result = replace(result, basis="surrogate", warnings=warnings, search=_UNSEARCHED)
            return Outcome(result.common_findings() + own)
        assert result.problem
        checked = verify(
            context.model(self.using),
            context.model(),
            context.inputs,
            event=result.problem.event,
            size=self.verify,
            estimate=result.probability,
            require=self.require,
            seed=derive(context.seed, "verify"),
        )
        # The true runs have measured the error that extrapolation brings.
        context.model(self.using).tally.remarks.pop(FAR_OUTSIDE, None)
        own = replace(
            own,
            summary=[f"Surrogate: {sentence}" for sentence in own.summary],
            exhibits={
                name: replace(each, title=f"{each.title}, on the surrogate alone")
                for name, each in own.exhibits.items()
            },
        )
        return Outcome(checked.findings + own)


def check_earlier_runs(plan: Plan, step: str, columns: Iterable[str]) -> None:
    """The `data` of an earlier step must give every scattered input, and these `columns`."""
    data = plan.earlier(step, "data", key="data")
    if unknown := [each for each in data.input_names if each not in plan.inputs.names]:
        raise InputError(
            f"'{step}' varies '{unknown[0]}', which is not under `inputs`. Add it.", key=("data",)
        )
    own = (*data.input_names, *data.output_names, *plan.inputs.fixed)
    given = {*own, *plan.derived.over(own).names}
    for needed in (*plan.inputs.random_names, *columns):
        if needed not in given:
            raise InputError(f"'{step}' lacks '{needed}'. Add it.", key=("data",))


def idle_workers(context: Context, batch: int, each: int = 1) -> Findings:
    """A warning if the batches left workers waiting. A point takes `each` costly runs."""
    executor = context.session.executor
    workers = executor.workers

    def busy(size: int) -> bool:
        runs = -(-size // each) * each
        return -runs % workers <= _IDLE * runs

    if not context.model().model.costly or not executor.describe()["ray"] or busy(batch):
        return Findings()
    better = next(filter(busy, range(workers, MOST_BATCH)), MOST_BATCH)
    warning = (
        f"Batches of {-(-batch // each) * each} runs left some of the {workers} workers idle. Set "
        f"`batch: {better}` to keep them busy; other points are then chosen."
    )
    return Findings(warnings=[warning])
