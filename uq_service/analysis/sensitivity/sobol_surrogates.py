"""Sobol' indices of a surrogate, with the error that comes from its being one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from surrogates.activity import counting
from surrogates.coding import Fit, Recoded, unwrapped
from surrogates.expansion import Expansion
from surrogates.fused import Fused
from surrogates.kriging import Kriging
from surrogates.orthonormal import LANDMARKS
from uq_service.curves import by_name
from uq_service.execution.evaluator import Evaluator
from uq_service.inputs import Inputs
from uq_service.models.protocol import Array, Model
from uq_service.models.surrogate import SurrogateModel
from uq_service.streams import stream
from .along import Selection
from .expansion import variance_parts
from .outputs import Scaling
from .pick_freeze import PickFreeze, variances
from .sobol_sampling import ROUNDING, Shares, sampled_shares

#: Rows of the design on which a Gaussian process's posterior draws are compared with its mean.
POSTERIOR_ROWS = 512
_DRAWS = 64
_ANCHORS = 512
#: Student's quantile for that many draws.
_QUANTILE = 2.0
#: Where a fitted curve's squared error passes this share of its variance, the indices would be
#: those of the error.
_MOSTLY_ERROR = 0.5


def surrogate_shares(
    design: PickFreeze, model: Evaluator, surrogate: SurrogateModel, outputs: Sequence[str] | None
) -> tuple[dict[str, Shares], tuple[str, ...], int]:
    """The shares by output, the outputs whose intervals hold the fit's error, and the calls."""
    names = list(Selection.of(model, outputs).quantities)
    # Curves come last, and have no fit for each column.
    fits = dict(zip(surrogate.output_names, surrogate.surrogate.fits, strict=False))
    shares = {
        name: _exact_shares(design, fit, surrogate.surrogate.input_names)
        for name in counting(names, "indices of output")
        if isinstance(fit := fits.get(name), Expansion)
        and _is_orthonormal(fit, surrogate.surrogate.input_names, design.inputs)
    }
    exact, calls = list(shares), 0
    if sampled := [name for name in names if name not in shares]:
        shares |= sampled_shares(design, model, sampled)
        calls += design.calls
    processes = {name for name, fit in fits.items() if _is_drawn(fit)}
    whole = len(processes) == len(surrogate.output_names) and not model.curves
    drawn = [name for name in sampled if name in processes or whole]
    if drawn:
        few = replace(design, size=POSTERIOR_ROWS)
        posterior = _Posterior(few, model, surrogate, drawn)
        for name, (deviations, unseen) in posterior.errors(few, model).items():
            shares[name] = _widened(shares[name], deviations, unseen)
        calls += few.calls
    if curves := [name for name in sampled if name in surrogate.curves]:
        probes = design.inputs.sample(_ANCHORS, stream(design.seed, "probes"))
        errors = by_name(surrogate.output_names, surrogate.predict_with_std(probes)[1])
        for name in curves:
            shares[name] = _with_curve_error(shares[name], np.mean(errors[name] ** 2, axis=0))
    with_error = tuple(name for name in names if name in exact + drawn + curves)
    return {name: shares[name] for name in names}, with_error, calls


def _is_drawn(fit: Fit) -> bool:
    """Whether the fit's error is measured on functions drawn from it."""
    inner = unwrapped(fit)
    recoded_expansion = isinstance(fit, Recoded) and isinstance(inner, Expansion)
    return isinstance(inner, Kriging | Fused) or recoded_expansion


def _widened(shares: Shares, deviations: Array, unseen: float) -> Shares:
    """Add the spread of draws about the estimate, and a share of the variance that they lack."""
    spread = _QUANTILE * np.sqrt(np.mean(deviations**2, axis=0))
    # What is unseen may belong to this part or to the others.
    share = np.clip(shares.values, 0, 1)
    allowance = unseen * np.maximum(share, 1 - share)
    return replace(shares, half_widths=np.hypot(shares.half_widths, np.hypot(spread, allowance)))


def _with_curve_error(shares: Shares, mean_square: Array) -> Shares:
    """Allow for a fitted curve's error, whose `mean_square` is given along the axis."""
    assert shares.along
    variance = np.nan_to_num(shares.variance)
    with np.errstate(all="ignore"):
        unseen = (mean_square / variance)[:, None, None]
        whole = np.sum(mean_square) / np.sum(variance)
        along = _with_residual(shares.along, unseen)
    values = np.where(unseen < _MOSTLY_ERROR, along.values, np.nan)
    return replace(_with_residual(shares, whole), along=replace(along, values=values))


def _with_residual(shares: Shares, unseen: Any) -> Shares:
    """An error with this share of the variance may lie along a part, or belong to any of them."""
    share = np.clip(shares.values, 0, 1)
    moved = np.hypot(np.sqrt(unseen * share * (1 - share)), unseen * np.maximum(share, 1 - share))
    return replace(shares, half_widths=np.hypot(shares.half_widths, moved))


