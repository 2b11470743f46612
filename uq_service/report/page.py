"""`report.html`: one page that needs no other file and no network."""

from pathlib import Path

from jinja2 import Environment

from uq_service.exhibits.html import data_address, environment
from uq_service.report.estimate_table import estimate_table
from uq_service.report.opening import opening
from uq_service.report.questions import RULE
from uq_service.report.run_folder import RunFolder, write_whole
from uq_service.report.warning_list import few_of_a_kind, grouped_warnings


def write_report(run: RunFolder, target: Path | None = None) -> None:
    """Build the page from the run's files and from the pictures that are already drawn."""
    result, record = run.result(), run.record()
    study_file = run.inside(record["sources"]["study"])
    found = opening(result, record)
    page = templates().get_template("report.html.j2")
    text = page.render(
        result=result,
        record=record,
        study=record["study"],
        study_text=study_file.read_text(encoding="utf-8") if study_file.is_file() else "",
        run_name=run.path.name,
        opening=found,
        compared=estimate_table(result, record),
        rule=RULE,
        anchors={name: f"step-{number}" for number, name in enumerate(result["steps"], 1)},
        warned=[name for name, step in result["steps"].items() if step["warnings"]],
        warnings=grouped_warnings(result, found["supporting"]),
        few_of_a_kind=few_of_a_kind,
        picture=lambda exhibit: embedded(run.inside(exhibit["file"])),
    )
    write_whole(target or run.report, text)


def embedded(path: Path) -> str | None:
    """A picture as a data address."""
    return data_address(path.read_bytes()) if path.exists() else None


def templates() -> Environment:
    return environment("uq_service.report")
