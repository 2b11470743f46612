"""The probability of several design points together."""

from math import nan, pi, sqrt

import numpy as np

from uq_service.models.protocol import Array
from .form_result import DesignPoint

#: Beyond so many standard deviations further, a normal density adds nothing to an integral.
_TAIL = 9
_TOLERANCE = 1e-8
#: A point with less than this share may go without its correction for curvature.
_MINOR = 0.01


def distinct(points: list[DesignPoint]) -> list[DesignPoint]:
    """The likeliest first, without those that lie deep beyond another one's tangent plane."""
    points = sorted(points, key=lambda point: point.reliability_index)
    return [
        point
        for i, point in enumerate(points)
        if not any(p.normal @ point.u > p.reliability_index + 1 for p in points[:i] if p.u.any())
        or point.reliability_index < 0
    ]


def added_shares(points: list[DesignPoint]) -> Array:
    """What each half-space adds to the union of those before it.

    Only its largest overlap with an earlier one is taken off (Ditlevsen's upper bound), which is
    exact for two points and close for rare events.
    """
    return np.array(
        [
            max(point.probability - max((_overlap(point, p) for p in points[:i]), default=0), 0)
            for i, point in enumerate(points)
        ]
    )


def _overlap(rarer: DesignPoint, other: DesignPoint) -> float:
    from scipy.integrate import quad
    from scipy.special import ndtr

    cosine = float(rarer.normal @ other.normal)
    sine = sqrt(max(1 - cosine**2, _TOLERANCE**2))

    def density(t: float) -> float:
        return np.exp(-t * t / 2) * ndtr((cosine * t - other.reliability_index) / sine)

    low = max(rarer.reliability_index, -_TAIL)
    found = quad(density, low, max(low, 0) + _TAIL, epsabs=0, epsrel=_TOLERANCE, full_output=True)
    return float(found[0]) / sqrt(2 * pi)


def system_sorm(points: list[DesignPoint], shares: Array) -> dict[str, float | None]:
    """Each point's share, corrected for its curvature."""
    totals: dict[str, float | None] = {}
    for name in ("breitung", "hohenbichler", "tvedt"):
        total = 0.0
        for point, share in zip(points, shares, strict=True):
            corrected = point.sorm[name] if point.sorm else None
            if corrected is not None and share:
                total += share * corrected / point.probability
            elif point.probability == 1 or share <= _MINOR * shares.sum():
                total += share
            else:
                total = nan
        totals[name] = None if np.isnan(total) else min(float(total), 1.0)
    return totals
