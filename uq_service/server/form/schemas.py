"""The form as it is typed, and what the service makes of it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from uq_service.server.schemas import Checked

#: A study with more inputs, formulas, correlations or listed values is edited as text.
MOST_ROWS = 200
_ORIGIN = "Its name in `study`; null for a new one."


class _Typed(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class FormInput(_Typed):
    origin: str | None = Field(default=None, description=_ORIGIN)
    name: str = ""
    distribution: str = Field(default="", description="Empty for a fixed value.")
    fields: dict[str, str] = Field(default={}, description="Its other keys that hold one value.")
    values: list[str] = Field(default=[], max_length=MOST_ROWS)
    weights: list[str] = Field(default=[], max_length=MOST_ROWS)
    kept: list[str] = Field(default=[], description="Its keys that stay as `study` has them.")


class FormCorrelation(_Typed):
    origin: int | None = Field(default=None, description="Its place in `study`, from 0.")
    first: str = ""
    second: str = ""
    value: str = ""
    measure: str = Field(default="", description="Empty for a rank correlation.")


class FormFormula(_Typed):
    origin: str | None = Field(default=None, description=_ORIGIN)
    name: str = ""
    formula: str = ""


class FormLimit(_Typed):
    quantity: str = ""
    comparison: Literal[">", ">=", "<", "<="] = ">"
    value: str = ""


class Form(_Typed):
    """Every field is text, as it was typed."""

    name: str = ""
    description: str = ""
    inputs: list[FormInput] = Field(default=[], max_length=MOST_ROWS)
    correlations: list[FormCorrelation] = Field(default=[], max_length=MOST_ROWS)
    model: str = Field(
        default="formula", description="Its kind. Any but `formula` and `registered` is kept."
    )
    formulas: list[FormFormula] = Field(default=[], max_length=MOST_ROWS)
    registered: str = ""
    limits: list[FormLimit] = Field(
        default=[], max_length=MOST_ROWS, description="Passing any of them is a failure."
    )
    condition: str | None = Field(default=None, description="In place of `limits`, any event.")
    require: str = ""
    budget: str | None = Field(default="", description="Null if the step's method has none.")
    precision: str | None = Field(default="", description="Null if the step's method has none.")


class FormProblem(BaseModel):
    message: str = Field(description="In the form's words.")
    field: list[str | int] = Field(
        default=[], description="The path in the form; empty if the fault lies outside it."
    )
    missing: bool = Field(default=False, description="Whether the field is merely still empty.")
    detail: str | None = Field(default=None, description="As `/check` words it.")
    line: int | None = Field(default=None, description="In the study's text.")


class InputPreview(BaseModel):
    """One input's distribution. A moment that it lacks is null."""

    shape: Literal["fixed", "density", "bars", "labels"]
    mean: float | None = None
    std: float | None = None
    range: list[float | None] = Field(default=[], description="The 2.5% and 97.5% quantiles.")
    x: list[float] = []
    labels: list[str] = []
    y: list[float] = Field(default=[], description="The density at each x, or each probability.")
    logarithmic: bool = Field(default=False, description="Whether the density is that of log10 x.")
    unit: str | None = None
    fit: str | None = Field(default=None, description="What was fitted, and to how much.")
    warnings: list[str] = []


class Draft(BaseModel):
    study: str = Field(description="The study's text, with the form's changes.")
    form: Form | None = Field(description="That text as a form; null if it is edited as text only.")
    text_only_reason: str | None = Field(default=None, description="Why there is no form.")
    kept: list[str] = Field(default=[], description="What the study holds beyond the form.")
    previews: list[InputPreview | None] = Field(default=[], description="For each input, as sent.")
    columns: list[list[str]] = Field(default=[], description="For each input, those of its table.")
    outputs: list[str] = Field(default=[], description="What a limit can be set on, if valid.")
    problems: list[FormProblem] = []
    checked: Checked | None = Field(default=None, description="If there is no problem.")


class FormFamily(BaseModel):
    name: str
    title: str
    parameter_sets: list[list[str]] = Field(description="Its complete sets of parameters.")
    optional: list[str] = Field(description="What may be added to any set.")


class FormChoices(BaseModel):
    families: list[FormFamily]
    fitted: list[str] = Field(description="The families that can be fitted to data.")
    labels: dict[str, str] = Field(description="The form's words for an input's keys.")
    functions: list[str] = Field(description="Those that a formula may call.")
    budget: int = Field(description="The most model runs, if the budget is left empty.")
    formula_budget: int = Field(description="The budget offered for formulas, which cost little.")
    starter: str = Field(description="A small study to start from.")
