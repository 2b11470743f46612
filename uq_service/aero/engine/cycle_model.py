"""The take-off cycle as a Model."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import isfinite

import numpy as np

from uq_service.aero.engine.cycle.data import HEALTH, CycleData
from uq_service.aero.engine.cycle.matching import OUTPUT_UNITS, Cycle
from uq_service.aero.engine.settings import Setting, require_known
from uq_service.errors import InputError
from uq_service.models.protocol import Array, Model

#: From new to beyond the largest TET margin.
_EFFICIENCIES = np.linspace(1, 0.94, 13)


def cycle_inputs(data: CycleData) -> dict[str, Setting]:
    return {
        "temperature": Setting(288.15, 213.15, 333.15, "K", "ambient temperature"),
        "altitude": Setting(0, -500, 5000, "m", "the airport's pressure altitude"),
        "derate": Setting(0, 0, 0.5, "", "share of the available thrust not used"),
        "rated_thrust": Setting(data.thrust, 0.7 * data.thrust, 1.25 * data.thrust, "N", "rating"),
        **{name: Setting(1, 0.88, 1.08, "", "factor on the new engine's value") for name in HEALTH},
    }


def new_egt_margin(data: CycleData, egt_margin: float | None, tet_margin: float | None) -> float:
    """A new engine's: as stated, or else what even wear uses up on the way to the TET limit."""
    if egt_margin is not None and isfinite(egt_margin):
        return egt_margin
    assert tet_margin is not None
    return float(np.interp(tet_margin, *_even_wear(data)))


@lru_cache(maxsize=8)
def _even_wear(data: CycleData) -> tuple[Array, Array]:
    """The rise of the hot-day TET and EGT, as all modules lose efficiency alike."""
    health = np.ones((len(_EFFICIENCIES), len(HEALTH)))
    health[:, ::2] = _EFFICIENCIES[:, None]
    runs = Cycle(data).hot_day(health)
    tet, egt = (runs[name][~np.isnan(runs["TET"])] for name in ("TET", "EGT"))
    return tet - tet[0], egt - egt[0]


class EngineCycle(Model):
    """From any of `cycle_inputs` to thrust, fuel flow, speeds and the stations' states.

    `egt_margin` is a new engine's, at the file's rating. It sets the red line.
    """

    output_names = (*OUTPUT_UNITS, "EGT_margin")
    chunk_size = 128

    def __init__(self, data: CycleData, inputs: Sequence[str], egt_margin: float = 0.0) -> None:
        self.known = cycle_inputs(data)
        require_known(inputs, self.known)
        self.input_names = tuple(inputs)
        self.units = {name: unit for name, unit in OUTPUT_UNITS.items() if unit}
        self.units["EGT_margin"] = "K"
        self.cycle = Cycle(data)
        self.red_line = float(self.cycle.hot_day()["EGT"][0]) + egt_margin

    def _outside(self, x: Array) -> dict[str, Array]:
        return {name: ~self.known[name].allows(x[:, i]) for i, name in enumerate(self.input_names)}

    def __call__(self, x: Array) -> Array:
        x = np.asarray(x, dtype=np.float64)
        if x.ndim != 2 or x.shape[1] != len(self.input_names):
            columns = ", ".join(self.input_names)
            raise InputError(f"The points have shape {x.shape}. Give the columns {columns}.")
        y = np.full((len(x), len(self.output_names)), np.nan)
        valid = ~np.any([np.zeros(len(x)), *self._outside(x).values()], axis=0)
        if valid.any():
            given = {name: np.full(valid.sum(), each.default) for name, each in self.known.items()}
            given |= dict(zip(self.input_names, x[valid].T, strict=True))
            health = np.column_stack([given.pop(name) for name in HEALTH])
            outputs = self.cycle.take_off(**given, health=health)
            margin = self.red_line - self.cycle.hot_day(health, given["rated_thrust"])["EGT"]
            y[valid] = np.column_stack([*outputs.values(), margin])
            y[np.isnan(y[:, :-1]).any(axis=1)] = np.nan
        return y

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        outside = self._outside(x)
        counts = {
            f"{name} is outside its range, {self.known[name].range}": int(rows.sum())
            for name, rows in outside.items()
        }
        unmatched = np.isnan(y[:, 0]) & ~np.any([np.zeros(len(x)), *outside.values()], axis=0)
        counts["the spools could not be matched"] = int(unmatched.sum())
        no_margin = np.isnan(y[:, -1]) & ~np.isnan(y[:, 0])
        counts["EGT_margin is missing: no match at full thrust on a hot day"] = int(no_margin.sum())
        return {remark: count for remark, count in counts.items() if count}
