"""A model as the analyses see it: counted, cut into chunks and run by an executor."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from uq_service.curves import Axis, batch_rows, check_held, curves_in
from uq_service.execution.campaign import Campaign
from uq_service.execution.executor import Executor, Item, Result, Workload
from uq_service.execution.seeds import Seeds
from uq_service.execution.tally import Tally
from uq_service.exhibits.wording import counted
from uq_service.formulas import FormulaSet
from uq_service.formulas.labels import Categories
from uq_service.models.external import ExternalModel
from uq_service.models.guarded import LOG_BYTES
from uq_service.models.protocol import Array, Model
from uq_service.progress import Progress, RunCount
from uq_service.streams import derive

_MOST_CAUSES_SHOWN = 5


class Evaluator:
    """Maps points `(n, inputs)` to the model's outputs followed by the `derived` ones.

    `seed` fixes the seeds that a stochastic model's runs are handed.
    """

    def __init__(
        self,
        model: Model,
        derived: FormulaSet | None = None,
        *,
        executor: Executor | None = None,
        progress: Progress | None = None,
        campaign: Campaign | None = None,
        seed: int = 0,
    ) -> None:
        self.model = model
        #: The labels of the inputs that are categories, for the events asked about.
        self.categories: Categories = {}
        self.derived = derived if derived and derived.names else None
        self.executor = executor or Executor()
        self.progress = progress or Progress()
        self.tally = Tally()
        self.seeds = Seeds(seed, stored=model.costly)
        #: Is handed a costly model's points and outputs while their batch is still running. They
        #: come in a fixed order, since the runs that end first are no fair sample.
        self.listener: Callable[[Array, Array], None] | None = None
        #: Whether the model only stands in for the study's own, so that it has no say in `report`.
        self.stand_in = False
        self._campaign = campaign
        self._runs = RunCount()
        self._external = isinstance(model, ExternalModel)
        self._expected = 0
        self._chunks = Workload()
        self._tasks = Workload()

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.model.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        """Empty for a plain callable until its first call."""
        return self.model.output_names + (self.derived.names if self.derived else ())

    @property
    def curves(self) -> dict[str, Axis]:
        """The axis of each output that is a curve, derived ones included."""
        axes = self.derived.axes if self.derived else {}
        units = {name: axis.unit for name, axis in axes.items() if axis.unit}
        return curves_in(self.output_names, {**units, **self.model.units})

    @property
    def calls(self) -> int:
        return self.tally.calls

    def runs(self) -> RunCount:
        """The count so far, which takes in the batch that is running."""
        if self._campaign and self.model.costly:
            return replace(self._runs, under_way=self._campaign.under_way)
        return RunCount(self.tally.calls, self.tally.failed)

    def expect(self, calls: int) -> None:
        """Announce about how many more points will be asked for."""
        self._expected = self.tally.calls + calls
        self.progress.expect(calls)

    def report(self, probability: float, interval: tuple[float, float] | None) -> None:
        """Announce the estimate so far, with its 95% interval if it has one."""
        if not self.stand_in:
            self.progress.estimate(probability, interval)

    def __call__(self, x: Array, seeds: Array | None = None) -> Array:
        """Batches given the same `seeds`, from `self.seeds.fresh`, share their noise by row."""
        if not len(x):
            return np.empty((0, len(self.output_names)))
        check_held(len(x), self.output_names)
        runs, stochastic = x, self.model.stochastic
        if stochastic:
            runs = self.seeds.attached(x, self.seeds.fresh(x) if seeds is None else seeds)
        if self._campaign and self.model.costly:
            expected = self._expected - self.tally.calls
            early = partial(self._hand_on, x) if self.listener else None
            y = self._campaign.evaluate(runs, self.tally, expected, self._advance, early)
        elif len(x) > self.model.chunk_size or self._external or stochastic or not self.tally.calls:
            y = self._in_chunks(runs)
        else:
            # A lone chunk gains nothing from workers, so only an evaluator's first is offered.
            y = _packed(self.model(x := _packed(x)))
            self.tally.calls += len(x)
            if remarks := self.model.remarks(x, y):
                self.tally.remarks.update(remarks)
            self.progress.advance(len(x))
        y = self._with_derived(x, y)
        if np.count_nonzero(failed := np.isnan(y)):
            self.tally.failed += int(failed.any(axis=1).sum())
        return y

    def stored(self) -> tuple[Array, Array] | None:
        """All the model's runs in the store, if it has one. They count as no call."""
        if not (self._campaign and self.model.costly):
            return None
        x, y = self._campaign.all_stored()
        return x, self._with_derived(x, y)

    def _with_derived(self, x: Array, y: Array) -> Array:
        if not self.derived:
            return y
        if len(x) <= (size := batch_rows(y.shape[1], len(x))) or not self.curves:
            return np.hstack([y, self.derived(np.hstack([x, y]))])
        # Piece by piece, because each whole copy of many curves is large.
        whole = np.empty((len(x), len(self.output_names)), order="F")
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            whole[rows] = self._with_derived(x[rows], y[rows])
        return whole

    def _advance(self, ended: RunCount) -> None:
        self._runs += ended
        self.progress.advance(ended.done)

    def _hand_on(self, x: Array, rows: list[int], y: Array) -> None:
        assert self.listener
        self.listener(x[rows], self._with_derived(x[rows], y))

    def _in_chunks(self, x: Array) -> Array:
        size = self.model.chunk_size
        # A plain callable's outputs are named by its first call, which must be made here.
        executor = self.executor if self.model.output_names else Executor()
        self._chunks.expected = (self._expected - self.tally.calls) / min(size, len(x))
        self._chunks.item_bytes = 8 * min(size, len(x)) * (x.shape[1] + len(self.output_names))
        chunks = [_packed(x)] if len(x) <= size else _Chunks(x, size)
        parts: list[Array] = []
        for part, tally in executor.map(_run_chunk, self.model, chunks, self._chunks):
            if not parts:
                check_held(len(x), self.output_names)
            parts.append(part)
            self._count(tally)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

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
        shared = (self.model, self.derived, task)
        numbered: Sequence[Any] = items
        if self.model.stochastic:
            numbered = _Seeded(items, self.seeds.branch())
        for result, tally in self.executor.map(_run_task, shared, numbered, self._tasks):
            self._count(tally)
            self._tasks.expected = (self._expected - self.tally.calls) / max(1, tally.calls)
            yield result

    def _count(self, tally: Tally) -> None:
        self.tally.add(tally)
        self.progress.advance(tally.calls)
        if self._campaign:
            self._campaign.review(tally, self.tally)
        elif tally.printed:
            self.tally.printed = (self.tally.printed + tally.printed)[-LOG_BYTES:]

    def warnings(self) -> list[str]:
        """What the model has to say of the points so far, failed runs included."""
        remarks = dict(self.tally.remarks)
        if (unexplained := self.tally.failed - self.tally.causes.total()) > 0:
            remarks["the run failed or an output is undefined"] = unexplained
        counted = [
            f"At {count:,} of {self.calls:,} points, {remark}."
            for remark, count in remarks.items()
            if count
        ]
        outliers = self._campaign.outliers(self.tally) if self._campaign else []
        return [*outliers, *self.model.warnings, *self._failures(), *counted]

    def _failures(self) -> list[str]:
        causes = self.tally.causes.most_common()
        sentences = []
        for cause, count in causes[:_MOST_CAUSES_SHOWN]:
            example = self.tally.examples[cause]
            sentence = f"At {count:,} of {self.calls:,} points, the run failed: {cause}."
            if example.message:
                sentence += f' One said: "{example.message}".'
            if campaign := self._campaign:
                log = campaign.log_of(example).relative_to(campaign.store.workspace)
                sentence += f" See {log} in the workspace."
            sentences.append(sentence)
        if others := sum(count for _, count in causes[_MOST_CAUSES_SHOWN:]):
            more = counted(others, "more point")
            sentences.append(f"At {more}, the run failed of other causes.")
        if causes and self._campaign and self.model.costly:
            sentences[-1] += " Failed runs are stored too; --retry-failed runs them again."
        return sentences


