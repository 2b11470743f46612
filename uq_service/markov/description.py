"""A chain as it is written in a study file."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from uq_service.errors import InputError
from uq_service.inputs.families import check_parameter_set, check_written
from uq_service.inputs.fitted.description import FittedInput
from uq_service.markov.chain import MeasureKind
from uq_service.markov.spelling import state_name
from uq_service.options import Options
from uq_service.tables import TableFormat

MOST_MEASURES = 500
MOST_COMPONENTS, MOST_UNITS = 200, 1_000

Term = float | str
State = Annotated[str, AfterValidator(state_name)]
States = Annotated[
    list[State],
    Field(min_length=1),
    BeforeValidator(
        lambda value: [value] if isinstance(value, str | int | float) else value,
        json_schema_input_type=list[str | float] | str | float,
    ),
]
OneState = Annotated[
    State, BeforeValidator(lambda value: value, json_schema_input_type=str | float)
]


def _shape(value: Any) -> str:
    """Picks a union's branch, so that an error speaks only of the form that was written."""
    if isinstance(value, Mapping | Options):
        return "{}"
    return "[]" if isinstance(value, list) else "''"


def _duration_shape(value: Any) -> str:
    fitted = isinstance(value, FittedInput) or (isinstance(value, Mapping) and "data" in value)
    return "{data}" if fitted else _shape(value)


def _branches(wanted: str, shape: Callable[[Any], str] = _shape) -> Discriminator:
    return Discriminator(shape, custom_error_type="form", custom_error_message=wanted)


class HoldingTime(Options):
    """The distribution of a transition's clock; each parameter is a number or a formula."""

    distribution: Literal["exponential", "weibull", "lognormal", "gamma", "uniform"]
    mean: Term | None = Field(None, description="Mean of the time itself.")
    std: Term | None = Field(None, description="Standard deviation of the time itself.")
    cov: Term | None = Field(None, description="std / mean.")
    log_mean: Term | None = Field(None, description="Mean of a lognormal time's logarithm.")
    log_std: Term | None = Field(None, description="Std of a lognormal time's logarithm.")
    shape: Term | None = Field(None, description="Of a Weibull or gamma time.")
    scale: Term | None = Field(None, description="Of a Weibull or gamma time.")
    rate: Term | None = Field(None, description="Of an exponential or gamma time.")
    low: Term | None = Field(None, description="The shortest uniform time.")
    high: Term | None = Field(None, description="The longest uniform time.")

    @property
    def parameters(self) -> dict[str, Term]:
        return self.model_dump(exclude={"distribution"}, exclude_none=True)

    @model_validator(mode="before")
    @classmethod
    def _check_written(cls, entry: Any) -> Any:
        check_written(
            entry, cls.model_fields, get_args(cls.model_fields["distribution"].annotation)
        )
        return entry

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_parameter_set(self.distribution, set(self.parameters))
        for bound in ("low", "high"):
            if self.distribution != "uniform" and bound in self.parameters:
                raise InputError("a holding time cannot be truncated. Remove it.", key=(bound,))
        return self


After = Annotated[
    Annotated[Term, Tag("''")]
    | Annotated[HoldingTime, Tag("{}")]
    | Annotated[FittedInput, Tag("{data}")],
    _branches("should be a duration or a distribution", _duration_shape),
]


class FixedTime(Options):
    after: After = Field(description="A fixed duration, or the distribution of the time.")


def _clock_shape(value: Any) -> str:
    fixed = isinstance(value, FixedTime) or (isinstance(value, Mapping) and {*value} == {"after"})
    return "{after}" if fixed else _duration_shape(value)


Clock = Annotated[
    Annotated[Term, Tag("''")]
    | Annotated[HoldingTime, Tag("{}")]
    | Annotated[FittedInput, Tag("{data}")]
    | Annotated[FixedTime, Tag("{after}")],
    _branches("should be a rate, a distribution or {after: duration}", _clock_shape),
]


