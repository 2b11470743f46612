"""`uq fit`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.commands import _table_flags as table_flags
from uq_service.errors import InputError

_FLAGS = ("inputs", "outputs", "register", "sheet", "decimal", "encoding", "header_row", "columns")


def command(
    table: Annotated[Path, Argument(metavar="TABLE", help="Runs, in a CSV, text or xlsx file.")],
    more_outputs: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    outputs: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Comma-separated columns to fit; by default the last."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Comma-separated input columns; by default the others."),
    ] = None,
    method: Annotated[
        Literal["best_surrogate", "quadratic", "gp", "pce"], Option(help="What to fit.")
    ] = "best_surrogate",
    test: Annotated[
        Path | None, Option(metavar="TABLE", help="Further runs to test the fit on.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Where to save it; by default TABLE's name + .surrogate.json."),
    ] = None,
    register: Annotated[
        str | None, Option(metavar="NAME", help="Register it in MLflow under this name.")
    ] = None,
    sheet: table_flags.Sheet = None,
    decimal: table_flags.Decimal = None,
    encoding: table_flags.Encoding = None,
    header_row: table_flags.HeaderRow = None,
    columns: table_flags.Columns = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Fixes the folds and restarts.")] = 0,
    as_json: flags.Json = False,
    workspace: flags.Workspace = flags.DEFAULT_WORKSPACE,
    tracking_uri: flags.TrackingUri = None,
    no_tracking: flags.NoTracking = False,
) -> None:
    """Fit and validate a surrogate from a table of runs, with no study file."""
    from uq_service.cli.running import run_and_print
    from uq_service.execution.session import ExecutionSettings
    from uq_service.exhibits.wording import plain
    from uq_service.models.surrogate import SUFFIX
    from uq_service.tracking.tracker import tracking_address

    if more_outputs and (inputs or columns or not outputs):
        raise InputError(
            f"it is not clear what '{more_outputs[0]}' belongs to. Separate names with commas, "
            "as in --outputs lift,drag."
        )
    if register and no_tracking:
        raise InputError("--register needs MLflow. Remove --no-tracking.")
    out = out or Path(table.stem + SUFFIX)
    if out.is_dir() or not out.parent.is_dir() or (out.exists() and out.suffix != ".json"):
        raise InputError(f"cannot save to {out}. Give --out a .json file in an existing folder.")
    reading = {
        "method": "table",
        "inputs": table_flags.names(inputs),
        "outputs": table_flags.names([*(outputs or ()), *(more_outputs or ())]),
        **table_flags.table_format(sheet, decimal, encoding, header_row, columns),
    }
    steps: dict[str, dict[str, Any]] = {"runs": {**reading, "file": str(table)}}
    if test:
        steps["test"] = {**reading, "file": str(test)}
    steps["fit"] = {"method": method, "data": "runs", "test": test and "test", "register": register}
    tracking = tracking_address(tracking_uri, enabled=not no_tracking)
    study = _load(f"fit-{table.stem}"[:60], seed, steps)
    run = run_and_print(
        study, ExecutionSettings(workspace.resolve(), "off"), tracking, as_json=as_json
    )
    out.write_bytes((run.step_folder("fit") / f"model{SUFFIX}").read_bytes())
    print(plain(f"  Saved   {out}"), file=sys.stderr if as_json else sys.stdout)


def _load(name: str, seed: int, steps: dict[str, dict[str, Any]]) -> Any:
    """The study, with its errors pointing at flags instead of a file that the user never wrote."""
    from uq_service.study.loader import load_study

    written = {
        step: {key: value for key, value in options.items() if value is not None}
        for step, options in steps.items()
    }
    try:
        return load_study({"name": name, "seed": seed, "steps": written})
    except InputError as error:
        error.key = tuple(f"--{key}".replace("_", "-") for key in error.key[2:3] if key in _FLAGS)
        raise
