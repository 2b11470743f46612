"""Fits made in other coordinates than the user's: logarithms, and indicators for categories."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from surrogates.scaling import Array, Indices
from surrogates.validation import BAND, Validation


class Fit(Protocol):
    """One output's surrogate."""

    method: ClassVar[str]

    @property
    def notes(self) -> tuple[str, ...]: ...

    def mean(self, x: Array) -> Array: ...

    def mean_and_std(self, x: Array) -> tuple[Array, Array]: ...


class _Named(Protocol):
    @property
    def input_names(self) -> tuple[str, ...]: ...

    @property
    def categories(self) -> tuple[tuple[str, tuple[str, ...]], ...]: ...


@dataclass(frozen=True, eq=False)
class Coding:
    """From the user's inputs to the columns that a fit sees."""

    #: For each input, its number of labels, or 0. Each label but the first gets an indicator.
    levels: Indices
    #: For each input, 0, or the value below which its logarithm goes on as a straight line.
    floors: Array
    #: What is added to each input before its logarithm is taken.
    shifts: Array

    @classmethod
    def plain(cls, levels: Indices) -> "Coding":
        return cls(levels, *np.zeros((2, len(levels))))

    def with_logarithms(self, x: Array, columns: Mapping[int, float]) -> "Coding":
        """Of these columns, each plus its shift.

        The floor lies a quarter of the data's decades below them, and at least a half.
        """
        (floors, shifts), chosen = np.zeros((2, len(self.levels))), list(columns)
        shifts[chosen] = list(columns.values())
        shifted = x[:, chosen] + shifts[chosen]
        low, high = shifted.min(axis=0), shifted.max(axis=0)
        floors[chosen] = low * np.minimum((low / high) ** 0.25, 0.5)
        return Coding(self.levels, floors, shifts)

    @property
    def changes(self) -> bool:
        return bool(self.levels.any() or self.floors.any())

    @cached_property
    def sources(self) -> Indices:
        """The input that each column comes from."""
        return np.repeat(np.arange(len(self.levels)), np.maximum(self.levels - 1, 1))

    def names(self, inputs: Sequence[str], labels: Mapping[str, Sequence[str]]) -> list[str]:
        """Each column as a formula."""
        found = []
        for j, (name, shift) in enumerate(zip(inputs, self.shifts, strict=True)):
            if self.levels[j] > 1:
                found += [f"({name} == {label!r})" for label in labels[name][1:]]
            elif self.floors[j]:
                found.append(f"log({name} + {shift:g})" if shift else f"log({name})")
            else:
                found.append(name)
        return found

    def __call__(self, x: Array) -> Array:
        if not self.changes:
            return x
        coded = x[:, self.sources]
        for source in np.flatnonzero((self.levels > 0) | (self.floors > 0)).tolist():
            coded[:, self.sources == source] = self.columns(source, x[:, source])
        return coded

    def columns(self, source: int, values: Array) -> Array:
        """What the values of one input become, `(n, columns)`."""
        if floor := self.floors[source]:
            values = values + self.shifts[source]
            return (np.log(np.maximum(values, floor)) + np.minimum(values / floor - 1, 0))[:, None]
        if not (count := self.levels[source]):
            return values[:, None]
        if not np.isin(values[~np.isnan(values)], np.arange(count)).all():
            raise ValueError(f"A category must be a label, or its position from 0 to {count - 1}.")
        return np.where(
            np.isnan(values)[:, None], np.nan, values[:, None] == range(1, max(count, 2))
        )

    def below_floor(self, x: Array) -> NDArray[np.bool_]:
        logged = self.floors > 0
        return np.asarray((x[:, logged] < (self.floors - self.shifts)[logged]).any(axis=1))


