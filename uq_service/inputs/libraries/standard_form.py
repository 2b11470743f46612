"""A named distribution in SciPy's terms, and the study file's family that equals it."""

from dataclasses import dataclass, replace
from math import inf, isfinite, log, ulp
from typing import Any, Self

from uq_service.errors import InputError
from uq_service.inputs.families import BOUNDED_FAMILIES, RandomInput
from uq_service.inputs.family_marginal import FamilyMarginal

#: A parameter that has been through exp and log, or a sum, is this far from what was typed.
_ROUNDING_ULPS = 4


@dataclass(frozen=True)
class Form:
    """`scipy.stats.NAME(*shapes, loc, scale)`, cut to the range from `low` to `high`."""

    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0
    low: float = -inf
    high: float = inf

    def moved(self, shift: float, factor: float) -> Self | None:
        """That of `shift + factor * x`."""
        if factor < 0 and self.name == "norm":
            mirrored = replace(self, loc=-self.loc, low=-self.high, high=-self.low)
            return mirrored.moved(shift, -factor)
        if not factor > 0:
            return None
        loc, low, high = (shift + factor * at for at in (self.loc, self.low, self.high))
        return replace(self, loc=loc, scale=factor * self.scale, low=low, high=high)

    def cut(self, low: float, high: float) -> Self:
        return replace(self, low=max(low, self.low), high=min(high, self.high))

    @property
    def is_cut(self) -> bool:
        return isfinite(self.low) or isfinite(self.high)

    def frozen(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)(*self.shapes, loc=self.loc, scale=self.scale)

    def family_entry(self) -> dict[str, Any] | None:
        """The entry that a study file would have, if one of its families is just this."""
        if (found := self._family()) is None:
            return None
        family, parameters = found
        if self.is_cut and family in BOUNDED_FAMILIES:
            return None
        bounds = {"low": self.low, "high": self.high}
        parameters |= {key: _as_typed(at) for key, at in bounds.items() if isfinite(at)}
        entry = {"distribution": family} | {key: float(at) for key, at in parameters.items()}
        try:
            FamilyMarginal(RandomInput.read(entry))
        except InputError:
            return None
        return entry

    def _family(self) -> tuple[str, dict[str, float]] | None:
        loc, scale = self.loc, self.scale
        ends = {"low": loc, "high": _as_typed(loc + scale)}
        match self.name, self.shapes:
            case "norm", ():
                return "normal", {"mean": loc, "std": scale}
            case "gumbel_r", ():
                return "gumbel", {"location": loc, "scale": scale}
            case "uniform", ():
                return "uniform", ends
            case "triang", (peak,):
                return "triangular", {"low": loc, "mode": _as_typed(loc + peak * scale)} | ends
            case "beta", (alpha, beta):
                return "beta", {"alpha": alpha, "beta": beta} | ends
            case "lognorm", (log_std,) if not loc:
                return "lognormal", {"log_mean": _as_typed(log(scale)), "log_std": log_std}
            case "weibull_min", (shape,) if not loc:
                return "weibull", {"shape": shape, "scale": scale}
            case "gamma", (shape,) if not loc:
                return "gamma", {"shape": shape, "scale": _as_typed(scale)}
            case "expon", () if not loc:
                return "exponential", {"mean": _as_typed(scale)}
        return None


def _as_typed(value: float) -> float:
    """0.3 for 0.1 + 0.2."""
    typed = float(f"{value:.12g}")
    return typed if abs(typed - value) <= _ROUNDING_ULPS * ulp(value) else value
