"""From a solver's own steps to the values of an axis."""

import numpy as np

from uq_service.curves import Axis
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array

#: Six printed digits, the fewest that solvers commonly give, miss a value by this share of it.
_PRINTED_ROUNDING = 5e-6
#: However coarse the printing, no more than this share of the axis's nearest step is excused.
_MOST_OF_A_STEP = 0.5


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
    if steps[-1] < steps[0] and (np.diff(steps) <= 0).all():
        steps, values = steps[::-1], values[::-1]
    for at in np.flatnonzero(np.diff(steps) < 0):
        raise RunFailed(
            f"the steps of '{name}' turn back",
            f"{steps[at + 1]:.9g} follows {steps[at]:.9g}, at step {at + 2:,}. That may be a "
            "restart, a rejected step or a second sweep: give one pass, in order.",
        )
    places = axis.values
    for fault, short, end, neighbour in (
        ("starts late", steps[0] - places[0], places[0], places[1]),
        ("ends early", places[-1] - steps[-1], places[-1], places[-2]),
    ):
        step = abs(end - neighbour)
        if short > min(_PRINTED_ROUNDING * max(abs(end), step), _MOST_OF_A_STEP * step):
            raise RunFailed(
                f"'{name}' {fault}",
                f"Its steps run from {steps[0]:.9g} to {steps[-1]:.9g}, and the axis {axis.name} "
                f"from {places[0]:.9g} to {places[-1]:.9g}. A curve is never extrapolated.",
            )
    places = np.clip(places, steps[0], steps[-1])
    # Summed steps may pass the place of a switch by a rounding error.
    rounding = 1e-9 * np.diff(axis.values).min()
    before = np.searchsorted(steps, places + rounding, side="right") - 1
    after = np.minimum(before + 1, len(steps) - 1)
    exact = held | (places <= steps[before] + rounding)
    with np.errstate(all="ignore"):
        share = (places - steps[before]) / (steps[after] - steps[before])
        between = values[before] + share * (values[after] - values[before])
    # A solver that broke down between two values of the axis has still broken down.
    if not np.isfinite(values[before[0] : before[-1] + 1]).all():
        raise RunFailed(f"'{name}' is NaN or infinite")
    return np.where(exact, values[before], between)
