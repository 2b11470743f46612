"""What the measurements say of each parameter: much, something, nothing, or only with others.

Widths are judged in normal scores, where every prior has a standard deviation of 1. The slopes of
the likelihood show a ridge however it bends, which a correlation does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from uq_service.inputs import Inputs
from uq_service.models.protocol import Array
from .observed import Indices

Learnt = Literal["fixed", "partly", "prior", "combination", "modes"]

#: Shares of the prior's standard deviation: the most for fixed, and the least for unchanged.
_FIXED, _UNCHANGED = 1 / 3, 0.9
#: An unchanged parameter's mean has moved by less than this many of the prior's deviations.
_UNMOVED = 0.3
#: On a ridge, knowing the other parameters would at least halve a parameter's deviation, and the
#: priors, not the data, set at least half of its variance.
_RIDGE = 0.5
#: Parameters whose slopes correlate by more than this trade against each other.
_TRADED = 0.3
#: Modes differ in a parameter if they hold this share of its variance between them.
_BETWEEN_MODES = 0.5
#: A formula is the combination if the slopes stray from its own by less than this angle.
_ALIGNED = 0.05
_SLOPE_POINTS = 600
#: Of a central difference, in posterior standard deviations.
_STEP = 0.01


@dataclass(frozen=True)
class Combination:
    """Parameters that trade against each other."""

    parameters: tuple[str, ...]
    #: What the data do fix, if a weighted sum, sum of reciprocals or product of powers says it.
    formula: str | None = None
    mean: float | None = None
    std: float | None = None


def identified(
    prior: Inputs, u: Array, modes: Indices, log_likelihood: Callable[[Array], Array]
) -> tuple[dict[str, Learnt], list[Combination]]:
    """From posterior samples `u` in the prior's standard space, and the mode of each."""
    names, z, x = prior.random_names, _scores(prior, u), _values(prior, u)
    narrowed = np.minimum(z.std(0), x.std(0) / [prior.marginals[name].spread for name in names])
    unchanged = (z.std(0) > _UNCHANGED) & (abs(z.mean(0)) < _UNMOVED)
    learnt: dict[str, Learnt] = {
        name: "prior" if same else "fixed" if share < _FIXED else "partly"
        for name, same, share in zip(names, unchanged, narrowed, strict=True)
    }
    labels, counts = np.unique(modes, return_counts=True)
    combinations = _combinations(prior, u[modes == labels[counts.argmax()]], log_likelihood)
    for each in combinations:
        learnt |= dict.fromkeys(each.parameters, "combination")
    within = np.average([z[modes == label].var(0) for label in labels], axis=0, weights=counts)
    for name in np.array(names)[within < (1 - _BETWEEN_MODES) * z.var(0)].tolist():
        learnt[name] = "modes"
    return learnt, combinations


def _values(prior: Inputs, u: Array) -> Array:
    return prior.from_standard(u)[:, prior.random_columns]


def _scores(prior: Inputs, u: Array) -> Array:
    """Each is a function of its own parameter alone, which a score given its parents is not."""
    z = u @ prior.cholesky.T
    if tied := [*prior.parents, *(n for each in prior.posteriors for n in each.names)]:
        x = _values(prior, u)
        for name, at in zip(tied, prior.places(tied), strict=True):
            marginal = prior.marginals[name]
            z[:, at] = (x[:, at] - marginal.nominal) / marginal.spread
    return z


