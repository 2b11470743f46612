"""Watches a solver's runs for outliers, and holds on to a folder in which to see their cause."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uq_service.curves import grouped
from uq_service.execution.outliers import FAR, Unusual, far_rows, nearest, sizes
from uq_service.execution.points import DOUBLE, StoredPoints
from uq_service.execution.single import as_stored, nominal_run
from uq_service.execution.store import Run, Store, outputs_of, run_name
from uq_service.models.external import ExternalModel
from uq_service.models.protocol import Array

#: Folders can be large.
_MOST_HELD = 10
_MOST_OUTPUTS_NAMED = 3


class Lookout:
    """Which runs are odd is known only later, so a folder of each kind is held until `close`."""

    def __init__(self, model: ExternalModel, store: Store, nominal: Array) -> None:
        self._model, self._store = model, store
        self._points = StoredPoints(model.simulator)
        self._nominal = nominal
        self.nominal_point = as_stored(model, nominal_run(model, nominal))
        outputs = grouped(model.output_names).values()
        self._names = [f"the peak of '{o.name}'" if o.axis else f"'{o.name}'" for o in outputs]
        self._starts = tuple(each.start for each in outputs) if model.curves else ()
        self.unusual = Unusual(None)
        self._runs: dict[bytes, Run] = {}
        self._held: dict[bytes, Path] = {}
        self._kinds: set[bytes] = set()
        self._advised = False

    def notice(self, run: Run) -> None:
        if run.outputs is not None:
            self._runs[run.point] = run
            if self.unusual.usual is None or run.point == self.nominal_point:
                self.unusual = Unusual(np.frombuffer(run.outputs, DOUBLE), self._starts)

    def advice(self, coming: Sequence[bytes]) -> str | None:
        """Given once, if these runs are to be made with no nominal run to compare them with."""
        point = self.nominal_point
        if self._advised or not coming or point in self._runs or point in coming:
            return None
        self._advised = True
        return (
            "With no run at the nominal inputs, a fault that all runs share cannot show. "
            "`uq try STUDY` makes one, even while this study runs."
        )

    def hold(self, point: bytes, y: Array, folder: Path) -> None:
        """Take over a successful run's folder, which is deleted unless it is the first such."""
        kind = b"" if self.unusual.usual is None else self.unusual.sides(y).tobytes()
        if self.unusual(y) and kind not in self._kinds and len(self._held) < _MOST_HELD:
            self._kinds.add(kind)
            self._held[point] = folder
        else:
            shutil.rmtree(folder, ignore_errors=True)

    def warnings(self, points: Sequence[bytes]) -> list[str]:
        """About these of the runs; the folders that they name are kept."""
        runs = [self._runs[point] for point in points if point in self._runs]
        if not runs:
            return []
        known = sorted(self._runs.values(), key=lambda run: run.point)
        usual = known[nearest(self._inputs(known), self._nominal)]
        x0 = self._inputs([usual])[0]
        y0, *y = sizes(outputs_of([usual, *runs], self._width), self._starts)
        exact = np.array_equal(x0, self._nominal)
        which = "the nominal run" if exact else "the run nearest the nominal inputs"
        sentences = []
        for column, rows in far_rows(self._inputs(runs), np.array(y), self._nominal, y0):
            row = next((row for row in rows if self._folder(runs[row])), rows[0])
            sentences.append(
                f"At {len(rows):,} of {len(points):,} points, {self._names[column]} "
                f"is {FAR:,.0f} times or more from its {y0[column]:.6g} in {which}: the solver may "
                f"have misread its input, or its output was misread. One run gave "
                f"{y[row][column]:.6g}; {self._pointer(runs[row])}."
                + ("" if exact else " Compare the nominal run, which `uq try` makes.")
            )
            if len(sentences) == _MOST_OUTPUTS_NAMED:
                break
        return sentences

    def close(self) -> None:
        while self._held:
            shutil.rmtree(self._held.popitem()[1], ignore_errors=True)

    @property
    def _width(self) -> int:
        return len(self._model.output_names)

    def _inputs(self, runs: Sequence[Run]) -> Array:
        """Without the seed that a point may end in."""
        return self._points.decoded([run.point for run in runs])[:, : len(self._nominal)]

    def _folder(self, run: Run) -> Path | None:
        folder = self._held.get(run.point) or self._store.folder_of(self._model.key, run)
        return folder if folder and folder.is_dir() else None

    def _pointer(self, run: Run) -> str:
        if (folder := self._folder(run)) is None:
            return f"`uq try STUDY --run {run_name(run.point)}` makes it again and shows its files"
        if self._held.pop(run.point, None):
            self._runs[run.point] = run._replace(folder=folder.name)
            self._store.note_folder(self._model.key, run.point, folder.name)
        return f"its files are in {folder.relative_to(self._store.workspace)} in the workspace"
