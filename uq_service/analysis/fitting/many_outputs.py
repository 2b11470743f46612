"""A surrogate of many outputs: how they fare together, and which fit worst."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surrogates.fitted import POOR_Q2
from uq_service.exhibits.kinds import Findings
from uq_service.exhibits.many import MOST_ROWS, WORST, are_many, heat_map, led_by_worst, worst_first
from uq_service.exhibits.wording import listing, q2_text
from uq_service.models.protocol import Array

_FIFTHS = ["lowest fifth", "second", "middle", "fourth", "highest fifth"]


def lowest_q2s(own: Mapping[str, Any], tested: Mapping[str, Any]) -> dict[str, float]:
    """By output, the lower of its cross-validated and its tested Q²."""
    return {name: float(np.fmin(cv.q2, tested.get(name, cv).q2)) for name, cv in own.items()}


def worst_fitted(own: Mapping[str, Any], tested: Mapping[str, Any]) -> list[str]:
    return worst_first({name: -q2 for name, q2 in lowest_q2s(own, tested).items()})


def shortened(found: Findings, own: Mapping[str, Any], tested: Mapping[str, Any]) -> Findings:
    """`own` and `tested` hold the validations by output."""
    if not are_many(own):
        return found
    q2, ranked = lowest_q2s(own, tested), worst_fitted(own, tested)
    opening = f"{len(own):,} outputs were fitted"
    if known := [q2[name] for name in ranked if np.isfinite(q2[name])]:
        poor = sum(each < POOR_Q2 for each in known)
        opening += f", and {f'{poor:,}' if poor else 'none'} {'fit' if poor > 1 else 'fits'} poorly"
        worst = [f"{name} ({q2_text(q2[name])})" for name in ranked[: min(WORST, poor) or 1]]
        opening += f" (Q² under {POOR_Q2}). Q² is lowest for {listing(worst)}; "
        opening += f"the median is {q2_text(float(np.median(known)))}"
    if unknown := len(own) - len(known):
        opening += f". For {unknown:,}, Q² is undefined"
    rows = {
        name: _errors_by_fifth(own[name]) if rank < MOST_ROWS else ()
        for rank, name in enumerate(ranked)
    }
    chart = heat_map(
        "Where each output is missed, the worst first",
        rows,
        _FIFTHS,
        "cross-validated RMSE, as a share of the output's standard deviation",
        "The columns are the fifths of each output's own values. A dark end is a tail that the "
        "surrogate misses.",
    )
    found = Findings(exhibits={"errors_by_output": chart}) + found
    return led_by_worst(found, ranked, f"{opening}.")


def _errors_by_fifth(cv: Any) -> Array:
    if not np.isfinite(cv.q2):
        return np.full(len(_FIFTHS), np.nan)
    errors = (cv.observed - cv.predicted).ravel()[np.argsort(cv.observed, axis=None)]
    parts = [part[np.isfinite(part)] for part in np.array_split(errors, len(_FIFTHS))]
    squares = [np.square(part).mean() if len(part) else np.nan for part in parts]
    return np.sqrt(np.array(squares) / cv.observed.var(axis=0).mean())
