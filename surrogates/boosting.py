"""The gradient-boosting estimator."""

from collections.abc import Sequence
from math import ceil
from typing import Any, ClassVar

import numpy as np

from surrogates.activity import counting, doing
from surrogates.coding import Coding
from surrogates.estimator import SurrogateRegressor, generator
from surrogates.limits import check_boosting_size
from surrogates.scaling import Array, Indices, centre_and_spread
from surrogates.trees import Trees
from surrogates.validation import Validation, on_sample, sample, sites

_MOST_TREES, _TREES_WITHOUT_GAIN = 800, 20
# Trees stop once that many remove less than this share of the variance.
_NEGLIGIBLE_GAIN = 1e-5
_FOLDS = 5
# Refitting with a held-out share below this would gain about 1% of the error, for twice the time.
_NEGLIGIBLE_SHARE = 0.11
_MOST_BANDS, _RUNS_PER_BAND = 20, 200


class Boosting(SurrogateRegressor):
    """scikit-learn's gradient-boosted trees, for large tables with noise, steps or kinks.

    Parameters
    ----------
    logarithm : {"none", "auto", "log"}, or a list of these by output
        "auto" fits the logarithm of the output where that cross-validates better.
    random_state : int or generator
        Fixes the folds, and the inputs that each branch may test.

    Attributes
    ----------
    validation_ : tuple of Validation
        For each output, its errors at runs that were left out.
    warnings_ : tuple of str
        What is doubtful about the fit.
    surrogate_ : FittedSurrogate
        The fit in the form that `save` writes, which holds no pickle.

    Notes
    -----
    Cost: no model calls. `fit` takes arrays or frames of 500 runs or more. Trees are added while
    the error at held-out runs falls [1]_. The result is made of flat steps, so it has no slopes,
    and it stays level beyond the data.

    References
    ----------
    .. [1] J. H. Friedman, "Greedy function approximation: a gradient boosting machine", The Annals
           of Statistics 29(5), 1189-1232, 2001.

    Examples
    --------
    >>> import numpy as np
    >>> from surrogates import Boosting
    >>> x = np.arange(600.0)[:, None] % 20
    >>> fit = Boosting().fit(x, np.where(x[:, 0] < 10, 1.0, 3.0))
    >>> fit.predict([[4], [15]]).round(1).tolist()
    [1.0, 3.0]
    """

    _TRIAL_RUNS: ClassVar[int] = 1_000

    def __init__(self, *, logarithm: str | Sequence[str] = "none", random_state: Any = 0) -> None:
        self.logarithm = logarithm
        self.random_state = random_state

    def _promising_inputs(
        self, x: Array, y: Array, plain: Coding, logged: bool
    ) -> dict[int, float]:
        """None: a tree sees only the order of an input's values."""
        return {}

    @doing("boosted trees")
    def _fit_output(self, x: Array, y: Array, output: int) -> tuple[Trees, Validation]:
        check_boosting_size(len(x))
        centre, spread = map(float, centre_and_spread(y))
        spread *= float(np.std((y - centre) / spread)) if spread else 0.0
        values = (y - centre) / (spread or 1.0)
        rng, checked = generator(self.random_state), sample(len(x))
        seed, fold = int(rng.integers(2**31)), _folds(x, checked, rng)
        predicted, sizes = np.empty(len(checked)), []
        for number in counting(range(fold.max() + 1), "fold"):
            own = fold[checked] == number
            held = x[checked[own]], values[checked[own]]
            model = _booster(len(x), seed, _MOST_TREES, early_stopping=True)
            model.fit(x[fold != number], values[fold != number], X_val=held[0], y_val=held[1])
            predicted[own] = centre + spread * model.predict(held[0])
            sizes.append(model.n_iter_)
        if np.mean(fold >= 0) > _NEGLIGIBLE_SHARE:
            model = _booster(len(x), seed, round(np.mean(sizes)), early_stopping=False)
            model.fit(x, values)
        levels, stds = _bands(predicted, y[checked] - predicted)
        trees = _exported(model, centre, spread, levels, stds)
        expected = centre + spread * model.predict(held[0][:100])
        if not np.allclose(trees.mean(held[0][:100]), expected, rtol=1e-9, atol=1e-9 * spread):
            raise ValueError("This release of scikit-learn keeps its trees in an unknown form.")
        scheme = on_sample(f"{len(sizes)}-fold" if len(sizes) > 1 else "hold-out", len(x))
        return trees, Validation(y[checked], predicted, np.interp(predicted, levels, stds), scheme)


def _booster(runs: int, seed: int, trees: int, *, early_stopping: bool) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor(
        max_iter=trees,
        # More runs support larger trees: 11 leaves at 1,000 runs, and 105 at 100,000.
        max_leaf_nodes=min(127, round(np.sqrt(runs) / 3)),
        min_samples_leaf=10,
        max_features=0.5,
        early_stopping=early_stopping,
        tol=_NEGLIGIBLE_GAIN,
        n_iter_no_change=_TREES_WITHOUT_GAIN,
        random_state=seed,
    )


def _folds(x: Array, checked: Indices, rng: np.random.Generator) -> Indices:
    """The fold of each run that shares a site with a checked one, and -1 for the others."""
    site = sites(x)
    if site.max() + 1 < _FOLDS:
        site = np.arange(len(x))
    held = rng.permutation(np.unique(site[checked]))
    count = min(ceil(_FOLDS * np.isin(site, held).mean()), len(held))
    fold = np.full(site.max() + 1, -1)
    fold[held] = np.arange(len(held)) % count
    return fold[site]


def _bands(predicted: Array, errors: Array) -> tuple[Array, Array]:
    """The mean prediction and the RMSE in equal parts of the runs, by rising prediction."""
    parts = np.array_split(np.argsort(predicted), min(_MOST_BANDS, len(errors) // _RUNS_PER_BAND))
    levels = [predicted[part].mean() for part in parts]
    return np.array(levels), np.array([np.sqrt(np.mean(errors[part] ** 2)) for part in parts])


def _exported(model: Any, centre: float, spread: float, levels: Array, stds: Array) -> Trees:
    """scikit-learn has no public view of these trees, so the caller checks the copy."""
    trees = [tree.nodes for (tree,) in model._predictors]
    nodes = np.concatenate(trees)
    leaf = nodes["is_leaf"].astype(bool)
    places = np.concatenate([np.arange(len(tree)) for tree in trees])
    return Trees(
        centre + spread * float(model._baseline_prediction.item()),
        np.flatnonzero(places == 0),
        np.where(leaf, -1, nodes["feature_idx"]).astype(np.int64),
        np.where(leaf, spread * nodes["value"], nodes["num_threshold"]),
        np.where(leaf, 0, nodes["right"] - places).astype(np.int64),
        levels,
        stds,
    )
