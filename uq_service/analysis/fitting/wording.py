"""A validation as result fields, and in words."""

from math import isfinite
from typing import Any

from surrogates.validation import Validation
from uq_service.exhibits.wording import defined, q2_text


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
