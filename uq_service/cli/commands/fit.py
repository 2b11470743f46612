"""`uq fit`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from uq_service.cli import flags
from uq_service.cli.commands import _table_flags as table_flags
from uq_service.errors import InputError
from uq_service.study.fit_study import FIT, RUNS, FitMethod, fit_study

if TYPE_CHECKING:
    from uq_service.study.loader import Study
    from uq_service.study.methods.table import Reading

_FLAGS = (
    *("inputs", "outputs", "categories", "along", "failed_value", "transform", "register"),
    *("sheet", "decimal", "encoding", "header_row", "columns"),
)
_KEY = re.compile(rf"`({'|'.join(_FLAGS)})(?::( [^`]+))?`")


def command(
    table: Annotated[Path, Argument(metavar="TABLE", help="Runs, in a CSV, text or xlsx file.")],
    more_outputs: Annotated[
        list[str] | None,
        Argument(metavar="[OUTPUTS]", help="A second file that holds the outputs, row for row."),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Comma-separated columns to fit; by default the last."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Comma-separated input columns; by default the others."),
    ] = None,
    categories: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES", help="Inputs whose cells are labels, though they look like numbers."
        ),
    ] = None,
    along: Annotated[
        str | None,
        Option(metavar="NAME", help="The column of steps, where a run's curve has a row for each."),
    ] = None,
    failed_value: Annotated[
        float | None, Option(metavar="VALUE", help="An output of this value marks a failed run.")
    ] = None,
    method: Annotated[FitMethod, Option(help="What to fit.")] = "best_surrogate",
    transform: Annotated[
        Literal["auto", "log", "none"] | None,
        Option(help="Whether to fit logarithms; by default auto, but none for a quadratic."),
    ] = None,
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
    from uq_service.tracking.tracker import preparing, tracking_address

    # A word after the table is the file of outputs, or else one more name for --outputs.
    words = [*(outputs or ()), *(more_outputs or ())]
    files = [word for word in words if "." in Path(word).name and Path(word).is_file()][:1]
    files = files or (
        [] if outputs else [word for word in words[:1] if Path(word).suffix or Path(word).is_file()]
    )
    more_outputs = [word for word in more_outputs or () if word not in files]
    if more_outputs and (inputs or columns or categories or not outputs):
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
        "inputs": table_flags.names(inputs),
        "outputs": table_flags.names([word for word in words if word not in files]),
        "categories": table_flags.names(categories),
        "along": along,
        "failed_value": failed_value,
        **table_flags.table_format(sheet, decimal, encoding, header_row, columns),
    }
    runs = {**reading, "file": str(table), "outputs_file": files[0] if files else None}
    tested, axes = None, {}
    if test:
        # A few rows must not be left to choose other columns than the many did.
        first = _reading(_load(fit_study(runs, {}, seed=seed)))
        for axis in first.runs.curves.values():
            axes[axis.name] = {"values": axis.values.tolist(), "unit": axis.unit}
        tested = reading | {
            "file": str(test),
            "inputs": first.inputs,
            "outputs": first.outputs,
            "categories": list(first.runs.categories),
        }
    fitting = {"method": method, "register": register, "transform": transform}
    tracking = tracking_address(tracking_uri, enabled=not no_tracking)
    study = _load(fit_study(runs, fitting, seed=seed, test=tested, axes=axes))
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        _announce(_reading(study))
    with preparing(workspace, tracking) as tracker, _in_flags():
        settings = ExecutionSettings(workspace.resolve(), "off")
        run = run_and_print(study, settings, tracker, as_json=as_json)
    out.write_bytes((run.step_folder(FIT) / f"model{SUFFIX}").read_bytes())
    print(plain(f"  Saved   {out}"), file=sys.stderr if as_json else sys.stdout)


def _reading(study: "Study") -> "Reading":
    from uq_service.study.methods.table import Method

    step = study.steps[RUNS]
    assert isinstance(step, Method)
    return step.reading(study.plan)


def _announce(reading: "Reading") -> None:
    """Which columns were taken for what, before any time goes into a fit of the wrong ones."""
    from uq_service.cli.terminal import say
    from uq_service.exhibits.wording import Units, counted, listing

    runs, units = reading.runs, Units(reading.runs.units)
    units |= {name: listing(labels) for name, labels in runs.categories.items()}
    over = {name: f" over {axis}" for name, axis in runs.curves.items()}
    say(f"{counted(len(runs.x), 'run')} in {' and '.join(dict.fromkeys(reading.files))}")
    for title, names in (
        ("Outputs", (units.label(name) + over.get(name, "") for name in reading.outputs)),
        ("Inputs", map(units.label, runs.input_names)),
        ("Left out", (f"{name} ({why})" for name, why in reading.left_out.items())),
    ):
        if text := ", ".join(names):
            say(text, indent=f"  {title:10}")
    sys.stdout.flush()


def _load(study: dict[str, Any]) -> "Study":
    from uq_service.exhibits.bars import show_doing
    from uq_service.study.loader import load_study

    with _in_flags(), show_doing("reading the runs"):
        return load_study(study)


@contextmanager
def _in_flags() -> Iterator[None]:
    """Errors point at flags, instead of at a study file that the user never wrote."""
    try:
        yield
    except InputError as error:
        error.key = tuple(_flag(key) for key in error.key[2:3] if key in _FLAGS)
        error.message = _KEY.sub(lambda key: _flag(key[1]) + (key[2] or ""), error.message)
        raise


def _flag(key: object) -> str:
    return f"--{key}".replace("_", "-")
