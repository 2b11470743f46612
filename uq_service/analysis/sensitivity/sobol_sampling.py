"""Sobol' indices estimated from runs of a model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrogates.activity import counting
from uq_service.curves import Quantity
from uq_service.execution.evaluator import Evaluator
from uq_service.models.protocol import Array
from .along import Selection, flat, pilot_rows, weighted_sum, weights_of, worst_failures
from .control import Control
from .outputs import (
    Scaling,
    constant_warning,
    failure_warning,
    plateau_half_width,
    power_sums,
    variance_warnings,
    wild_half_width,
)
from .pick_freeze import PickFreeze, sums_a_factor, variances
from .replicates import unrepeated
from .sampling import BATCHES, BLOCK_VALUES, batch_slices, left_out, task_rows, with_half_width

#: All the error that is left in a share where an expansion fits exactly.
ROUNDING = 1e-11
_PILOT_ROWS = 2_048
#: A curve's columns are worked on so many at a time, which bounds the temporary arrays.
_TILE = 64


@dataclass(frozen=True)
class Shares:
    """One output's shares `(factors, parts)`: first order, total, and any pairs."""

    values: Array
    half_widths: Array
    #: For a curve, an array along its axis.
    variance: Any
    failed: int = 0
    warnings: Sequence[str] = ()
    #: Of a curve, the shares `(points, factors, parts)`; the others are then of the whole curve.
    along: "Shares | None" = None


