"""Runs that were made before, as the start of a calibration."""

import numpy as np

from uq_service.analysis.learning.earlier_runs import FURTHEST, rounding
from uq_service.exhibits.wording import listing
from uq_service.models.protocol import Array
from .rig import Rig

#: A table's rounding may move a condition by this share of its largest value.
_ROUNDED = 1e-6


def usable_points(rig: Rig, x: Array, y: Array) -> tuple[Array, Array]:
    """The points, in the prior's standard space, run at every case; and their predictions.

    `y` holds derived outputs too. The rig keeps the runs that are used.
    """
    inputs, prior = rig.inputs, rig.prior
    complete = np.isfinite(x).all(axis=1)
    x, y = x[complete], y[complete]
    columns = [inputs.names.index(name) for name in prior.random_names]
    values, point = np.unique(x[:, columns], axis=0, return_inverse=True)
    point, slack = point.ravel(), rounding(inputs)
    for name, levels in zip(rig.measured.set_inputs, rig.measured.cases.T, strict=True):
        slack[inputs.names.index(name)] = _ROUNDED * abs(levels).max()
    slack[[inputs.names.index(name) for name in rig.unread]] = np.inf
    whole = np.tile(prior.nominal, (len(values), 1))
    whole[:, prior.random_columns] = values
    with np.errstate(all="ignore"):
        u = np.clip(np.nan_to_num(prior.to_standard(whole)), -FURTHEST, FURTHEST)
    # A point outside the prior does not come back from the round trip.
    inside = (abs(rig.values(u) - values) <= slack[columns]).all(axis=1)
    inside &= np.bincount(point, minlength=len(values)) >= rig.cost
    runs = np.flatnonzero(inside[point])
    place = (np.cumsum(inside) - 1)[point[runs]]
    wanted = rig.points(values[inside]).reshape(-1, rig.cost, x.shape[1])
    rows = np.full(wanted.shape[:2], -1)
    for case in range(rig.cost):
        same = (abs(x[runs] - wanted[place, case]) <= slack).all(axis=1)
        rows[place[same], case] = runs[same]
    found = (rows >= 0).all(axis=1)
    chosen = rows[found].ravel()
    rig.keep(x[chosen], y[chosen])
    return u[inside][found], rig.readings(y[chosen])


def left_out(rig: Rig, offered: int, used: int) -> list[str]:
    """A warning if some of the `offered` runs served nothing."""
    if offered == used:
        return []
    needs = ["lies within the priors", "has the other inputs at their nominal values"]
    if conditions := rig.measured.set_inputs:
        needs.append(f"was made at every measured value of {listing(conditions)}")
    return [
        f"{offered - used:,} of the {offered:,} earlier runs are left out. A run serves only if it "
        f"{listing(needs)}. To use the others, fit a surrogate to them and calibrate that."
    ]
