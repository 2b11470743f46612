"""A calibration in plain words."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from uq_service.exhibits.wording import Units, counted, listing
from uq_service.inputs import Marginal
from .estimates import Estimate, Mode
from .identified import Combination, Learnt
from .inferred import Check

ONE_VALUE = (
    "The posterior describes what is still unknown about one value of each parameter, shared by "
    "all the readings. It is not the scatter from part to part."
)
#: The table has the rest.
_MOST_SAID = 6
#: Beyond this correlation, one parameter explains four fifths of another's variance.
_TIED = 0.9
#: From here up, the zeros could not be counted.
_LONG = 1e7


def _stated(name: str, estimate: Estimate, units: Units, centre: float | None = None) -> str:
    # Two digits of the standard deviation are all that a posterior's samples support.
    low, high = (_rounded(end, estimate.std) for end in estimate.interval)
    middle = _rounded(estimate.mean if centre is None else centre, estimate.std)
    return f"{f'{middle} {units[name]}'.rstrip()} ({low} to {high})"


def _rounded(value: float, std: float) -> str:
    decimals = 1 - int(f"{std:e}".partition("e")[2]) if std else 15
    value = round(value, decimals) + 0.0
    return np.format_float_scientific(value, trim="-") if abs(value) >= _LONG else f"{value:.15g}"


def answer(
    posterior: Mapping[str, Estimate], readings: int, converged: bool, units: Units
) -> list[str]:
    each = [f"{name} = {_stated(name, found, units)}" for name, found in posterior.items()]
    opening = "Calibrated" if converged else "Not converged. So far, calibrated"
    return [f"{opening} to {counted(readings, 'reading')}, with 95% intervals: {listing(each)}."]


def learnt(
    identified: Mapping[str, Learnt],
    posterior: Mapping[str, Estimate],
    priors: Mapping[str, Marginal],
    combined: Sequence[Combination],
) -> list[str]:
    def having(kind: Learnt) -> list[str]:
        return [name for name, own in identified.items() if own == kind]

    said = []
    if names := having("fixed"):
        said.append(f"The data fix {listing(names)}.")
    if names := having("partly"):
        shares = [f"{posterior[name].std / priors[name].spread:.0%}" for name in names]
        said.append(
            f"The data only partly fix {listing(names)}: the standard deviation is "
            f"{listing(shares)} of the prior's."
        )
    for each in combined:
        found = ""
        if each.formula and each.mean is not None and each.std is not None:
            found = f": {each.formula} = {_rounded(each.mean, each.std)}, with a standard "
            found += f"deviation of {_rounded(each.std, each.std)}"
        said.append(
            f"The data fix {listing(each.parameters)} only in combination{found}. Their separate "
            "values rest on the priors."
        )
    if names := having("prior"):
        they = "it stays at its prior" if len(names) == 1 else "they stay at their priors"
        said.append(f"The data say next to nothing about {listing(names)}: {they}.")
    return said


def ties(
    correlation: Mapping[str, Mapping[str, float]], identified: Mapping[str, Learnt]
) -> list[str]:
    """Of parameters whose tie no other sentence gives."""
    names = [name for name, kind in identified.items() if kind in ("fixed", "partly")]
    pairs = [
        f"{a} with {b} ({correlation[a][b]:.3g})"
        for a, b in combinations(names, 2)
        if abs(correlation[a][b]) > _TIED
    ]
    advice = "Use them jointly, not by their separate intervals."
    return [f"Strongly correlated: {listing(pairs)}. {advice}"] if pairs else []


def modes(found: Sequence[Mode], identified: Mapping[str, Learnt], units: Units) -> list[str]:
    if len(found) < 2:
        return []
    names = [name for name, kind in identified.items() if kind == "modes"] or list(identified)
    places = [
        f"weight {mode.weight:.0%} at "
        + listing([f"{name} = {_stated(name, mode.posterior[name], units)}" for name in names])
        for mode in found[:_MOST_SAID]
    ]
    return [
        f"The posterior has {len(found)} separate modes: {'; '.join(places)}. The overall mean "
        "lies between them, and need not fit the data."
    ]


def noise(estimated: Mapping[str, Estimate], units: Units) -> list[str]:
    each = [f"{_stated(n, found, units, found.median)} for {n}" for n, found in estimated.items()]
    return [f"The noise's standard deviation is estimated at {listing(each)}."] if each else []


def match(matches: Mapping[str, bool]) -> list[str]:
    if missed := [name for name, matched in matches.items() if not matched]:
        return [f"The model cannot match the measurements of {listing(missed)}; see the warning."]
    return []


def held(values: Mapping[str, float | str], units: Units) -> list[str]:
    each = [f"{n} = {v if isinstance(v, str) else units.quantity(n, v)}" for n, v in values.items()]
    said = "Scattered inputs that are neither parameters nor conditions were held at"
    return [f"{said} {listing(each)}."] if each else []


def basis(check: Check | None, calls: int, earlier: int, stand_in: bool) -> str:
    runs = counted(calls, "run") + (f" and {counted(earlier, 'earlier one')}" if earlier else "")
    if stand_in:
        return f"This rests on {runs} of the surrogate that stands in for the model."
    if check is None:
        return f"The model itself was sampled, in {runs}."
    verdict = "passed" if check.passed else "did not pass"
    checked = f"It {verdict} a check at {counted(check.runs, 'fresh point')} of the posterior."
    return (
        f"This took {runs}, and rests on a surrogate whose error is counted in the posterior. "
        f"{checked if check.runs else 'No run was left to check it.'}"
    )
