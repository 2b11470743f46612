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


class Transition(Options):
    source: OneState = Field(alias="from", description="The state that is left.")
    target: OneState = Field(alias="to", description="The state that is entered.")
    rate: Term | None = Field(None, description="A constant rate: a number or a formula.")
    after: (
        Annotated[
            Annotated[Term, Tag("''")]
            | Annotated[HoldingTime, Tag("{}")]
            | Annotated[FittedInput, Tag("{data}")],
            _branches("should be a duration or a distribution", _duration_shape),
        ]
        | None
    ) = Field(None, description="A fixed duration, or the distribution of the time.")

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
    start: OneState = Field(description="The state at time 0.")
    states: States | None = Field(
        None, description="Every state. Optional; with it, any other name is refused."
    )
    transitions: Annotated[
        Annotated[list[Transition], Field(min_length=1), Tag("[]")]
        | Annotated[str, Tag("''")]
        | Annotated[TableFile, Tag("{}")],
        _branches("should be a list or a table file"),
    ] = Field(description="The transitions, or a table file with the columns from, to and rate.")
    measures: dict[str, WrittenMeasure] = Field(
        min_length=1, max_length=MOST_MEASURES, description="The model's outputs."
    )
