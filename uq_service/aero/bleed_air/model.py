"""The simulator as a Model. numba is imported at the first run, not before."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq_service.curves import Axis, batch_rows
from uq_service.errors import InputError, suggest
from uq_service.models.protocol import Array, Model
from .parameters import (
    OUTPUT_UNITS,
    QUANTITIES,
    SETTINGS,
    Parameters,
    Resolution,
    require_parameter,
)

HISTORY = "T_history"
_RECORD = np.dtype([(name, np.float64) for name in QUANTITIES])


class BleedAir(Model):
    """The bleed-air system, from `inputs` to T_out, P_out, mass_flow, T_peak and trip.

    Any field of `Parameters` can be an input. `options` fixes others, and those of `Resolution`;
    the rest keep their defaults. With `history`, an axis of seconds, the outlet's temperature from
    the start is one more output, the curve T_history.
    """

    output_names: tuple[str, ...] = tuple(OUTPUT_UNITS)
    chunk_size = 128

    def __init__(
        self,
        inputs: Sequence[str] = ("T0", "P0", "D", "d", "l", "f"),
        options: Mapping[str, Any] | None = None,
        history: Axis | None = None,
    ) -> None:
        options = options or {}
        for name in inputs:
            require_parameter(name)
            if name in options or list(inputs).count(name) > 1:
                raise InputError(
                    f"'{name}' is given twice. Keep it once, as an input or as an option.",
                    key=(name,),
                )
        for name in options:
            if name not in QUANTITIES and name not in SETTINGS:
                hint = suggest(name, [*QUANTITIES, *SETTINGS])
                raise InputError(f"The bleed-air model has no option '{name}'. {hint}", key=(name,))
        self.input_names = tuple(inputs)
        self.units = {name: unit for name, unit in OUTPUT_UNITS.items() if unit}
        self._times = np.empty(0)
        if history:
            if history.values[0] < 0:
                message = f"the run starts at 0 s, but '{history.name}' at {history.values[0]:g}."
                raise InputError(f"{message} Start the axis at 0 or later.", key=("history",))
            self._times = history.values.copy()
            self.output_names += history.columns(HISTORY)
            self.units |= {HISTORY: "K", history.name: "s"}
            self.chunk_size = batch_rows(len(self.output_names), self.chunk_size)
        self.parameters = Parameters(**{k: v for k, v in options.items() if k in QUANTITIES})
        self.resolution = Resolution(**{k: v for k, v in options.items() if k in SETTINGS})
        self._fixed = np.array(astuple(self.parameters), dtype=np.float64)
        self._columns = [list(QUANTITIES).index(name) for name in inputs]
        self._low = np.array([QUANTITIES[name].low for name in inputs])
        self._high = np.array([QUANTITIES[name].high for name in inputs])

    def __call__(self, x: Array) -> Array:
        x = np.asarray(x, dtype=np.float64)
        if x.ndim != 2 or x.shape[1] != len(self.input_names):
            raise InputError(
                f"The points have shape {x.shape}. Give one row a point, with the columns "
                f"{', '.join(self.input_names)}."
            )
        y = np.full((len(x), len(self.output_names)), np.nan)
        valid = self._within_range(x).all(axis=1)
        y[valid] = self._run(x[valid])[0]
        return y

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        counts = {**self._why_failed(x[np.isnan(y[:, 0])]), **self._doubts(x, y)}
        return {remark: int(count) for remark, count in counts.items() if count}

    def _within_range(self, x: Array) -> NDArray[np.bool_]:
        return (self._low <= x) & (x <= self._high)

    def _run(self, x: Array) -> tuple[Array, NDArray[np.int64]]:
        from .kernel import run_batch

        table = np.tile(self._fixed, (len(x), 1))
        table[:, self._columns] = x
        y = np.full((len(x), len(self.output_names)), np.nan)
        statuses = np.empty(len(x), dtype=np.int64)
        segments, steps, max_time = astuple(self.resolution)
        run_batch(
            table.view(_RECORD).ravel(),
            int(segments),
            int(steps),
            float(max_time),
            self._times,
            y,
            statuses,
        )
        return y, statuses

    def _why_failed(self, x: Array) -> dict[str, int]:
        """Failed runs are few, so they are made again to learn why."""
        if not len(x):
            return {}
        from . import duct, transient

        within = self._within_range(x)
        counts = {
            f"{name} is outside the bleed-air model's range of {QUANTITIES[name].range}": count
            for name, count in zip(self.input_names, (~within).sum(axis=0), strict=True)
        }
        causes = {
            transient.NO_FLOW: "no port is above ambient pressure, so no air flows (P0 is in Pa)",
            transient.NOT_SETTLED: (
                f"the run did not settle within max_time, {self.resolution.max_time:g} s"
            ),
            transient.HUNTING: (
                "the fan-air valve hunts and the run never settles (temperature_band is too narrow "
                "for the loop's lags)"
            ),
            transient.DUCT_CHOKES: (
                f"the duct is too narrow for the flow: above Mach {duct.HIGHEST_MACH} the model "
                "gives no answer"
            ),
            transient.AIR_TOO_HOT: (
                f"the HP port's air is outside the model's range of {QUANTITIES['T0'].range}"
            ),
        }
        statuses = self._run(x[within.all(axis=1)])[1]
        return counts | {cause: int(np.sum(statuses == code)) for code, cause in causes.items()}

    def _doubts(self, x: Array, y: Array) -> dict[str, int]:
        from . import air, correlations, duct

        tripped = y[:, self.output_names.index("trip")]
        temperature, pressure, flow = y[tripped == 0, :3].T
        diameter: Any = self.parameters.D
        if "D" in self.input_names:
            diameter = x[tripped == 0, self.input_names.index("D")]
        flux = flow / (np.pi / 4 * diameter**2)
        reynolds = flux * diameter / air.viscosity(temperature)
        mach = duct.mach_number(flux, temperature, pressure)
        low, high = correlations.TURBULENT_REYNOLDS, correlations.HIGHEST_REYNOLDS
        return {
            f"the duct's flow is above Mach {duct.DOUBTFUL_MACH}, where the model is rough": (
                int(np.sum(mach > duct.DOUBTFUL_MACH))
            ),
            f"the duct's Reynolds number is outside its correlations' {low:g} to {high:g}": (
                int(np.sum((reynolds < low) | (reynolds > high)))
            ),
        }
