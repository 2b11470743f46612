"""Exhibits to files and to the entries of `record.json`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uq_service.exhibits.kinds import Chart, Diagram, Table
from uq_service.exhibits.plain import described
from uq_service.report.run_folder import RunFolder, slug
from uq_service.tables import write_csv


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
        if isinstance(exhibit, Table):
            folder.mkdir(parents=True, exist_ok=True)
            write_csv(path, exhibit.columns)
        entries.append(described(exhibit) | {"file": path.relative_to(run.path).as_posix()})
    return entries
