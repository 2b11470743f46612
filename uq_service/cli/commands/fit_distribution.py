"""`uq fit-distribution`."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from uq_service.cli.commands import _table_flags as table_flags
from uq_service.errors import InputError

if TYPE_CHECKING:
    from uq_service.analysis.fitting.distribution_result import DistributionFit

Column = Annotated[str | None, Option(metavar="NAME", help="The values; needless if there is one.")]


def command(
    table: Annotated[Path, Argument(metavar="TABLE", help="A CSV, text or xlsx file.")],
    column: Column = None,
    distribution: Annotated[
        str, Option(metavar="FAMILY", help="Such as weibull; by default the best is chosen.")
    ] = "fit",
    failed: Annotated[
        str | None, Option(metavar="NAME", help="A column: 1 failed, 0 was still working.")
    ] = None,
    censored: Annotated[
        str | None, Option(metavar="NAME", help="Or a column: 1 was still working, 0 failed.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="NAME", help="A column of upper ends, for values in intervals.")
    ] = None,
    count: Annotated[
        str | None, Option(metavar="NAME", help="A column with the units in each row.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="NAME=TEXT", help="Keep only such rows.")
    ] = None,
    known: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A parameter that is known, as in shape=2 or shift=100."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the probability plot as this PNG file.")
    ] = None,
    sheet: table_flags.Sheet = None,
    decimal: table_flags.Decimal = None,
    encoding: table_flags.Encoding = None,
    header_row: table_flags.HeaderRow = None,
    columns: table_flags.Columns = None,
    as_json: Annotated[bool, Option("--json", help="Print the fit as JSON.")] = False,
) -> None:
    """Fit a distribution to measurements or lives, and print the line for a study."""
    from uq_service.analysis.fitting.distribution import fit_distribution
    from uq_service.exhibits.bars import show_doing
    from uq_service.exhibits.plain import described, strict

    if plot and (plot.suffix.lower() != ".png" or not plot.parent.is_dir()):
        raise InputError(f"cannot save to {plot}. Give --plot a .png file in an existing folder.")
    given = _pairs(known, "--known")
    if odd := set(given).difference(("shape", "std", "log_std", "scale", "shift")):
        raise InputError(f"--known takes shape, std, log_std, scale or shift, not '{odd.pop()}'.")
    options: dict[str, Any] = {"column": column, "failed": failed, "until": until, "count": count}
    options |= table_flags.table_format(sheet, decimal, encoding, header_row, columns)
    options |= {"censored": censored, "where": _pairs(where, "--where") or None, **given}
    try:
        with show_doing("fitting"):
            fit = fit_distribution(table.as_posix(), distribution, **options)
    except InputError as error:
        flags = (f"--known {key}" if key in given else f"--{key}" for key in error.key[:1])
        error.key = tuple(flag.replace("header_", "header-") for flag in flags if flag != "--data")
        raise
    if plot:
        from uq_service.exhibits.figures import png

        plot.write_bytes(png(described(fit.findings.exhibits["probability_plot"])) or b"")
    lines = _lines(fit, given)
    if as_json:
        said = {"summary": fit.summary, "warnings": fit.warnings, "line": lines[0]}
        print(json.dumps(strict({**fit.findings.fields, **said}), indent=2))
    else:
        _print(fit, lines, plot)


def _pairs(written: list[str] | None, flag: str) -> dict[str, str]:
    if any("=" not in each for each in written or ()):
        raise InputError(f"write {flag} with an equals sign, as in {flag} NAME=VALUE.")
    pairs = (each.partition("=") for each in written or ())
    return {name.strip(): value.strip() for name, _, value in pairs}


def _lines(fit: "DistributionFit", known: Mapping[str, str]) -> tuple[str, str]:
    """The input with its data, and by its numbers."""
    data = fit.choice.data
    name = re.sub(r"\W+", "_", data.name).strip("_")
    name = name if name.isidentifier() else f"x_{name}".rstrip("_")
    unit = {"unit": data.unit} if data.unit else {}
    fitted = {key: fit.entry[key] for key in ("distribution", "data")} | dict(data.columns or {})
    fitted |= {**fit.entry, **{key: float(value) for key, value in known.items()}}
    # Enough digits to show the scatter, however small it is beside the mean.
    best = fit.choice.best
    size = 1 if best.law.logarithmic else abs(best.location)
    digits = 6 + len(f"{size / best.spread / 100:.0f}") * (size > 100 * best.spread)
    numbers = {key: float(f"{value:.{digits}g}") for key, value in fit.parameters.items()}
    typed = {"distribution": fit.distribution, **numbers}
    return f"{_flow(name)}: {_flow(fitted | unit)}", f"{_flow(name)}: {_flow(typed | unit)}"


def _flow(value: Any) -> str:
    """YAML on one line. JSON's quotes keep any other text as text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(each)}" for key, each in value.items()) + "}"
    bare = isinstance(value, str) and re.fullmatch(r"[A-Za-z_/][\w./-]*", value)
    return value if bare and value.lower() not in ("true", "false", "null") else json.dumps(value)


def _print(fit: "DistributionFit", lines: tuple[str, str], plot: Path | None) -> None:
    from uq_service.cli.terminal import print_table, say
    from uq_service.exhibits.wording import plain

    for sentence in fit.summary:
        say(sentence)
    if len(ranking := fit.fields["ranking"]) > 1:
        print()
        rows = [
            (
                each["distribution"],
                f"{each['aic'] - ranking[0]['aic']:.1f}",
                "-" if each["p_value"] is None else f"{each['p_value']:.2g}",
                ", ".join(f"{key} {value:.6g}" for key, value in each["parameters"].items()),
            )
            for each in ranking
        ]
        print_table([("family", "AIC above the best", "p of fit", "parameters"), *rows])
    if fit.warnings:
        print("\nWarnings")
        for text in fit.warnings:
            say(text, indent="  ! ")
    print("\nPaste this under `inputs`, so that probabilities allow for the limited data:")
    print(plain(f"  {lines[0]}"))
    print("Or take the estimates as exact:")
    print(plain(f"  {lines[1]}"))
    if plot:
        print(plain(f"\nThe probability plot is in {plot}."))
