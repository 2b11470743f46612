"""What the limited data behind fitted durations do to a chain's measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uq_service.curves import grouped
from uq_service.errors import InputError
from uq_service.exhibits.wording import listing
from uq_service.inputs.evidence import even_cubes
from uq_service.markov.systems.model import model_of
from uq_service.markov.terms import Reader

#: Each draw is a solution of the chain. The ends of the interval then hold to about a tenth of
#: a standard deviation.
_DRAWS = 256


def data_intervals(reader: Reader[Any], columns: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Each measure's 95% interval over draws of the durations' parameters, at nominal inputs."""
    cubes = even_cubes(len(reader.fitted), _DRAWS)
    draws = {
        n: each.draws(cube) for (n, each), cube in zip(reader.fitted.items(), cubes, strict=True)
    }
    families = np.column_stack([each.which for each in draws.values()])
    y = np.empty((_DRAWS, len(columns)))
    for chosen in np.unique(families, axis=0):
        rows = np.flatnonzero((families == chosen).all(axis=1))
        nominal = zip(reader.inputs.names, reader.inputs.nominal, strict=True)
        values = {name: np.full(len(rows), value) for name, value in nominal}
        durations = {}
        for (number, each), which in zip(draws.items(), chosen, strict=True):
            law = each.laws[which]
            drawn = law.parameters(each.location[rows], each.spread[rows])
            durations[number] = {"distribution": law.name}
            for key, column in drawn.items():
                durations[number][key] = name = f"fitted_{key}_of_clock_{number}"
                values[name] = column
        try:
            model = model_of(reader.varied(durations, values), list(values))
        except InputError as error:
            raise InputError(
                "the data fit an exponential time best, but allow others too, which have no exact "
                "method here. Write `distribution: exponential` to assume a constant rate.",
                key=("model", "markov", *error.key),
            ) from None
        x = np.column_stack(list(values.values()))
        for first in range(0, len(rows), model.chunk_size):
            part = slice(first, first + model.chunk_size)
            y[rows[part]] = model(x[part])
    # A draw for which the chain has no solution counts against both ends.
    low = np.quantile(np.where(np.isnan(y), -np.inf, y), 0.025, axis=0, method="lower")
    high = np.quantile(np.where(np.isnan(y), np.inf, y), 0.975, axis=0, method="higher")
    # A curve is spoken for by its point with the widest interval.
    width = np.where(high == low, 0, high) - np.where(high == low, 0, low)
    widest = (each.start + int(width[each.span].argmax()) for each in grouped(columns).values())
    return {columns[at]: (float(low[at]), float(high[at])) for at in widest}


def caution(intervals: dict[str, tuple[float, float]]) -> str:
    spans = [f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in intervals.items()]
    return (
        "The chain takes its fitted durations at their estimates, and no step's interval "
        f"counts their limited data. At nominal inputs, the data allow {listing(spans)} "
        "(95%)."
    )
