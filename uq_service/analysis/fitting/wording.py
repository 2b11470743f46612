"""A validation as result fields, and in words."""

from math import ceil, isfinite, log10
from typing import Any

from surrogates.validation import Validation
from uq_service.exhibits.wording import defined


def q2_text(q2: float | None) -> str:
    """Q² with enough digits to show how far it is from one."""
    if q2 is None or not isfinite(q2):
        return "undefined"
    if 1 - 1e-8 < q2 < 1:
        return "above 0.99999999"
    return f"{q2:.{min(8, max(3, 1 + ceil(-log10(max(1 - q2, 1e-9)))))}f}"


def figures(validation: Validation) -> dict[str, Any]:
    interval = validation.q2_interval
    return {
        "q2": defined(validation.q2),
        "q2_interval": list(interval) if isfinite(interval[0]) else None,
        "rmse": defined(validation.rmse),
        "max_error": defined(validation.max_error),
        **({} if validation.limits is None else {"coverage": defined(validation.coverage)}),
        "size": len(validation.observed),
        "scheme": validation.scheme,
    }


def in_words(validation: Validation, unit: str) -> str:
    if not isfinite(validation.rmse):
        return "its error is unknown"
    words = (
        f"Q² {q2_text(validation.q2)}, RMSE {validation.rmse:.3g}{unit}, "
        f"largest error {validation.max_error:.3g}{unit}"
    )
    if validation.limits is not None:
        words += f", {validation.coverage:.0%} inside the 95% band"
    return words
