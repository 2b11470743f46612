"""What a client needs to explore a surrogate: its inputs, its quality, and cuts through it."""

from dataclasses import replace
from math import ceil
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from surrogates.coding import Recoded, logarithm_of, unwrapped
from surrogates.fitted import POOR_Q2, FittedSurrogate
from surrogates.scaling import Array, Domain
from surrogates.validation import Validation
from uq_service.curves import Quantity, batch_rows, grouped
from uq_service.errors import InputError, suggest, under
from uq_service.exhibits.wording import defined
from uq_service.models.surrogate import SurrogateModel
from uq_service.server.predicting import answer_bytes, columns_at
from uq_service.server.schemas import MOST_POINTS

#: Held-out runs are thinned to so many for an output, and so many for all together.
_MOST_HELD_OUT, _HELD_OUT_IN_ALL, _FEWEST_HELD_OUT = 2_000, 40_000, 20
#: An input spans decades if its ends are in this ratio, and its runs crowd the lowest third.
_DECADES, _CROWDED = 30, -1 / 3

Value = Annotated[float, Field(strict=True, allow_inf_nan=False)] | str
Numbers = list[float | None]


class SurrogateInput(BaseModel):
    name: str
    unit: str
    labels: list[str] | None = Field(description="Those of a category, which has no range.")
    low: float | None = Field(description="The least in the runs.")
    high: float | None = Field(description="The greatest; the same as `low` for a constant.")
    typical: float | str = Field(description="A value amid the runs.")
    logarithmic: bool = Field(description="Whether the runs spread over decades.")


class CurveAxis(BaseModel):
    name: str
    unit: str
    values: list[float]


class SurrogateOutput(BaseModel):
    """Its errors are from cross-validation, and are null where they are undefined."""

    name: str
    unit: str
    axis: CurveAxis | None = Field(description="That of a curve.")
    method: str | None = Field(description="What fits it; null for a curve.")
    logarithmic: bool = Field(description="Whether its logarithm was fitted.")
    low: float = Field(description="The least in the validated runs.")
    high: float
    runs: int = Field(description="How many were validated.")
    scheme: str
    q2: float | None
    poor: bool = Field(description=f"Whether Q² is below {POOR_Q2}.")
    rmse: float | None
    max_error: float | None
    coverage: float | None = Field(description="The share of the runs inside the 95% band.")
    observed: list[float] = Field(description="Held-out values, thinned; the worst miss is first.")
    predicted: list[float]


class SurrogateSummary(BaseModel):
    inputs: list[SurrogateInput]
    outputs: list[SurrogateOutput]
    warnings: list[str]
    file: str = Field(description="The address of the saved surrogate.")


class ProfileRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    point: dict[str, Value] = Field(description="Each input's value; a category as its text.")
    output: str
    along: dict[str, Annotated[list[Value], Field(min_length=1)]] = Field(
        {}, description=f"Values to try for some inputs; {MOST_POINTS:,} in all at most."
    )
    axis_index: int = Field(
        0, ge=0, strict=True, description="For curves: which point of the axis, from 0."
    )


class Band(BaseModel):
    """Predictions with their 95% band. What is unknown or not finite is null."""

    value: Numbers
    low: Numbers
    high: Numbers


class Profile(Band):
    far_outside: list[bool]


class Profiles(BaseModel):
    outputs: dict[str, Band] = Field(
        description="At the point: one value of each number and, if it is a curve, all of `output`."
    )
    far_outside: bool
    beyond_runs: bool = Field(
        description="Whether it is farther from the runs' mean than any run, by their covariance."
    )
    along: dict[str, Profile] = Field(description="`output`, as one input changes at a time.")


def summary_bytes(model: SurrogateModel) -> int:
    return answer_bytes(model, _FEWEST_HELD_OUT if not model.curves else 1)


