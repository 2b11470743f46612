"""Whether the model can match the measurements.

An estimated noise grows until it covers any misfit. So the residuals are also tested against
themselves: against the scatter of repeats, and for a trend along each condition. Both are
lack-of-fit F tests, as in Draper and Smith, Applied Regression Analysis, chapter 2.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_service.exhibits.wording import Units
from uq_service.models.protocol import Array
from .measurements import Measurements, Readings
from .observed import Indices

#: The chance that one kind of test, over all outputs, accuses a model that is right.
_ALARM = 0.004
#: What is left over agrees with the stated noise unless it is this unlikely.
_AGREES = 0.05
#: A direction in which the posterior's variance is this share of the noise's has been fitted.
_FITTED = 0.1
_DEGREES = (1, 2, 3, 5, 8, 16, 32)
_MOST_TERMS = 100
#: Enough draws to span the directions in which the parameters move the predictions.
_DRAWS = 300
_RANK = 1e-6


@dataclass(frozen=True)
class Residuals:
    """One output's readings beside the model."""

    name: str
    readings: Readings
    #: Predictions `(n, readings)` from the posterior's heaviest mode.
    draws: Array
    noise: float
    stated: bool
    parameters: int

    @cached_property
    def values(self) -> Array:
        return self.readings.values - self.draws.mean(0)

    @property
    def squares(self) -> float:
        return float(self.values @ self.values)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """In which the parameters move the predictions, and the share of each that is fitted."""
        draws = self.draws[:: max(1, len(self.draws) // _DRAWS)]
        moves = (draws - draws.mean(0)).T / (self.noise * np.sqrt(len(draws)))
        directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
        return directions[:, : self.parameters], np.minimum(sizes[: self.parameters] ** 2, 1)

    @property
    def spare(self) -> float:
        """The readings that the parameters have not used up."""
        return float(len(self.values) - self._directions[1].sum())

    def _chance(self, explained: float, terms: float, rest: float, left: float) -> float:
        """That noise alone puts so much of the sum of squares into so few terms."""
        from scipy.special import chdtrc, fdtrc

        variance = self.noise**2
        if self.stated and (left < 1 or chdtrc(left, rest / variance) > _AGREES):
            return float(chdtrc(terms, explained / variance))
        # Exact data leave a smooth residue, which is harmless as long as it is within the noise.
        if left < 1 or explained < variance:
            return 1.0
        return float(fdtrc(terms, left, explained / terms * left / rest)) if rest > 0 else 0.0

    def size(self) -> float:
        """The chance of residuals so large, given the stated noise."""
        return self._chance(self.squares, max(self.spare, 1), 0, 0)

    def repeats(self) -> tuple[float, float]:
        """The chance of misses so large beside the scatter of repeats, and that scatter."""
        setting = self.readings.setting
        counts = np.bincount(setting)
        within = self.values - (np.bincount(setting, self.values) / counts)[setting]
        left, rest = len(setting) - len(counts), float(within @ within)
        # Repeats that are alike to the last digit show the rounding, not the noise.
        if not left or np.allclose(within, 0, atol=_RANK * self.noise):
            return 1.0, 0.0
        explained = self.squares - rest
        return self._chance(explained, max(self.spare - left, 1), rest, left), np.sqrt(rest / left)

    def trend(self, categories: Mapping[str, object]) -> tuple[float, str]:
        """The chance of so strong a pattern along any condition, and that condition."""
        directions, shares = self._directions
        fitted = directions[:, shares > _FITTED]
        free = self.values - fitted @ (fitted.T @ self.values)
        found, total = [], float(free @ free)
        for condition, terms in _patterns(self.readings, categories):
            basis, sizes, _ = np.linalg.svd(terms - fitted @ (fitted.T @ terms), False)
            basis = basis[:, sizes > _RANK * np.sqrt(len(free))]
            left = len(free) - fitted.shape[1] - basis.shape[1]
            if basis.size and left > 0:
                explained = float(np.sum((basis.T @ free) ** 2))
                chance = self._chance(explained, basis.shape[1], total - explained, left)
                found.append((chance, condition))
        chance, condition = min(found, default=(1.0, ""))
        return chance * max(len(found), 1), condition

    def outlier(self) -> tuple[float, int]:
        """The chance that any one reading lies so far off, beside the others; and which it is."""
        directions, shares = self._directions
        # A reading that a parameter follows closely cannot be told from the others.
        squares = self.values**2 / np.maximum(1 - directions**2 @ shares, 1 / 2)
        worst = int(squares.argmax())
        rest = self.squares - squares[worst]
        if rest <= 0 or self.spare < 3:
            return 1.0, worst
        return self._chance(squares[worst], 1, rest, self.spare - 1) * len(squares), worst


def _patterns(readings: Readings, categories: Mapping[str, object]) -> Iterator[tuple[str, Array]]:
    """Shapes along each condition: common to all readings, and separate for each series."""
    for name, along in readings.varied.items():
        levels = np.unique(along, return_inverse=True)[1]
        if name in categories:
            if levels.max() < _MOST_TERMS:
                yield name, _indicators(levels)
            continue
        series = readings.series(name)
        scaled = 2 * (along - along.min()) / np.ptp(along) - 1
        for degree in dict.fromkeys(min(degree, int(levels.max())) for degree in _DEGREES):
            terms = np.polynomial.chebyshev.chebvander(scaled, degree)
            yield name, terms
            if 1 < series.max() + 1 <= min(_MOST_TERMS, len(along) / 2) / (degree + 1):
                each = _indicators(series)[:, :, None] * terms[:, None]
                yield name, each.reshape(len(along), -1)


def _indicators(groups: Indices) -> Array:
    return np.eye(groups.max() + 1)[groups]


def misfit(residuals: Residuals, measured: Measurements, units: Units) -> str | None:
    """A warning if the model cannot match this output."""
    name, alarm = residuals.name, _ALARM / len(measured.readings)
    miss = units.quantity(name, float(f"{np.sqrt(np.mean(residuals.values**2)):.3g}"))
    signs = []
    if too_large := residuals.stated and residuals.size() < alarm:
        signs.append(f"the stated noise is only {units.quantity(name, residuals.noise)}")
    chance, scatter = residuals.repeats()
    if repeats := chance < alarm:
        signs.append(f"repeats scatter by only {units.quantity(name, float(f'{scatter:.3g}'))}")
    trend, condition = residuals.trend(measured.categories)
    if trend < alarm:
        signs.append(f"the residuals follow a pattern with {condition}")
    lone, worst = residuals.outlier()
    if lone < min(alarm, chance, trend):
        value, model = residuals.readings.values[worst], residuals.draws[:, worst].mean()
        return (
            f"The model cannot match one reading of {name}: {measured.place(name, worst)} has "
            f"{units.quantity(name, value, residuals.noise)}, where the model gives "
            f"{units.quantity(name, model, residuals.noise)}. It counts in full and pulls the "
            "result. Check it, and empty its cell if it is a slip."
        )
    if not signs:
        return None
    if too_large and not repeats and trend >= alarm:
        advice = "Either the noise is understated or the model lacks something"
    elif residuals.stated:
        advice = "The model lacks something, or a prior or a unit is wrong"
    else:
        advice = "The estimated noise has grown to cover this, but it is the model's error"
    return (
        f"The model cannot match the measurements of {name}: it misses them by {miss} "
        f"(root mean square), and {', and '.join(signs)}. {advice}; until that is mended, do not "
        "trust the posterior's intervals."
    )
