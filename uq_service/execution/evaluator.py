"""A model as the analyses see it: counted, cut into chunks and run by an executor."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uq_service.execution.executor import Executor, Item, Result
from uq_service.formulas import FormulaSet
from uq_service.models.protocol import Array, Model
from uq_service.progress import Progress


@dataclass
class Tally:
    """What has been asked of a model."""

    calls: int = 0
    reused: int = 0
    failed: int = 0
    remarks: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Tally") -> None:
        self.calls += other.calls
        self.reused += other.reused
        self.failed += other.failed
        self.remarks.update(other.remarks)


class Evaluator:
    """Maps points `(n, inputs)` to the model's outputs followed by the `derived` ones."""

    def __init__(
        self,
        model: Model,
        derived: FormulaSet | None = None,
        *,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.model = model
        self.derived = derived if derived and derived.names else None
        self.executor = executor or Executor()
        self.progress = progress or Progress()
        self.tally = Tally()

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.model.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        """Empty for a plain callable until its first call."""
        return self.model.output_names + (self.derived.names if self.derived else ())

    @property
    def calls(self) -> int:
        return self.tally.calls

    def expect(self, calls: int) -> None:
        """Announce about how many more points will be asked for."""
        self.progress.expect(calls)

    def __call__(self, x: Array) -> Array:
        if not len(x):
            return np.empty((0, len(self.output_names)))
        size = self.model.chunk_size
        chunks = [x[start : start + size] for start in range(0, len(x), size)]
        parts = []
        for part, tally in self.executor.map(_run_chunk, self.model, chunks):
            parts.append(part)
            self._count(tally)
        y = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self.derived:
            y = np.hstack([y, self.derived(np.hstack([x, y]))])
        if (failed := np.isnan(y)).any():
            self.tally.failed += int(failed.any(axis=1).sum())
        return y

    def map(
        self, task: Callable[["Evaluator", Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield `task(evaluator, item)` in order, each run beside the model.

        This is for work that draws its own points and returns a small summary. The task must
        pickle, and depend on its item alone. A costly model's tasks stay in this process, and
        their points are spread over the workers instead.
        """
        if self.model.costly:
            yield from (task(self, item) for item in items)
            return
        for result, tally in self.executor.map(_run_task, (self.model, self.derived, task), items):
            self._count(tally)
            yield result

    def _count(self, tally: Tally) -> None:
        self.tally.add(tally)
        self.progress.advance(tally.calls)

    def warnings(self) -> list[str]:
        """What the model has to say of the points so far, failed runs included."""
        remarks = dict(self.tally.remarks)
        if self.tally.failed:
            remarks["the run failed or an output is undefined"] = self.tally.failed
        counted = [
            f"At {count:,} of {self.calls:,} points, {remark}."
            for remark, count in remarks.items()
            if count
        ]
        return [*self.model.warnings, *counted]


def _run_chunk(model: Model, x: Array) -> tuple[Array, Tally]:
    y = model(x)
    return y, Tally(calls=len(x), remarks=Counter(model.remarks(x, y)))


def _run_task(
    shared: tuple[Model, FormulaSet | None, Callable[[Evaluator, Any], Any]], item: Any
) -> tuple[Any, Tally]:
    model, derived, task = shared
    evaluator = Evaluator(model, derived)
    return task(evaluator, item), evaluator.tally
