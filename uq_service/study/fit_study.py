"""The study that fits a surrogate to a table, for `uq fit` and for the service's page."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, Literal

FitMethod = Literal["best_surrogate", "quadratic", "gp", "pce"]
#: The names of its steps.
RUNS, TEST, FIT = "runs", "test", "fit"
_LONGEST_NAME = 60


def fit_study(
    reading: Mapping[str, Any],
    fitting: Mapping[str, Any],
    *,
    seed: int = 0,
    test: Mapping[str, Any] | None = None,
    axes: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """`reading` and `test` are the options of `table` steps, and `fitting` those of the fit.

    An option that is None is left out. With no `fitting`, the study only reads.
    """
    steps = {
        RUNS: {"method": "table", **reading},
        TEST: test and {"method": "table", **test},
        FIT: fitting and {"method": None, "data": RUNS, "test": test and TEST, **fitting},
    }
    return {
        "name": f"fit-{PurePath(reading['file']).stem}"[:_LONGEST_NAME],
        "seed": seed,
        "steps": {
            step: {key: value for key, value in options.items() if value is not None}
            for step, options in steps.items()
            if options
        },
    } | ({"axes": axes} if axes else {})
