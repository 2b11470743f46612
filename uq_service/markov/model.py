"""A chain as a model, whose outputs are its measures."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from uq_service.curves import batch_rows
from uq_service.markov.chain import Chain, Fault, Flags, Measure, Values
from uq_service.markov.derivatives import derivatives
from uq_service.markov.measures import Batch, Solver
from uq_service.models.protocol import Array, Model

Faults = Callable[[Values, int], Iterator[Fault]]


class MeasuresModel(Model):
    """A point at which the chain or the system makes no sense is a failed run."""

    def __init__(
        self,
        measures: Sequence[Measure],
        faults: Faults,
        input_names: Sequence[str],
        units: Mapping[str, str] | None,
        warnings: Sequence[str],
    ) -> None:
        self.faults = faults
        self.input_names = tuple(input_names)
        self.output_names = tuple(each.output for each in measures)
        self.units = dict(units or {})
        self.warnings = tuple(warnings)
        self._chances = [each.kind in ("probability_in", "stays_in") for each in measures]
        # Remarks are a by-product of solving, so those of the latest points are kept.
        self._latest: tuple[Array, dict[str, int]] = (np.empty((0, 0)), {})

    @abstractmethod
    def solve(self, values: Values, size: int) -> tuple[Array, dict[str, int]]:
        """`(measures, points)` at points that have no fault, and the remarks."""

    def __call__(self, x: Array) -> Array:
        y, remarks = self._solve(x)
        self._latest = (x.copy(), remarks)
        return y

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        points, remarks = self._latest
        return remarks if np.array_equal(points, x) else self._solve(x)[1]

    def values(self, x: Array) -> Values:
        return dict(zip(self.input_names, np.ascontiguousarray(x.T), strict=True))

    def _sound(self, values: Values, size: int) -> tuple[Flags, dict[str, int]]:
        sound, remarks = np.ones(size, dtype=bool), {}
        for fault in self.faults(values, size):
            sound &= ~fault.points
            remarks[f"{fault.cause}, so the run failed"] = int(fault.points.sum())
        return sound, remarks

    def _solve(self, x: Array) -> tuple[Array, dict[str, int]]:
        y = np.full((len(self.output_names), len(x)), np.nan)
        values = self.values(x)
        sound, remarks = self._sound(values, len(x))
        if sound.any():
            with np.errstate(all="ignore"):
                values = values if sound.all() else self.values(x[sound])
                y[:, sound], notes = self.solve(values, int(sound.sum()))
            remarks |= notes
        y[self._chances] = np.minimum(y[self._chances], 1.0)
        return y.T, {note: count for note, count in remarks.items() if count}


class MarkovModel(MeasuresModel):
    """`faults` stands for the chain's own, if it was generated from something else."""

    def __init__(
        self,
        chain: Chain,
        input_names: Sequence[str],
        units: Mapping[str, str] | None = None,
        warnings: Sequence[str] = (),
        faults: Faults | None = None,
    ) -> None:
        super().__init__(chain.measures, faults or chain.faults, input_names, units, warnings)
        self.chain = chain
        self.chunk_size = int(np.clip(200_000 // len(chain.source), 1, 8_192))
        if chain.durations:
            timed = any(measure.time for measure in chain.measures)
            self.chunk_size = min(self.chunk_size, 8 if timed else 512)
        if self.curves:
            self.chunk_size = batch_rows(len(self.output_names), self.chunk_size)

    def solve(self, values: Values, size: int) -> tuple[Array, dict[str, int]]:
        solver = Solver(self.chain, Batch.of(self.chain, values, size))
        y = solver.solve(solver.jumps(), range(len(self.output_names)))
        return y, {note: int(points.sum()) for note, points in solver.notes.items()}

    def slopes(self, x: Array, column: int) -> tuple[Array, Array]:
        """The measures' derivatives by one input, and their errors; NaN at a kink or a jump."""
        result = np.full((2, len(x), len(self.output_names)), np.nan)
        sound = np.flatnonzero(self._sound(self.values(x), len(x))[0])
        for first in range(0, len(sound), self.chunk_size):
            rows = sound[first : first + self.chunk_size]
            with np.errstate(all="ignore"):
                result[:, rows] = derivatives(
                    self.chain, self.values(x[rows]), self.input_names[column]
                )
        return result[0], result[1]