def _is_orthonormal(fit: Expansion, names: Sequence[str], inputs: Inputs) -> bool:
    """Whether the expansion varies, and was built for just these distributions."""
    if inputs.correlated or not fit.weights[1:].any():
        return False
    for column in np.flatnonzero(fit.degrees.any(axis=0)).tolist():
        marginal, built_for = inputs.marginals.get(names[column]), fit.polynomials[column].quantiles
        if marginal is None or not len(built_for):
            return False
        if np.abs(marginal.from_standard(LANDMARKS) - built_for).max() > 1e-9 * marginal.spread:
            return False
    return True


def _exact_shares(design: PickFreeze, fit: Expansion, names: Sequence[str]) -> Shares:
    absent = np.zeros(len(fit.degrees), dtype=bool)
    degrees = dict(zip(names, fit.degrees.T > 0, strict=True))
    present = np.column_stack([degrees.get(name, absent) for name in design.inputs.random_names])
    std = float(np.hypot.reduce(fit.weights[1:]))

    def shares(weights: Array) -> Array:
        parts = variance_parts(present, weights / std, design.members, design.second_order)
        return parts[:, 1:] / parts[:, :1]

    values = shares(fit.weights)
    draws = fit.sample_weights(_DRAWS, stream(design.seed, "coefficients"))
    unseen = (fit.residual_std / std) ** 2
    # The draws take the choice of terms as given. What the terms leave out can also lie along
    # them, and then moves a share by an amount of this order.
    along = np.sqrt(unseen * np.abs(values * (1 - values)))
    exact = Shares(values, along + ROUNDING, std * std)
    return _widened(exact, np.array(list(map(shares, draws))) - values, unseen)


class _Posterior(Model):
    """For some outputs of a surrogate: the mean, then functions drawn from the posterior."""

    chunk_size = 2_048

    def __init__(
        self, design: PickFreeze, model: Evaluator, surrogate: SurrogateModel, names: list[str]
    ) -> None:
        self.input_names = model.input_names
        self.output_names = tuple(f"{name}:{k}" for name in names for k in range(_DRAWS + 1))
        self.surrogate, self.names = surrogate, names
        self.columns = [model.output_names.index(name) for name in names]
        self.functions: dict[int, Callable[[Array], Array]] = {}
        #: By output, the share of the variance that the draws may not show.
        self.unseen: dict[str, float] = {}
        rng = stream(design.seed, "posterior")
        anchors, probes = (surrogate.select(design.inputs.sample(_ANCHORS, rng)) for _ in range(2))
        derives = max(self.columns) >= len(surrogate.output_names)
        self.derived = model.derived if derives else None
        for column, fit in enumerate(counting(surrogate.surrogate.fits, "draws of output")):
            flat = isinstance(unwrapped(fit), Kriging) and not unwrapped(fit).signal_std
            if _is_drawn(fit) and not flat and (derives or column in self.columns):
                self.functions[column] = cast(Kriging, fit).sample_functions(anchors, _DRAWS, rng)
                mean, std = fit.mean_and_std(probes)
                drawn = np.mean((self.functions[column](probes) - mean[:, None]) ** 2)
                if whole := mean.var() + np.mean(std**2):
                    name = surrogate.output_names[column]
                    # No draw gives variance to an input that the fit has wrongly switched off.
                    unexplained = 1 - surrogate.surrogate.validations[column].q2
                    lacking = (np.mean(std**2) - drawn) / whole
                    self.unseen[name] = float(np.fmax(np.fmax(unexplained, lacking), 0))

    def __call__(self, x: Array) -> Array:
        y = np.repeat(
            self.surrogate(x)[:, : len(self.surrogate.surrogate.fits), None], _DRAWS + 1, axis=2
        )
        for column, functions in counting(self.functions.items(), "error of output"):
            y[:, column, 1:] = functions(self.surrogate.select(x))
        if self.derived:
            derived = [self.derived(np.hstack([x, y[..., k]])) for k in range(_DRAWS + 1)]
            y = np.hstack([y, np.stack(derived, axis=2)])
        return y[:, self.columns].reshape(len(x), -1)

    def errors(self, design: PickFreeze, model: Evaluator) -> dict[str, tuple[Array, float]]:
        """By output, how far each draw's shares lie from the mean's, and what the draws lack."""
        blocks = design.run(Evaluator(self, executor=model.executor), range(design.size))
        y = np.concatenate([y for _, y in blocks], axis=1)
        found = {}
        for name, values in zip(self.names, np.split(y, len(self.names), axis=2), strict=True):
            sums = design.sums(Scaling.of(values[:2])(values), 0).sum(axis=0)
            with np.errstate(all="ignore"):
                shares = np.divide(*variances(sums))[..., 1:]
            unseen = self.unseen.get(name, max(self.unseen.values(), default=0.0))
            found[name] = shares[1:] - shares[0], unseen
        return found
