"""Sobol' indices estimated from runs of a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from uq_service.analysis.arguments import chosen
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from .control import Control
from .outputs import (
    Scaling,
    constant_warning,
    failure_warning,
    plateau_half_width,
    power_sums,
    variance_warnings,
)
from .pick_freeze import PickFreeze, variances
from .replicates import unrepeated
from .sampling import BATCHES, BLOCK_VALUES, jackknife, task_rows

#: All the error that is left in a share where an expansion fits exactly.
ROUNDING = 1e-11
_PILOT_ROWS = 2_048


@dataclass(frozen=True)
class Shares:
    """One output's shares `(factors, parts)`: first order, total, and any pairs."""

    values: Array
    half_widths: Array
    variance: float
    failed: int = 0
    warnings: Sequence[str] = ()


def sampled_shares(
    design: PickFreeze, model: Evaluator, outputs: Sequence[str] | None
) -> dict[str, Shares]:
    """Run the design. Its first rows set the outputs' scale and fit the control variate."""
    model.expect(design.calls)
    pilot = range(min(design.size, _PILOT_ROWS, BLOCK_VALUES // design.width))
    p, y = (np.concatenate(parts, axis=1) for parts in zip(*design.run(model, pilot), strict=True))
    columns = chosen("outputs", outputs, model.output_names, "output")
    scaling = Scaling.of(y[:2, :, columns])
    control = Control.fit(design, p, scaling(y[..., columns]))
    summation = _Summation(design, columns, scaling, control)
    sums, counts = summation.block(p, y, 0)
    tasks = task_rows(model, range(pilot.stop, design.size), design.width)
    for more_sums, more_counts in model.map(summation, tasks):
        sums += more_sums
        counts += more_counts
    failed, tied, squares, fourth_powers = counts

    both = jackknife(partial(_shares, control.exact(), design.noisy), sums)
    (shares, controlled), (half_widths, narrowed) = both
    narrowed += ROUNDING
    # Choosing whichever interval is narrower would favour those that are narrow by chance.
    use = (narrowed <= 1.25 * half_widths) & (failed == 0)[:, None, None]
    shares, half_widths = np.where(use, controlled, shares), np.where(use, narrowed, half_widths)

    variance = np.fmax.reduce(shares[..., 0], axis=1)
    constant = scaling.constant(variance)
    usable = sums[:, 0, ..., 0].sum(axis=0).min(axis=1)
    replicates = [(row, factor) for row, factor in design.replicates.items() if row in pilot]
    found = {}
    for k, column in enumerate(columns):
        name = model.output_names[column]
        pairs = [y[[0, 2 + factor], row, column].tolist() for row, factor in replicates]
        warnings = unrepeated(name, pairs, y[..., column])
        defined = not constant[k] and usable[k] >= BATCHES / 2
        if constant[k]:
            warnings.append(constant_warning(name))
        if failed[k]:
            warnings.append(failure_warning(name, int(failed[k]), design.calls, defined=defined))
        if defined:
            doubt = half_widths[k, 0, 0] / variance[k]
            warnings += variance_warnings(name, doubt, squares[k], fourth_powers[k])
        scale = float(scaling.scale[k])
        found[name] = Shares(
            shares[k, :, 1:] * (1 if defined else np.nan),
            np.maximum(half_widths[k, :, 1:], plateau_half_width(tied[k], design.size)),
            0.0 if constant[k] else float(variance[k]) * scale * scale,
            int(failed[k]),
            warnings,
        )
    return found


@dataclass(frozen=True)
class _Summation:
    """Gives the sums `(batches, model and control, ...)`, and four totals for each output.

    These are the failures, the ties, and the second and fourth powers at A and B.
    """

    design: PickFreeze
    columns: list[int]
    scaling: Scaling
    control: Control

    def block(self, p: Array, y: Array, start: int) -> tuple[Array, Array]:
        y = self.scaling(y[..., self.columns])
        sums = [self.design.sums(values, start) for values in (y, self.control(p))]
        powers = power_sums(y[:2], axis=(0, 1))
        counts = np.isnan(y).sum(axis=(0, 1)), (y[0] == y[1]).sum(axis=0), *powers
        return np.stack(sums, axis=1), np.stack(counts)

    def __call__(self, model: Evaluator, rows: range) -> tuple[Array, Array]:
        sums = counts = np.zeros((), dtype=int)
        start = rows.start
        for p, y in self.design.run(model, rows):
            more_sums, more_counts = self.block(p, y, start)
            sums, counts, start = sums + more_sums, counts + more_counts, start + y.shape[1]
        return sums, counts


def _shares(exact: Array, noisy: bool, sums: Array) -> Array:
    """From the sums of model and control: the shares without the control, and with it."""
    parts, wholes = variances(sums)
    parts[:, 1] = parts[:, 0] - parts[:, 1] + exact
    wholes[:, 1] = wholes[:, 0] - wholes[:, 1] + exact[..., :1]
    wholes[..., 0] = 1
    shares = parts / wholes
    if noisy:
        # Noise that the seed does not fix is in every total. It belongs to the noise alone.
        unfixed = shares[..., -1, 2]
        shares[..., :-2, 2] -= unfixed[..., None]
        shares[..., -2, 1] += unfixed
    return shares