@dataclass(frozen=True)
class Logarithm:
    """From the logarithm of an output's size back to the output."""

    sign: float
    #: Above this the exponential goes on as a straight line, so that no prediction overflows.
    ceiling: float
    #: The mean of a run over its median, where runs scatter about the fit (Duan 1983).
    smearing: float = 1.0

    @classmethod
    def of(cls, y: Array) -> "Logarithm":
        """The ceiling lies as many decades above the data as they span, and at least one."""
        logs = np.log(np.abs(y))
        return cls(float(np.sign(y[0])), float(logs.max() + max(np.ptp(logs), np.log(10))))

    def median(self, logs: Array) -> Array:
        beyond = np.maximum(logs - self.ceiling, 0)
        return np.asarray(self.sign * np.exp(np.minimum(logs, self.ceiling)) * (1 + beyond))

    def mean(self, logs: Array) -> Array:
        return self.smearing * self.median(logs)

    def std(self, logs: Array, std: Array) -> Array:
        """That of a lognormal value with this mean, and with `std` in its logarithm."""
        with np.errstate(over="ignore"):
            factor = np.sqrt(np.expm1(std**2))
            # Far outside the runs the mean may underflow, and that is no certainty.
            return np.asarray(np.where(np.isinf(factor), 1.0, np.abs(self.mean(logs))) * factor)

    def band(self, logs: Array, reach: Array) -> Array:
        return np.sort([self.median(logs - reach), self.median(logs + reach)], axis=0)

    def validation(self, inner: Validation, observed: Array) -> Validation:
        """A validation of the logarithm, in the output's own unit."""
        found = Validation(observed, self.mean(inner.predicted), scheme=inner.scheme)
        if inner.std is None:
            return found
        band = self.band(inner.predicted, BAND * inner.std)
        return replace(found, std=self.std(inner.predicted, inner.std), band=band)


@dataclass(frozen=True, eq=False)
class Recoded:
    """A fit that was made in other coordinates. Its methods take and give the user's."""

    method: ClassVar[str] = "recoded"

    inner: Fit
    coding: Coding
    logarithm: Logarithm | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.inner.notes

    def restored(self, values: Array) -> Array:
        """Values of the inner fit, as the output's."""
        return values if self.logarithm is None else self.logarithm.mean(values)

    def mean(self, x: Array) -> Array:
        return self.restored(self.inner.mean(self.coding(x)))

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        mean, std, _ = with_band(self, x)
        return mean, std

    def sample_functions(
        self, anchors: Array, count: int, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """As the inner fit's method of this name."""
        inner: Any = self.inner
        return _Restored(self, inner.sample_functions(self.coding(anchors), count, rng))

    def with_points(self, x: Array, y: Array) -> "Recoded":
        """As the inner fit's method of this name."""
        inner: Any = self.inner
        if self.logarithm is not None:
            if not (self.logarithm.sign * y > 0).all():
                raise ValueError(
                    "The fit is of a logarithm, which these runs lack. Call fit again."
                )
            y = np.log(np.abs(y))
        return replace(self, inner=inner.with_points(self.coding(x), y))


@dataclass(frozen=True)
class _Restored:
    fit: Recoded
    functions: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.fit.restored(self.functions(self.fit.coding(x)))


def unwrapped(fit: Fit) -> Any:
    """The fit in its own coordinates."""
    return fit.inner if isinstance(fit, Recoded) else fit


def column_names(fit: Fit, surrogate: _Named) -> list[str]:
    """The columns that the `unwrapped` fit sees, as formulas in the surrogate's inputs."""
    if not isinstance(fit, Recoded):
        return list(surrogate.input_names)
    return fit.coding.names(surrogate.input_names, dict(surrogate.categories))


def written(fit: Fit, surrogate: _Named) -> str:
    """A response surface as a formula for the output itself."""
    equation: str = unwrapped(fit).equation(column_names(fit, surrogate))
    if (logarithm := logarithm_of(fit)) is None:
        return equation
    factor = f"{logarithm.sign * logarithm.smearing:.10g}"
    return {"1": "", "-1": "-"}.get(factor, f"{factor}*") + f"exp({equation})"


def logarithm_of(fit: object) -> Logarithm | None:
    """Of a number's fit, or of a curve's."""
    return getattr(fit, "logarithm", None)


def with_band(fit: Fit, x: Array) -> tuple[Array, Array, Array]:
    """The prediction, a run's standard deviation about it, and the 95% band `(2, n)`."""
    inner, logarithm = unwrapped(fit), logarithm_of(fit)
    mean, std = inner.mean_and_std(fit.coding(x) if isinstance(fit, Recoded) else x)
    reach = std * getattr(inner, "student", BAND)
    if logarithm is None:
        return mean, std, np.array([mean - reach, mean + reach])
    return logarithm.mean(mean), logarithm.std(mean, std), logarithm.band(mean, reach)
