"""`report.html`: one page that needs no other file and no network."""

import re
import warnings
from base64 import b64encode
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from uq_service.errors import InputError
from uq_service.report.answers import estimates, side_by_side
from uq_service.report.grids import blocks, cell_text, is_cut
from uq_service.report.run_folder import RunFolder, strict, write_whole


def write_report(run: RunFolder, target: Path | None = None) -> None:
    """Build the page from the run's files and from the pictures that are already drawn."""
    result, record = run.result(), run.record()
    study_file = _inside(run, record["sources"]["study"])
    page = templates().get_template("report.html.j2")
    text = page.render(
        result=result,
        record=record,
        study=record["study"],
        study_text=study_file.read_text(encoding="utf-8") if study_file.is_file() else "",
        run_name=run.path.name,
        estimates=estimates(result, record),
        overview=_overview(result, record),
        warnings=grouped_warnings(result),
        picture=lambda exhibit: embedded(_inside(run, exhibit["file"])),
    )
    write_whole(target or run.report, text)


def draw_pictures(run: RunFolder) -> list[str]:
    """Draw every picture of the run; return a warning for each that could not be drawn."""
    failures = []
    for exhibit in _pictures(run.result(), run.record()):
        try:
            draw(exhibit, _inside(run, exhibit["file"]))
        except Exception as error:  # no picture is worth the rest of the report
            failures.append(f"The picture {exhibit['file']} could not be drawn: {error}.")
    return failures


def draw(exhibit: Mapping[str, Any], path: Path) -> None:
    from matplotlib import rc_context

    from uq_service.report.charts import STYLE, draw_chart
    from uq_service.report.diagrams import draw_diagram

    path.parent.mkdir(parents=True, exist_ok=True)
    # Matplotlib warns of missing glyphs and empty axes, neither of which a user can mend.
    with rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        figure = (draw_diagram if exhibit["kind"] == "diagram" else draw_chart)(exhibit)
        figure.savefig(path, metadata={"Software": None})


def embedded(path: Path) -> str | None:
    """A picture as a data address."""
    return (
        f"data:image/png;base64,{b64encode(path.read_bytes()).decode()}" if path.exists() else None
    )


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
    environment = Environment(
        loader=PackageLoader("uq_service.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cell=cell_text, blocks=blocks, is_cut=is_cut)
    return environment


def _inside(run: RunFolder, name: str) -> Path:
    """A run may come from someone else, so its record cannot name files outside it."""
    path = (run.path / name).resolve()
    if not path.is_relative_to(run.path.resolve()):
        raise InputError(f"'{name}' lies outside the run's folder.", file=str(run.path))
    return path


def _overview(result: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any] | None:
    chart = side_by_side(estimates(result, record))
    return {"kind": "chart", "file": "side_by_side.png", **strict(chart)} if chart else None


def _pictures(result: Mapping[str, Any], record: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    if overview := _overview(result, record):
        yield overview
    for holder in (record, *record["steps"].values()):
        yield from (exhibit for exhibit in holder["exhibits"] if exhibit["kind"] != "table")
