"""Which logarithms are worth a trial, and whether a trial has won."""

import numpy as np

from surrogates.coding import Coding
from surrogates.scaling import Array, centre_and_spread
from surrogates.validation import Validation

#: What `logarithm` may be. "inputs" is "auto" for an output that must be free to change sign.
CHOICES = ("auto", "log", "none", "inputs")

# Over a narrower ratio of largest to least, a logarithm is nearly a straight line.
_OUTPUT_RATIO, _INPUT_RATIO = 4.0, 10.0
# Beside a logged output, narrow inputs count too: a power law is linear in all the logarithms.
_INPUT_RATIO_IN_POWER_LAW = 1.5
_MOST_INPUTS_TRIED = 30
_PASSES = 3
# An input that is spread evenly may go on down to zero. Its logarithm then is a long extrapolation
# that no left-out run sees, so it must cut the error by this factor.
_SPACINGS_FROM_ZERO, _DOUBT_NEAR_ZERO = 3, 4.0
# With this share of its largest value added, such an input spans one decade, zero included.
_SHIFT = 0.1
# Twice the log likelihood ratio that changes an input's form; chance gives it about once in 500.
_EVIDENCE = 10.0
# A logarithm must cut the error to this share, since the plain fit is easier to read.
_GAIN = 0.9
# Above this Q², a larger RMSE is a fair price for a much smaller relative error.
_GOOD_Q2 = 0.99
#: An error below this share of the output's range is rounding.
EXACT = 1e-9


def has_logarithm(y: Array) -> bool:
    return bool((y > 0).all() or (y < 0).all())


def is_wide(y: Array) -> bool:
    return has_logarithm(y) and bool(np.abs(y).max() >= _OUTPUT_RATIO * np.abs(y).min())


def promising_inputs(x: Array, values: Array, coding: Coding, power_law: bool) -> dict[int, float]:
    """The inputs in whose logarithms a low polynomial follows `values` best, with their shifts.

    Where it cannot tell, those whose values are spread more evenly in the logarithm.
    """
    ratio = _INPUT_RATIO_IN_POWER_LAW if power_law else _INPUT_RATIO
    low, high = x.min(axis=0), x.max(axis=0)
    wide = np.flatnonzero((low >= 0) & (high >= ratio * low) & (coding.levels == 0)).tolist()
    wide = [j for j in wide if len(np.unique(x[:, j])) > 2]
    positive = dict.fromkeys((j for j in wide if low[j] > 0), 0.0)
    chosen = {j: 0.0 for j in positive if _lopsided(np.log(x[:, j])) < _lopsided(x[:, j]) / 2 - 0.1}
    spacing = (high - low) / len(x)
    near_zero = {j for j in wide if low[j] < _SPACINGS_FROM_ZERO * spacing[j]} - chosen.keys()
    forms = [*positive.items(), *((j, float(f"{_SHIFT * high[j]:.1g}")) for j in sorted(near_zero))]
    columns = len(coding.sources)
    degree = 2 if len(x) >= 3 * (2 * columns + 1) else 1
    freedom = len(x) - degree * columns - 1
    if not wide or len(wide) > _MOST_INPUTS_TRIED or freedom < 2:
        return chosen
    values = (values - values.mean()) / (np.ptp(values) or 1.0)

    def misfit(logged: dict[int, float]) -> float:
        coded = coding.with_logarithms(x, logged)(x)
        centre, spread = centre_and_spread(coded)
        z = (coded - centre) / np.where(spread > 0, spread, 1.0)
        terms = np.column_stack([np.ones(len(x)), *(z**k for k in range(1, degree + 1))])
        errors = values - terms @ np.linalg.lstsq(terms, values)[0]
        doubt = _DOUBT_NEAR_ZERO ** sum(logged.get(j) == 0 for j in near_zero)
        return float(np.log(doubt**2 * (np.mean(errors**2) + EXACT**2)))

    least, needed = misfit(chosen), max(_EVIDENCE / freedom, -2 * np.log(_GAIN))
    if (everything := misfit(positive)) < least - needed:
        chosen, least = positive, everything
    for _ in range(_PASSES):
        before = chosen
        for j, shift in forms:
            toggled = dict(chosen)
            if toggled.pop(j, None) != shift:
                toggled[j] = shift
            if (trial := misfit(toggled)) < least - needed:
                chosen, least = toggled, trial
        if chosen is before:
            break
    return chosen


def _lopsided(values: Array) -> float:
    """How far the median lies from the middle of the range, in half-ranges."""
    centre, spread = centre_and_spread(values)
    return float(abs(np.median(values) - centre) / spread)


def is_exact(validation: Validation) -> bool:
    return bool(validation.rmse <= EXACT * centre_and_spread(validation.observed)[1].max())


def improves(trial: Validation, plain: Validation, doubt: float = 1.0, *, relative: bool) -> bool:
    """Whether `trial` predicts the same runs clearly better, though its RMSE be `doubt` times more.

    The RMSE of a wide output sees only its largest values. So with `relative` the mean relative
    error counts as much, as long as the RMSE is small, or no worse than chance allows.
    """
    if is_exact(plain) or trial.unpredicted > plain.unpredicted or not np.isfinite(trial.rmse):
        return False
    if not relative:
        return bool(doubt * trial.rmse < _GAIN * plain.rmse)
    gain = trial.rmse / plain.rmse * trial.mean_relative_error / plain.mean_relative_error
    if not doubt * gain < _GAIN**2:
        return False
    excess = (trial.residuals / plain.rmse) ** 2 - (plain.residuals / plain.rmse) ** 2
    by_chance = np.nanmean(excess) < np.nanstd(excess) / np.sqrt(len(excess))
    return bool(trial.q2 >= _GOOD_Q2 or by_chance)
