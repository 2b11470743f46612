"""The contract between the runner and each method.

`study/methods/METHOD.py` defines `Method`, a Step. Its fields are the method's options.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from uq_service.curves import Axes, quantity_of
from uq_service.errors import InputError, suggest, under
from uq_service.events import Event, is_condition
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.session import Session
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.wording import Units
from uq_service.formulas import FormulaSet
from uq_service.inputs import Inputs
from uq_service.inputs.posterior import Posterior
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Model
from uq_service.models.surrogate import SurrogateModel
from uq_service.options import Options
from uq_service.progress import Progress
from uq_service.study.files import Files
from uq_service.study.model_kind import ModelKind, Scope

Product = Literal["data", "surrogate", "posterior", "optimum"]
_PRODUCTS = {
    "data": "a design or table",
    "surrogate": "a surrogate",
    "posterior": "a calibration",
    "optimum": "an optimum",
}


@dataclass(frozen=True)
class Promise:
    """What a step will cost and leave for later steps, known before anything runs."""

    #: The fewest and most calls of the true model.
    model_calls: tuple[int, int] = (0, 0)
    #: The most calls of a surrogate, or other units of our own work of about that size.
    surrogate_calls: int = 0
    provides: Product | None = None
    #: The columns of the data, or the inputs that the surrogate needs and its outputs.
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    #: The rows of the data, if known.
    size: int | None = None
    #: Whether the data may carry quadrature weights.
    weighted: bool = False
    #: The fewest and most calls of the coarse model, and whether the data are its runs.
    coarse_calls: tuple[int, int] = (0, 0)
    coarse: bool = False

    @classmethod
    def of(cls, using: str | None, fewest: int, most: int | None = None) -> "Promise":
        """The cost of a step that calls the surrogate `using`, or else the true model."""
        most = fewest if most is None else most
        return cls(surrogate_calls=most) if using else cls(model_calls=(fewest, most))


@dataclass(frozen=True)
class Plan:
    """The study as a step sees it when it is checked; `promises` holds the earlier steps."""

    inputs: Inputs
    files: Files
    model: ModelKind | None
    model_outputs: tuple[str, ...]
    derived: FormulaSet
    events: Mapping[str, Event]
    promises: dict[str, Promise]
    #: The events that the steps checked so far ask about, by the surrogate that they use.
    asked: dict[str | None, list[Event]] = field(default_factory=dict)
    coarse_model: ModelKind | None = None
    coarse_outputs: tuple[str, ...] = ()
    axes: Axes = field(default_factory=dict)

    @property
    def scope(self) -> Scope:
        return Scope(self.inputs, self.files, self.axes)

    def earlier(self, name: str, *provides: Product, key: str, coarse: bool = False) -> Promise:
        """The earlier step that the option `key` names; with `coarse`, it may hold coarse runs."""
        fitting = [step for step, promise in self.promises.items() if promise.provides in provides]
        if name in fitting:
            if self.promises[name].coarse and not coarse:
                raise InputError(
                    f"'{name}' holds runs of the coarse model, which would pass here for the "
                    "model's own. Name them under `coarse` in a `gp` step.",
                    key=(key,),
                )
            return self.promises[name]
        what = " or ".join(_PRODUCTS[each] for each in provides)
        advice = suggest(name, fitting) if fitting else f"Add {what} above this step."
        raise InputError(f"'{name}' is not an earlier step that gives {what}. {advice}", key=(key,))

    def outputs(self, using: str | None) -> tuple[str, ...]:
        """The outputs, derived ones included, of the surrogate `using` or of the true model."""
        if using is None:
            if self.model is None:
                raise InputError("this step needs a model. Add `model`, or `using` a surrogate.")
            own = self.model_outputs
        else:
            surrogate = self.earlier(using, "surrogate", key="using")
            if missing := [name for name in surrogate.input_names if name not in self.inputs.names]:
                raise InputError(
                    f"the surrogate takes '{missing[0]}', which is not under `inputs`. Add it.",
                    key=("using",),
                )
            own = surrogate.output_names
        return own + self.derived.over(self.inputs.names + own).names

    def event(self, written: str, using: str | None) -> Event:
        """The event that the option `event` names, or spells out as a condition."""
        available = self.inputs.names + self.outputs(using)
        with under("event"):
            if written not in self.events and not is_condition(written):
                raise InputError(f"unknown event '{written}'. {suggest(written, self.events)}")
            event = self.events.get(written) or Event(written)
            event.formula.read_among(available)
            lacking = {*map(quantity_of, self.derived.known + self.derived.names)}
            lacking -= {*map(quantity_of, available)}
            for name in event.formula.written_names:
                if name in lacking:
                    source = f"the surrogate '{using}'" if using else "the model"
                    raise InputError(f"the event needs '{name}', which {source} does not give.")
            event.check(available, self.inputs.categories, self.axes)
            own = self.promises[using].output_names if using else self.model_outputs
            self.check_horizon(event, self.derived.over(self.inputs.names + own))
        self.asked.setdefault(using, []).append(event)
        return event

    def check_horizon(self, event: Event, derived: FormulaSet) -> None:
        own = self.model.named_formulas(self.scope) if self.model else {}
        event.check_horizon({**own, **derived.formulas}, self.inputs)

    def stochastic(self, using: str | None) -> bool:
        """Whether the model that a step calls draws its own random numbers."""
        return using is None and self.model is not None and self.model.is_stochastic(self.scope)

    def need_scatter(self) -> None:
        """Refuse a study in which nothing is random."""
        if not self.inputs.dimension:
            raise InputError("this step needs an input with a distribution. Add one to `inputs`.")


@dataclass(frozen=True)
class Outcome:
    """What a step returns. The runner adds the method, call counts, time and model warnings."""

    findings: Findings
    #: Further files for the step's folder: file name, and a function that writes it.
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    #: For later steps. A surrogate's `input_names` are the study's, if it has all it needs.
    product: Dataset | Model | Posterior | Inputs | None = None


def resting_on(using: str | None, findings: Findings, caution: str) -> Outcome:
    """The findings with their `basis`; `caution` ends a sentence about the surrogate `using`."""
    sentences = [f"This rests on the surrogate '{using}'{caution}."] if using else []
    return Outcome(findings + Findings({"basis": "surrogate" if using else "model"}, sentences))


@dataclass
class Context:
    """The study as a step sees it when it runs."""

    name: str
    #: This step's own seed; see `uq_service.streams`.
    seed: int
    plan: Plan
    true_model: Model | None
    session: Session
    progress: Progress
    products: Mapping[str, Dataset | Model | Posterior | Inputs]
    #: The evaluators handed out, under the `using` they were asked for with.
    evaluators: dict[str | None, Evaluator] = field(default_factory=dict)
    #: Calls of surrogates that the step made for itself; the step adds to this.
    own_surrogate_calls: int = 0
    coarse_model: Model | None = None
    #: The evaluator that `coarse` has handed out.
    coarse_evaluator: Evaluator | None = None

    @property
    def inputs(self) -> Inputs:
        return self.plan.inputs

    def model(self, using: str | None = None) -> Evaluator:
        """The surrogate of step `using`, or the true model; counted, with derived outputs."""
        if using not in self.evaluators:
            model = self.true_model if using is None else self.products[using]
            assert isinstance(model, Model), "the step's check must call Plan.outputs"
            if isinstance(model, SurrogateModel):
                asked = self.plan.asked.get(using, [])
                model = model.in_study(asked, self.plan.derived, self.inputs)
            derived = self.plan.derived.over(model.input_names + model.output_names)
            self.evaluators[using] = self.session.evaluator(model, derived, seed=self.seed)
            self.evaluators[using].stand_in = using is not None
            if using is None:
                self.progress.watch(self.evaluators[using].runs)
        return self.evaluators[using]

    def coarse(self) -> Evaluator:
        """The coarse model, counted apart from the true one."""
        if self.coarse_evaluator is None:
            assert self.coarse_model, "the step's check must look at Plan.coarse_model"
            self.coarse_evaluator = self.session.evaluator(self.coarse_model, seed=self.seed)
            self.coarse_evaluator.stand_in = True
        return self.coarse_evaluator

    def data(self, step: str) -> Dataset:
        data = self.products[step]
        assert isinstance(data, Dataset), "the step's check must call Plan.earlier"
        return data

    @property
    def units(self) -> Units:
        axes = {name: axis.unit for name, axis in self.plan.axes.items() if axis.unit}
        outputs = self.true_model.units if self.true_model else {}
        return Units({**axes, **outputs, **self.inputs.units})


class Step(Options):
    """One step's options. The first line of a subclass's docstring describes the method."""

    method: str
    given: str | None = Field(
        None,
        description="An earlier `calibrate` or `optimize` step, whose result the inputs take.",
    )

    def arguments(self, *names: str) -> dict[str, Any]:
        """These options, for the analysis that takes them under the same names."""
        return {name: getattr(self, name) for name in names}

    @abstractmethod
    def check(self, plan: Plan) -> Promise:
        """Refuse, quickly and with no model call, whatever cannot run.

        The key of an InputError starts inside the step, as in `key=("size",)`.
        """

    @abstractmethod
    def run(self, context: Context) -> Outcome:
        """Call the analysis, and hand on its findings."""