def _packed(array: Array) -> Array:
    """The array in a layout that pickling keeps, because rounding can depend on the layout."""
    return array if array.flags.forc else np.array(array, order="K")


class _Chunks(Sequence[Array]):
    def __init__(self, x: Array, size: int) -> None:
        self.x = x
        self.starts = range(0, len(x), size)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start = self.starts[index]
        return _packed(self.x[start : start + self.starts.step])


class _Seeded(Sequence[tuple[Any, int]]):
    """Items, each with the seed of its task."""

    def __init__(self, items: Sequence[Any], seed: int) -> None:
        self.items, self.seed = items, seed

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return self.items[index], derive(self.seed, index)


def _run_chunk(model: Model, x: Array) -> tuple[Array, Tally]:
    if isinstance(model, ExternalModel):
        batch = model.run(x)
        return batch.y, Tally.of(batch)
    if model.stochastic:
        x, seeds = _packed(x[:, :-1]), x[:, -1]
    y = _packed(model.draw(x, seeds) if model.stochastic else model(x))
    return y, Tally(calls=len(x), remarks=Counter(model.remarks(x, y)))


def _run_task(
    shared: tuple[Model, FormulaSet | None, Callable[[Evaluator, Any], Any]], item: Any
) -> tuple[Any, Tally]:
    model, derived, task = shared
    item, seed = item if model.stochastic else (item, 0)
    evaluator = Evaluator(model, derived, seed=seed)
    return task(evaluator, item), evaluator.tally