def sampled_shares(
    design: PickFreeze, model: Evaluator, outputs: Sequence[str] | None
) -> dict[str, Shares]:
    """Run the design. Its first rows set the outputs' scale and fit the control variate."""
    model.expect(design.calls)
    width = design.width
    pilot = pilot_rows(model, width, min(design.size, _PILOT_ROWS, BLOCK_VALUES // width))
    p, y = (np.concatenate(parts, axis=1) for parts in zip(*design.run(model, pilot), strict=True))
    selection = Selection.of(model, outputs)
    columns, quantities = selection.columns, selection.quantities.values()
    scaling = Scaling.of(y[:2, :, columns])
    control = Control.fit(design, p, scaling(y[..., columns]), scaling.scale, quantities)
    summation = _Summation(design, selection, scaling, control)
    sums = summation.zeros(BATCHES)
    batches, first, counts = summation.over([(p, y)], pilot)
    sums[batches] = first
    tasks = task_rows(model, range(pilot.stop, design.size), width)
    for batches, more_sums, more_counts in model.map(summation, tasks):
        sums[batches] += more_sums
        counts += more_counts

    replicates = [(row, factor) for row, factor in design.replicates.items() if row in pilot]
    found = {}
    for each in counting(quantities, "indices of output"):
        with np.errstate(all="ignore"):
            shares = summation.shares(each, sums[:, :, each.span], counts[:, each.span])
        column = columns[each.start + int(np.nan_to_num(shares.variance).argmax())]
        pairs = [y[[0, 2 + factor], row, column].tolist() for row, factor in replicates]
        warnings = unrepeated(model.output_names[column], pairs, y[..., column])
        found[each.name] = replace(shares, warnings=[*warnings, *shares.warnings])
    return found


def _tiles(output: Quantity) -> list[slice]:
    size = len(output.columns)
    return [slice(first, min(first + _TILE, size)) for first in range(0, size, _TILE)]


@dataclass(frozen=True)
class _Summation:
    """Gives the sums `(batches, model and control, columns, ...)`, and four totals a column.

    These are the failures, the ties, and the second and fourth powers at A and B.
    """

    design: PickFreeze
    selection: Selection
    scaling: Scaling
    control: Control

    def __call__(self, model: Evaluator, rows: range) -> tuple[slice, Array, Array]:
        return self.over(self.design.run(model, rows), rows)

    def zeros(self, batches: int) -> Array:
        count = len(self.design.members)
        each = sums_a_factor(count, self.design.second_order)
        return np.zeros((batches, 2, len(self.selection.columns), count, each))

    def over(
        self, blocks: Iterable[tuple[Array, Array]], rows: range
    ) -> tuple[slice, Array, Array]:
        """The batches that the `blocks` of these `rows` fall into, their sums, and the totals."""
        touched = [batch for batch, _ in batch_slices(rows.start, len(rows), self.design.size)]
        batches, start = slice(touched[0], touched[-1] + 1), rows.start
        sums = self.zeros(batches.stop - batches.start)
        counts = np.zeros((4, len(self.selection.columns)))
        for p, block in blocks:
            expansions = self.control(p)
            for name, output in counting(self.selection.quantities.items(), "summing output"):
                for tile in _tiles(output):
                    at = slice(output.start + tile.start, output.start + tile.stop)
                    y = self.scaling[at](block[..., self.selection.columns[at]])
                    for side, values in enumerate((y, self.control.mixed(expansions, name, tile))):
                        sums[:, side, at] += self.design.sums(values, start)[batches]
                    powers = power_sums(y[:2], axis=(0, 1))
                    counts[:, at] += np.isnan(y).sum(axis=(0, 1)), (y[0] == y[1]).sum(0), *powers
            start += block.shape[1]
        return batches, sums, counts

    def shares(self, output: Quantity, sums: Array, counts: Array) -> Shares:
        """From the output's own columns of the sums and totals."""
        design, scaling, name = self.design, self.scaling[output.span], output.name
        failed, tied, squares, fourth_powers = counts
        whole = sums[:, 0].sum(axis=0)
        rough = np.maximum(np.fmax.reduce(variances(whole)[0][..., 0], axis=1), 0)
        constant = scaling.constant(rough)
        if output.axis:
            constant |= flat(scaling.centre, np.sqrt(rough) * scaling.scale)
        defined = ~constant & (whole[..., 0].min(axis=1) >= BATCHES / 2)
        weights, failures = weights_of(scaling.scale, defined), worst_failures(failed, defined)

        tiles, judged, pooled = _tiles(output), [], np.zeros(())
        for tile, exact in zip(tiles, self.control.exact(name, tiles), strict=True):
            parts = _parts(exact, left_out(sums[:, :, tile]))
            judged.append(_judged(parts, design.noisy, failed[tile]))
            pooled = pooled + weighted_sum(parts, weights[tile], axis=-3)
        values, half_widths = map(np.concatenate, zip(*judged, strict=True))
        variance = np.where(constant, 0, np.fmax.reduce(values[..., 0], axis=1) * scaling.scale**2)
        plateau = plateau_half_width(tied, design.size)[:, None, None]
        doubts = half_widths[:, 0, 0] / np.fmax.reduce(values[..., 0], axis=1)
        wild = wild_half_width(doubts, squares, fourth_powers)[:, None, None]
        along = Shares(
            np.where(defined[:, None, None], values[..., 1:], np.nan),
            np.maximum(half_widths[..., 1:], np.maximum(plateau, wild)),
            variance,
        )
        (share,), (half_width,) = _judged(pooled, design.noisy, np.array([failures]))
        widest = np.nan_to_num(weights * rough).argmax()
        warnings = [constant_warning(name)] if constant.all() else []
        if failures:
            warnings.append(failure_warning(name, failures, design.calls, defined=defined.any()))
        if defined.any():
            doubt = half_width[0, 0] / np.fmax.reduce(share[:, 0])
            warnings += variance_warnings(name, doubt, squares[widest], fourth_powers[widest])
        return Shares(
            share[:, 1:],
            np.maximum(half_width[:, 1:], plateau[widest]),
            variance if output.axis else float(variance[0]),
            failures,
            warnings,
            along if output.axis else None,
        )


def _parts(exact: Array, sums: Array) -> Array:
    """From the sums of model and control: the parts and wholes without the control, and with it."""
    parts, wholes = variances(sums)
    parts[:, 1] = parts[:, 0] - parts[:, 1] + exact
    wholes[:, 1] = wholes[:, 0] - wholes[:, 1] + exact[..., :1]
    wholes[..., 0] = 1
    return np.stack([parts, wholes])


def _judged(parts: Array, noisy: bool, failed: Array) -> tuple[Array, Array]:
    """The shares `(columns, factors, parts)` and half-widths, with the control if it helps."""
    both = parts[0] / parts[1]
    if noisy:
        # Noise that the seed does not fix is in every total. It belongs to the noise alone.
        unfixed = both[..., -1, 2]
        both[..., :-2, 2] -= unfixed[..., None]
        both[..., -2, 1] += unfixed
    (shares, controlled), (half_widths, narrowed) = with_half_width(both)
    narrowed += ROUNDING
    # Choosing whichever interval is narrower would favour those that are narrow by chance.
    use = (narrowed <= 1.25 * half_widths) & (failed == 0)[:, None, None]
    return np.where(use, controlled, shares), np.where(use, narrowed, half_widths)
