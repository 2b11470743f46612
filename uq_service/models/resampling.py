"""From a solver's own steps to the values of an axis."""

import numpy as np

from uq_service.curves import Axis
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array
from uq_service.tables.names import may_differ_in_unit, same_unit

#: Steps that are summed in single precision, or cut off at six digits, miss by this share.
_ROUNDING = 1e-5
#: A step may also be the axis's end as printed with so many significant digits.
_PRINTED_DIGITS = (4, 5)
#: A solver may print nothing at 0, but only after a tiny first step, as ngspice does with `uic`.
#: This share of the axis is excused there.
_FIRST_STEP = 2.5e-4
#: But only for a curve that moves by less than this share of its range in an equal stretch.
_FIRST_MOVE = 0.01
#: However coarse the printing, no more than this share of the axis's nearest step is excused.
_MOST_OF_A_STEP = 0.5
#: Summed steps may pass the place of a switch by this share of the axis's shortest step.
_SAME_PLACE = 1e-9
#: An axis is too coarse if it cuts this share of a curve's range off its peak or its trough.
_MISSED = 0.02
#: The units of time, by their spellings without a final s.
_TIMES = {
    spelling: spellings[0]
    for spellings in (
        ("s", "sec", "second"),
        ("ms", "msec", "millisecond"),
        ("min", "minute"),
        ("h", "hr", "hour"),
        ("d", "day"),
    )
    for spelling in spellings
}


def _spelt_short(unit: str) -> str:
    return _TIMES.get(unit.casefold().removesuffix("s") if len(unit) > 2 else unit, unit)


def units_agree(one: str, other: str) -> bool:
    """Whether two units are surely one, as s and sec are, or either is not stated."""
    return not (one and other) or same_unit(_spelt_short(one), _spelt_short(other))


def units_differ(one: str, other: str) -> bool:
    """Whether two units surely differ, as s does from ms and from min, but not from sec."""
    one, other = _spelt_short(one), _spelt_short(other)
    if units_agree(one, other):
        return False
    return {one, other} <= {*_TIMES.values()} or not may_differ_in_unit(
        f"x [{one}]", f"x [{other}]"
    )


def on_axis(
    name: str,
    steps: Array | None,
    values: Array,
    axis: Axis,
    remarks: list[str],
    *,
    held: bool = False,
) -> Array:
    """One run's curve. Without `steps` it must be on the axis already. Doubts join `remarks`."""
    if steps is None:
        if len(values) != len(axis):
            raise RunFailed(
                f"'{name}' has too {'few' if len(values) < len(axis) else 'many'} values",
                f"It has {len(values):,}, for {axis}. If they lie at the solver's own steps, give "
                "those too, and name them with `along`.",
            )
        return values
    curve = resampled(name, steps, values, axis, held=held)
    seen = np.append(curve, values[(steps > axis.values[0]) & (steps < axis.values[-1])])
    if max(seen.max() - curve.max(), curve.min() - seen.min()) > _MISSED * np.ptp(seen):
        remarks.append(
            f"a peak or trough of '{name}' falls between two values of the axis {axis.name}, and "
            f"over {_MISSED:.0%} of its range is lost; give the axis more values"
        )
    return curve


def resampled(name: str, steps: Array, values: Array, axis: Axis, *, held: bool = False) -> Array:
    """The curve `name` on the axis: straight between the `steps`, or `held` from each.

    The steps may rise or fall. Where one is repeated the curve jumps, and has the later value.
    """
    if len(steps) != len(values):
        raise RunFailed(
            f"'{name}' and its steps differ in length",
            f"It has {len(values):,} values for {len(steps):,} steps.",
        )
    if not len(steps):
        raise RunFailed(f"'{name}' has no values")
    if not np.isfinite(steps).all():
        raise RunFailed(f"a step of '{name}' is NaN or infinite")
    falling = steps[-1] < steps[0] and (np.diff(steps) <= 0).all()
    if falling:
        steps, values = steps[::-1], values[::-1]
    for at in np.flatnonzero(np.diff(steps) < 0):
        raise RunFailed(
            f"the steps of '{name}' turn back",
            f"{steps[at + 1]:.9g} follows {steps[at]:.9g}, at step {at + 2:,}. That may be a "
            "restart, a rejected step or a second sweep: give one pass, in order.",
        )
    _require_whole(name, steps, axis, falling=bool(falling))
    places = np.clip(axis.values, steps[0], steps[-1])
    same = _SAME_PLACE * np.diff(axis.values).min()
    before = np.searchsorted(steps, places + same, side="right") - 1
    after = np.minimum(before + 1, len(steps) - 1)
    with np.errstate(all="ignore"):
        share = (places - steps[before]) / (steps[after] - steps[before])
        between = values[before] + share * (values[after] - values[before])
    curve = np.where(held | (places <= steps[before] + same), values[before], between)
    # A solver that broke down between two values of the axis has still broken down.
    if not (np.isfinite(values[before[0] : before[-1]]).all() and np.isfinite(curve).all()):
        raise RunFailed(f"'{name}' is NaN or infinite")
    if not axis.values[0] and steps[0] > same:
        moved = np.interp(2 * steps[0], steps, values) - values[0]
        if abs(moved) > max(_FIRST_MOVE * np.ptp(curve), _ROUNDING * abs(values[0])):
            raise RunFailed(
                f"'{name}' starts late",
                f"Its first step is at {steps[0]:.9g}, and it is too steep there to stand for 0. "
                f"A curve is never extrapolated: start the axis {axis.name} later.",
            )
    return curve


def _require_whole(name: str, steps: Array, axis: Axis, *, falling: bool) -> None:
    places = axis.values
    for at, inner, outward in ((0, 1, -1), (-1, -2, 1)):
        end, step = places[at], abs(places[at] - places[inner])
        short = outward * (end - steps[at])
        slack = _ROUNDING * max(abs(end), step)
        if not (end or at or falling):
            slack = _FIRST_STEP * places[-1]
        rounded = short <= slack or any(
            float(f"{end:.{digits}g}") == steps[at] for digits in _PRINTED_DIGITS
        )
        if not rounded or short > _MOST_OF_A_STEP * step:
            raise RunFailed(
                f"'{name}' {'ends early' if (outward > 0) != falling else 'starts late'}",
                f"Its steps span {steps[0]:.9g} to {steps[-1]:.9g}, and the axis {axis.name} "
                f"{places[0]:.9g} to {places[-1]:.9g}. A curve is never extrapolated.",
            )
