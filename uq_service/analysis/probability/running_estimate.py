"""Monte Carlo's estimate so far, for whoever watches the study."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from uq_service.analysis.problem import margins
from uq_service.events import Event
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from .estimate import binomial_interval
from .limit_state import settle, undecided


def report_counts(model: Evaluator, size: int, inside: int, unknown: int) -> None:
    """The interval spans both readings of the `unknown` points, at which runs failed."""
    low, high = binomial_interval(inside, size)
    if unknown:
        high = binomial_interval(inside + unknown, size)[1]
    model.report(inside / size, (low, high))


@contextmanager
def reporting_each_run(model: Evaluator, event: Event | None) -> Iterator[None]:
    """A costly model's whole sample may be one batch, so its runs are counted as they end."""
    size = inside = unknown = 0

    def count(x: Array, y: Array) -> None:
        nonlocal size, inside, unknown
        assert event
        margin = margins(event, model, x, y)
        size += len(x)
        inside += int(np.count_nonzero(event.combine(settle(margin)) <= 0))
        unknown += int(np.count_nonzero(undecided(event, margin)))
        report_counts(model, size, inside, unknown)

    model.listener = count if event else None
    try:
        yield
    finally:
        model.listener = None