def _combinations(
    prior: Inputs, u: Array, log_likelihood: Callable[[Array], Array]
) -> list[Combination]:
    from scipy.sparse.csgraph import connected_components

    if prior.dimension < 2:
        return []
    x, z, steps = _values(prior, u), _scores(prior, u), np.diag(_STEP * u.std(0))
    # For a normal posterior, how its variance grows with the priors'.
    owed_to_priors = np.square((z - z.mean(0)).T @ u / len(u)).sum(axis=1) / z.var(0)
    u = u[np.linspace(0, len(u) - 1, min(len(u), _SLOPE_POINTS)).astype(int)]
    with np.errstate(invalid="ignore"):
        slopes = slopes_of(log_likelihood, u, steps)
    # Beside a region of failed runs there is no slope.
    smooth = np.isfinite(slopes).all(axis=1)
    u, slopes = u[smooth], slopes[smooth]
    if len(u) <= prior.dimension:
        return []

    def slopes_by(coordinates: Callable[[Inputs, Array], Array], scale: Array) -> Array:
        stretch = slopes_of(lambda points: coordinates(prior, points), u, steps) / scale
        return np.asarray((np.linalg.pinv(stretch) @ slopes[..., None])[..., 0] / scale)

    own, by_value = slopes_by(_scores, z.std(0)), slopes_by(_values, x.std(0))
    # The variance of the slope is the likelihood's mean curvature: its precision, given the others.
    on_ridge = (own.var(0) * z.var(0) > _RIDGE**-2) & (owed_to_priors > _RIDGE)
    own = own / np.maximum(np.linalg.norm(own, axis=0), np.finfo(float).tiny)
    trade = abs(own.T @ own) - np.eye(prior.dimension)
    linked = (trade > _TRADED) & np.outer(on_ridge, on_ridge)
    for lone in np.flatnonzero(on_ridge & ~linked.any(axis=1)):
        linked[lone, (trade[lone] + on_ridge * (np.arange(len(trade)) != lone)).argmax()] = True
    groups = connected_components(linked, directed=False)[1]
    found = []
    for group in dict.fromkeys(groups[on_ridge].tolist()):
        members = groups == group
        names = tuple(np.array(prior.random_names)[members].tolist())
        at = _values(prior, u)[:, members]
        found.append(_named(names, at, by_value[:, members], x[:, members]))
    return found


def slopes_of(function: Callable[[Array], Array], u: Array, steps: Array) -> Array:
    """By central differences; the second axis is the parameter."""
    return np.stack([(function(u + h) - function(u - h)) / (2 * h.sum()) for h in steps], axis=1)


def _named(names: tuple[str, ...], at: Array, slopes: Array, x: Array) -> Combination:
    """A likelihood that follows one sum of powers has slopes of one direction in those powers."""
    tried = []
    for power in (1, 0, -1) if (x > 0).all() else (1,):
        scale = (x**power if power else np.log(x)).std(0)
        _, sizes, directions = np.linalg.svd(slopes * at ** (1 - power) * scale, False)
        tried.append((sizes[1] / sizes[0], power, directions[0] / scale))
    # Over a narrow range every form fits, so another must be twice as good as the plain sum.
    angle, power, weights = min(tried, key=lambda each: each[0] * (1 if each[1] == 1 else 2))
    if not angle < _ALIGNED:
        return Combination(names)
    weights = np.array([float(f"{weight:.3g}") for weight in weights / weights[0]])
    # A surrogate's slopes are not exact, and 1.002 would hide a plain sum.
    plain = np.round(2 * weights) / 2
    weights = np.where(abs(weights - plain) < 0.01 * abs(plain), plain, weights)
    values = x**power @ weights if power else np.exp(np.log(x) @ weights)
    formula = _sum(names, weights, power) if power else _product(names, weights)
    return Combination(names, formula, float(values.mean()), float(values.std()))


def _sum(names: Sequence[str], weights: Array, power: int) -> str:
    terms = [
        f"{weight:+g}/{name}" if power < 0 else f"{weight:+g} * {name}"
        for name, weight in zip(names, weights, strict=True)
    ]
    return " ".join(f"{term[0]} {term[1:].removeprefix('1 * ')}" for term in terms)[2:]


def _product(names: Sequence[str], weights: Array) -> str:
    factors = [
        f"{'*' if weight > 0 else '/'} {name}" + (f"**{abs(weight):g}" if abs(weight) != 1 else "")
        for name, weight in zip(names, weights, strict=True)
    ]
    return " ".join(factors)[2:]
