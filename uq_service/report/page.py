"""`report.html`: one page that needs no other file and no network."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment

from uq_service.exhibits.html import data_address, environment
from uq_service.report.answers import estimates, overview, unfit_designs
from uq_service.report.run_folder import RunFolder, write_whole


def write_report(run: RunFolder, target: Path | None = None) -> None:
    """Build the page from the run's files and from the pictures that are already drawn."""
    result, record = run.result(), run.record()
    study_file = run.inside(record["sources"]["study"])
    page = templates().get_template("report.html.j2")
    text = page.render(
        result=result,
        record=record,
        study=record["study"],
        study_text=study_file.read_text(encoding="utf-8") if study_file.is_file() else "",
        run_name=run.path.name,
        estimates=estimates(result, record),
        unfit_designs=unfit_designs(result),
        overview=overview(result, record),
        warnings=grouped_warnings(result),
        picture=lambda exhibit: embedded(run.inside(exhibit["file"])),
    )
    write_whole(target or run.report, text)


def embedded(path: Path) -> str | None:
    """A picture as a data address."""
    return data_address(path.read_bytes()) if path.exists() else None


def grouped_warnings(result: Mapping[str, Any]) -> dict[str, list[str]]:
    """Each distinct warning, with the steps that gave it; counts of points go with the steps."""
    grouped: dict[str, list[str]] = {text: [] for text in result["warnings"]}
    for name, step in result["steps"].items():
        for text in step["warnings"]:
            if counted := re.fullmatch(r"At ([\d,]+ of [\d,]+) points, (.*)", text, re.DOTALL):
                where = f"{name} ({counted[1]})"
                grouped.setdefault(f"At some points, {counted[2]}", []).append(where)
            else:
                grouped.setdefault(text, []).append(name)
    return grouped


def templates() -> Environment:
    return environment("uq_service.report")
