"""From the points in a request to a surrogate's answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uq_service.curves import grouped
from uq_service.errors import InputError, Key, suggest, under
from uq_service.models.surrogate import Prediction, SurrogateModel
from uq_service.server.schemas import Predictions
from uq_service.tables.writing import json_rows

Point = Mapping[str, float | str]

#: With their bands, so many values of curves make an answer of 40 MB.
MOST_VALUES = 500_000
#: A number's copies as an array's entry, an object in a row, and text.
_BYTES_A_NUMBER = 160
#: The buffer that text is written to doubles as it grows, and is then copied.
_COPIES_OF_TEXT = 3
#: Each value comes with its standard deviation and the ends of its band.
_WITH_BAND = 4
#: The blocks in which fits work: 256 points beside 10,000 runs, a few times over.
_BLOCKS = 64_000_000


def answer_bytes(model: SurrogateModel, points: int) -> int:
    """The most memory that predicting at so many points takes."""
    numbers = len(model.input_names) + _WITH_BAND * len(model.output_names)
    names = [*model.input_names, *_WITH_BAND * list(grouped(model.output_names))]
    text = len("".join(names).encode())
    return _BLOCKS + points * (_BYTES_A_NUMBER * numbers + _COPIES_OF_TEXT * text)


def prediction_bytes(points: Sequence[Point], model: SurrogateModel) -> int:
    if model.curves and len(points) > (most := MOST_VALUES // len(model.output_names)):
        raise InputError(
            f"curves of this length are predicted at up to {most:,} points at once. Send fewer.",
            key=("points",),
        )
    return answer_bytes(model, len(points))


def columns_at(model: SurrogateModel, points: Mapping[Key, Point]) -> dict[str, list[Any]]:
    """A column for each input. The points go by their places in the request."""
    names, labels = model.input_names, model.categories
    constants: dict[str, float | str] = {
        name: labels[name][0] if name in labels else value
        for name, value in model.surrogate.constants.items()
    }
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for key, given in points.items():
        point = {**constants, **given}
        if unknown := point.keys() - names:
            name = min(unknown)[:100]
            raise InputError(
                f"the surrogate has no input '{name}'. {suggest(name, names)}", key=key
            )
        if missing := [name for name in names if name not in point]:
            raise InputError(f"'{missing[0]}' is missing. Add it.", key=key)
        for name in names:
            if isinstance(point[name], str) != (name in labels):
                wanted = "a category, as text" if name in labels else "a number"
                raise InputError(f"'{name}' should be {wanted}.", key=(*key, name))
            columns[name].append(point[name])
    return columns


def predictions(model: SurrogateModel, points: Sequence[Point]) -> Predictions:
    given = columns_at(model, {("points", number): point for number, point in enumerate(points)})
    with under("points"), np.errstate(all="ignore"):
        x = model.points(given)
        prediction = Prediction.of(model, x)
        warnings = [*model.warnings, *model.cautions(x, prediction.y)]
    predicted = prediction.values
    lost = sum(int((~np.isfinite(column)).sum()) for column in predicted.values())
    if lost:
        warnings.append(f"{lost:,} values are null because they are not finite.")
    numbers = {name: column for name, column in given.items() if name not in model.categories} | {
        name: values for name, values in predicted.items() if name not in prediction.axes
    }
    return Predictions.model_construct(
        rows=json_rows(numbers),
        curves=json_rows({name: predicted[name] for name in prediction.axes}),
        axes={axis.name: axis.values.tolist() for axis in prediction.axes.values()},
        warnings=warnings,
    )
