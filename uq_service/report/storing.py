"""Exhibits to files and to the entries of `record.json`."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from uq_service.exhibits.kinds import Chart, Diagram, Table
from uq_service.report.run_folder import RunFolder, slug, strict
from uq_service.tables import write_csv

ROWS_SHOWN = 40


def store_exhibits(
    run: RunFolder, folder: Path, exhibits: Mapping[str, Table | Chart | Diagram]
) -> list[dict[str, Any]]:
    """Write the tables into `folder`, and describe every exhibit. Pictures are drawn later."""
    entries = []
    taken: set[str] = set()
    for name, exhibit in exhibits.items():
        stem, suffix = slug(name), ".csv" if isinstance(exhibit, Table) else ".png"
        while (stem + suffix).casefold() in taken:
            stem += "_"
        taken.add((stem + suffix).casefold())
        path = folder / (stem + suffix)
        entry = {
            "kind": type(exhibit).__name__.lower(),
            "file": path.relative_to(run.path).as_posix(),
        }
        if isinstance(exhibit, Table):
            folder.mkdir(parents=True, exist_ok=True)
            write_csv(path, exhibit.columns)
            entries.append(entry | _preview(exhibit))
        else:
            entries.append(entry | strict(exhibit))
    return entries


def _preview(table: Table) -> dict[str, Any]:
    columns = list(table.columns.values())
    rows = islice(zip(*columns, strict=True), ROWS_SHOWN if table.shown else 0)
    return {
        "title": table.title,
        "header": list(table.columns),
        "rows": [[_cell(cell) for cell in row] for row in rows],
        "size": len(columns[0]) if columns else 0,
    }


def _cell(cell: Any) -> Any:
    if isinstance(cell, float) and abs(cell) == float("inf"):
        return "∞" if cell > 0 else "-∞"
    return strict(cell) if cell is None or hasattr(cell, "real") else str(cell)