class WrittenComponent(Options):
    """Identical units. A time is a rate, a distribution, or {after: a fixed duration}."""

    count: int = Field(1, ge=1, le=MOST_UNITS, description="The number of units, spares included.")
    fails: Clock = Field(description="A working unit's failure rate, or its life.")
    repair: Clock | None = Field(None, description="The rate or time of a repair, to as new.")
    standby: int = Field(0, ge=0, description="How many of the units wait as spares.")
    dormancy: Term | None = Field(None, description="A spare's share of the failure rate; else 0.")
    common_cause: Term | None = Field(
        None, description="The share of a unit's failure rate that fails all the units at once."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.standby >= self.count:
            raise InputError("`count` includes the spares, so it must be larger.", key=("standby",))
        if self.dormancy and not self.standby:
            raise InputError("only spares are dormant. Add `standby`.", key=("dormancy",))
        if self.common_cause and self.count == 1:
            raise InputError("it ties several units. Raise `count`.", key=("common_cause",))
        return self


class Transition(Options):
    source: OneState = Field(alias="from", description="The state that is left.")
    target: OneState = Field(alias="to", description="The state that is entered.")
    rate: Term | None = Field(None, description="A constant rate: a number or a formula.")
    after: After | None = Field(
        None, description="A fixed duration, or the distribution of the time."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rate is None) == (self.after is None):
            raise InputError("give either `rate` or `after`.")
        return self


class TableFile(TableFormat):
    """A table file that needs options to be read."""

    file: str = Field(description="The table's path.")


class Counted(Options):
    """Transitions; an end that is left out stands for every state."""

    source: States | None = Field(None, alias="from", description="The states that are left.")
    target: States | None = Field(None, alias="to", description="The states that are entered.")


class WrittenMeasure(Options):
    """Exactly one kind of measure; without `at` or `by`, it is taken in the long run."""

    probability_in: States | None = Field(None, description="The chance of being in these states.")
    stays_in: States | None = Field(None, description="The chance of never having left them.")
    time_in: States | None = Field(None, description="The expected time spent in them.")
    mean_time_to: States | None = Field(None, description="The mean time until one is entered.")
    frequency: Counted | None = Field(
        None, description="The rate of these transitions; with `by`, their expected number."
    )
    reward: (
        Annotated[
            Annotated[str, Tag("''")] | Annotated[dict[str, Any], Tag("{}")],
            _branches("should map states to rewards, or name a table file"),
        ]
        | None
    ) = Field(None, description="Reward per unit of time by state, or a table (state, reward).")
    at: Term | None = Field(
        None, description="The time at which it is taken; an axis gives a curve."
    )
    by: Term | None = Field(None, description="The time up to which it adds up; or an axis.")
    until: States | None = Field(
        None, description="A reward adds up to the first entry into these."
    )
    unit: str | None = Field(None, description="Shown in labels.")

    @property
    def kind(self) -> MeasureKind:
        kinds = [kind for kind in get_args(MeasureKind) if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise InputError(f"give exactly one of: {', '.join(get_args(MeasureKind))}.")
        return kinds[0]

    @model_validator(mode="after")
    def _check(self) -> Self:
        allowed = _TIMES[self.kind]
        for key in ("at", "by"):
            if getattr(self, key) is not None and key not in allowed:
                remedy = f"Use `{allowed[0]}`." if allowed else "Remove it."
                raise InputError(f"does not apply to `{self.kind}`. {remedy}", key=(key,))
        if self.until and self.kind != "reward":
            raise InputError("applies to a `reward` only. Remove it.", key=("until",))
        if self.until and self.at is not None:
            raise InputError("`until` gives a total. Write `by` for its latest time.", key=("at",))
        if self.at is not None and self.by is not None:
            raise InputError("give `at` or `by`, not both.", key=("by",))
        return self


_TIMES: dict[str, tuple[str, ...]] = {
    "probability_in": ("at",),
    "stays_in": ("at",),
    "time_in": ("by",),
    "mean_time_to": (),
    "frequency": ("by",),
    "reward": ("at", "by"),
}


class WrittenChain(Options):
    """States and transitions, or else components."""

    start: OneState | None = Field(None, description="The state at time 0.")
    states: States | None = Field(
        None, description="Every state. Optional; with it, any other name is refused."
    )
    transitions: (
        Annotated[
            Annotated[list[Transition], Field(min_length=1), Tag("[]")]
            | Annotated[str, Tag("''")]
            | Annotated[TableFile, Tag("{}")],
            _branches("should be a list or a table file"),
        ]
        | None
    ) = Field(
        None, description="The transitions, or a table file with the columns from, to and rate."
    )
    components: dict[str, WrittenComponent] | None = Field(
        None, min_length=1, max_length=MOST_COMPONENTS, description="A system's parts, by name."
    )
    down_when: str | None = Field(
        None, description="The condition on their failed units under which the system is down."
    )
    crews: int | None = Field(
        None, ge=1, description="Repairs at a time, in the components' order; else no limit."
    )
    measures: dict[str, WrittenMeasure] = Field(
        min_length=1, max_length=MOST_MEASURES, description="The model's outputs."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        listed, generated = ("start", "transitions", "states"), ("components", "down_when", "crews")
        system = self.transitions is None and (self.components or self.down_when)
        own, other = (generated, listed) if system else (listed, generated)
        for key in other:
            if getattr(self, key) is not None:
                raise InputError(
                    "give `transitions` or `components`, with their own keys.", key=(key,)
                )
        for key in own[:2]:
            if not getattr(self, key):
                raise InputError(f"'{key}' is missing. Add it.")
        return self
