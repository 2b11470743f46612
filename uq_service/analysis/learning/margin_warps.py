"""Changes to a margin that keep its sign, and may make it easier to fit."""

from dataclasses import dataclass

import numpy as np

from uq_service.models.protocol import Array
from .levels import SPREAD_OUT

WARPS = ("none", "soft", "hard", "ceiling", "floor", "ratio")
#: The hard warp bends this much nearer to the limit than the soft one, for steep margins.
_HARDER = 8
#: A ceiling lies this share of the runs' spread beyond the last, so that the logarithm is finite.
_HEADROOM = 0.1


@dataclass(frozen=True)
class Warp:
    """`asinh(g / scale)`, `log(1 + g / scale)` with the sign of g, or `g / scale`."""

    function: str
    scale: float

    @classmethod
    def named(cls, name: str, g: Array, zero: float) -> "Warp | None":
        """One of WARPS, sized to these margins; None where it does not apply.

        `zero` is the margin at which the compared quantity is 0, or 0 if that is not known.
        """
        first, largest = g[:SPREAD_OUT], float(abs(g).max())
        if name == "none":
            return cls("plain", largest)
        if name in ("soft", "hard"):
            usual = float(np.median(abs(first))) or largest
            return cls("asinh", usual if name == "soft" else usual / _HARDER)
        pole = zero
        if name != "ratio":
            side = 1 if name == "ceiling" else -1
            top = float((side * g).max())
            pole = side * (top + _HEADROOM * (top - float(np.median(side * first))))
            if top <= 0:
                return None
        with np.errstate(all="ignore"):
            return cls("log", -pole) if pole and (g / pole).max() < 1 - 1e-9 else None

    def __call__(self, g: Array) -> Array:
        if self.function == "log":
            return np.sign(self.scale) * np.log1p(g / self.scale)
        return np.arcsinh(g / self.scale) if self.function == "asinh" else g / self.scale

    def inverse(self, values: Array) -> Array:
        if self.function == "log":
            return self.scale * np.expm1(np.minimum(np.sign(self.scale) * values, 100))
        is_plain = self.function == "plain"
        return self.scale * (values if is_plain else np.sinh(np.clip(values, -100, 100)))

    def log_slope(self, g: Array) -> Array:
        if self.function == "log":
            return -np.log(abs(self.scale + g))
        return -np.log(np.hypot(self.scale, g * (self.function == "asinh")))


def bounded(g: Array) -> Array:
    """An infinite margin is taken as twice the largest finite one."""
    most = min(2 * float(abs(g[np.isfinite(g)]).max(initial=0)) or 1.0, 1e150)
    return np.clip(g, -most, most)