def summary(model: SurrogateModel, file: str) -> SurrogateSummary:
    surrogate = model.surrogate
    outputs = grouped(model.output_names, model.units).values()
    shown = max(_FEWEST_HELD_OUT, min(_MOST_HELD_OUT, _HELD_OUT_IN_ALL // len(outputs)))
    fits: list[Any] = [*surrogate.fits, *surrogate.curves]
    return SurrogateSummary(
        inputs=_inputs(model),
        outputs=[_output(model, *pair, shown) for pair in zip(outputs, fits, strict=True)],
        warnings=list(model.warnings),
        file=file,
    )


def _inputs(model: SurrogateModel) -> list[SurrogateInput]:
    surrogate, scaling = model.surrogate, model.surrogate.domain.scaling
    codings = [fit.coding for fit in surrogate.fits if isinstance(fit, Recoded)]
    codings += [curve.coding for curve in surrogate.curves]
    found = []
    for at, (name, mean) in enumerate(zip(model.input_names, _mean(surrogate.domain), strict=True)):
        centre, spread = scaling.centre[at], scaling.spread[at]
        low, high = (_tidy(centre + side * spread, abs(centre) + spread) for side in (-1, 1))
        logged = any(coding.floors[at] for coding in codings)
        wide = bool(0 < _DECADES * low <= high and (logged or mean < _CROWDED))
        typical = centre + spread * np.nan_to_num(mean)
        if wide and np.isnan(mean):
            typical = np.sqrt(low) * np.sqrt(high)
        labels = model.categories.get(name)
        found.append(
            SurrogateInput(
                name=name,
                unit=model.units.get(name, ""),
                labels=list(labels) if labels else None,
                low=None if labels else low,
                high=None if labels else high,
                typical=labels[round(typical)] if labels else typical,
                logarithmic=wide and not labels,
            )
        )
    return found


def _tidy(end: float, size: float) -> float:
    """The end of a range as the table had it, without the rounding of a centre and a spread."""
    for digits in range(17):
        if abs((short := float(f"{end:.{digits}e}")) - end) <= 2 * np.spacing(size):
            return short
    return end


def _mean(domain: Domain) -> Array:
    """The runs' mean, from -1 to 1 over each input's range; NaN if the domain does not hold it."""
    mean = np.full(len(domain.scaling.centre), np.nan)
    if domain.whitening.any():
        mean[domain.scaling.varying] = np.linalg.solve(domain.whitening.T, domain.offset)
    return mean


def _output(model: SurrogateModel, output: Quantity, fit: Any, shown: int) -> SurrogateOutput:
    cv, axis = model.surrogate.validation_by_name[output.name], output.axis
    observed, predicted = _thinned(cv, shown)
    return SurrogateOutput(
        name=output.name,
        unit=model.units.get(output.name, ""),
        axis=CurveAxis(name=axis.name, unit=axis.unit, values=axis.values.tolist())
        if axis
        else None,
        method=None if axis else unwrapped(fit).method,
        logarithmic=logarithm_of(fit) is not None,
        low=cv.observed.min(),
        high=cv.observed.max(),
        runs=len(cv.observed),
        scheme=cv.scheme,
        q2=defined(cv.q2),
        poor=bool(cv.q2 < POOR_Q2),
        rmse=defined(cv.rmse),
        max_error=defined(cv.max_error),
        coverage=defined(cv.coverage),
        observed=observed.tolist(),
        predicted=predicted.tolist(),
    )


def _thinned(cv: Validation, most: int) -> tuple[Array, Array]:
    """Evenly by the rank of the error, so that the picture neither flatters nor hides the worst."""
    known = np.isfinite(cv.predicted)
    observed, predicted = cv.observed[known], cv.predicted[known]
    rows = np.argsort(-np.abs(observed - predicted))[:: max(1, ceil(len(observed) / most))]
    return observed[rows], predicted[rows]


def profile_bytes(request: ProfileRequest, model: SurrogateModel) -> int:
    if (count := sum(map(len, request.along.values()))) > MOST_POINTS:
        message = f"these are {count:,} values, and {MOST_POINTS:,} is the most. Send fewer."
        raise InputError(message, key=("along",))
    # A whole point is made for each value, but the answer holds one number for it.
    return answer_bytes(model, 1) + 2 * count * len(model.input_names) * np.dtype(float).itemsize


def profiles(model: SurrogateModel, request: ProfileRequest) -> Profiles:
    outputs = grouped(model.output_names)
    if (chosen := outputs.get(request.output)) is None:
        name = request.output[:100]
        message = f"the surrogate has no output '{name}'. {suggest(name, outputs)}"
        raise InputError(message, key=("output",))
    if request.axis_index >= len(chosen.columns):
        message = f"'{chosen.name}' has no such point. Give 0 to {len(chosen.columns) - 1}."
        raise InputError(message, key=("axis_index",))
    given = columns_at(model, {("point",): request.point})
    with under("point"):
        x = model.points(given)
    alone, along = _alone(model.surrogate, chosen), {}
    with np.errstate(all="ignore"):
        for name, values in request.along.items():
            swept = _swept(model, x, name, values)
            along[name] = Profile(
                **_band(_at(alone, swept, request.axis_index)),
                far_outside=model.surrogate.far_outside(swept).tolist(),
            )
        value, _, low, high = model.surrogate.predict_with_band(x)
        far = bool(model.surrogate.far_outside(x)[0])
        beyond = bool(model.surrogate.domain.beyond_runs(x)[0])
    here = np.vstack([value, low, high])
    shown = [each for each in outputs.values() if each is chosen or not each.axis]
    bands = {each.name: Band(**_band(here[:, each.span])) for each in shown}
    return Profiles(outputs=bands, far_outside=far, beyond_runs=beyond, along=along)


def _swept(model: SurrogateModel, x: Array, name: str, values: list[float | str]) -> Array:
    """The point `x`, with each of these values of one input."""
    with under("along"):
        if name not in model.input_names:
            advice = suggest(name, model.input_names)
            raise InputError(f"the surrogate has no input '{name[:100]}'. {advice}")
        swept = np.repeat(x, len(values), axis=0)
        labels = model.categories.get(name)
        for value in values:
            if value not in labels if labels else isinstance(value, str):
                advice = suggest(value, labels) if labels else "Give numbers."
                raise InputError(f"'{name}' cannot be {str(value)[:100]!r}. {advice}")
    swept[:, model.input_names.index(name)] = list(map(labels.index, values)) if labels else values
    return swept


def _alone(surrogate: FittedSurrogate, output: Quantity) -> FittedSurrogate:
    """Without the other outputs, which would each take as long."""
    at = slice(0) if output.axis else output.span
    return replace(
        surrogate,
        output_names=output.columns,
        fits=surrogate.fits[at],
        validations=surrogate.validations[at],
        curves=tuple(curve for curve in surrogate.curves if curve.name == output.name),
    )


def _at(surrogate: FittedSurrogate, x: Array, column: int) -> Array:
    """One column's value and the ends of its band, `(3, n)`."""
    found, step = np.empty((3, len(x))), batch_rows(len(surrogate.output_names), len(x))
    for start in range(0, len(x), step):
        value, _, low, high = surrogate.predict_with_band(x[start : start + step])
        found[:, start : start + step] = [part[:, column] for part in (value, low, high)]
    return found


def _band(rows: Array) -> dict[str, Any]:
    return dict(zip(Band.model_fields, ([*map(defined, row)] for row in rows), strict=True))
