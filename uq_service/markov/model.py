"""A chain as a model, whose outputs are its measures."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq_service.curves import batch_rows
from uq_service.markov.chain import Chain, Values
from uq_service.markov.derivatives import derivatives
from uq_service.markov.measures import Batch, Solver
from uq_service.models.protocol import Array, Model


class MarkovModel(Model):
    def __init__(
        self,
        chain: Chain,
        input_names: Sequence[str],
        units: Mapping[str, str] | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.chain = chain
        self.input_names = tuple(input_names)
        self.output_names = chain.columns
        self.units = dict(units or {})
        self.warnings = tuple(warnings)
        self.chunk_size = int(np.clip(200_000 // len(chain.source), 1, 8_192))
        if chain.durations:
            timed = any(measure.time for measure in chain.measures)
            self.chunk_size = min(self.chunk_size, 8 if timed else 512)
        if self.curves:
            self.chunk_size = batch_rows(len(self.output_names), self.chunk_size)
        # Remarks are a by-product of solving, so those of the latest points are kept.
        self._latest: tuple[Array, dict[str, int]] = (np.empty((0, 0)), {})

    def __call__(self, x: Array) -> Array:
        y, remarks = self._solve(x)
        self._latest = (x.copy(), remarks)
        return y

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        points, remarks = self._latest
        return remarks if np.array_equal(points, x) else self._solve(x)[1]

    def values(self, x: Array) -> Values:
        return dict(zip(self.input_names, np.ascontiguousarray(x.T), strict=True))

    def _solve(self, x: Array) -> tuple[Array, dict[str, int]]:
        measures = self.chain.measures
        y = np.full((len(measures), len(x)), np.nan)
        sound, remarks = np.ones(len(x), dtype=bool), {}
        values = self.values(x)
        for fault in self.chain.faults(values, len(x)):
            sound &= ~fault.points
            remarks[f"{fault.cause}, so the run failed"] = int(fault.points.sum())
        if sound.any():
            solver = Solver(
                self.chain,
                Batch.of(
                    self.chain, values if sound.all() else self.values(x[sound]), int(sound.sum())
                ),
            )
            with np.errstate(all="ignore"):
                y[:, sound] = solver.solve(solver.jumps(), range(len(measures)))
            remarks |= {note: int(points.sum()) for note, points in solver.notes.items()}
        for row, measure in zip(y, measures, strict=True):
            if measure.kind in ("probability_in", "stays_in"):
                np.minimum(row, 1.0, out=row)
        return y.T, {note: count for note, count in remarks.items() if count}

    def slopes(self, x: Array, column: int) -> tuple[Array, Array]:
        """The measures' derivatives by one input, and their errors; NaN at a kink or a jump."""
        result = np.full((2, len(x), len(self.output_names)), np.nan)
        sound = np.flatnonzero(self.chain.sound(self.values(x), len(x)))
        for first in range(0, len(sound), self.chunk_size):
            rows = sound[first : first + self.chunk_size]
            with np.errstate(all="ignore"):
                result[:, rows] = derivatives(
                    self.chain, self.values(x[rows]), self.input_names[column]
                )
        return result[0], result[1]
