"""All inputs together, and the map from independent standard normal space."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, permutations
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.errors import InputError, under
from uq_service.formulas import check_name
from uq_service.formulas.labels import with_labels_numbered
from uq_service.inputs.conditional import ConditionalMarginal
from uq_service.inputs.correlation import copula_correlation
from uq_service.inputs.entries import by_name, correlation_pairs, input_entry
from uq_service.inputs.evidence import Evidence
from uq_service.inputs.marginal import Array, Marginal
from uq_service.inputs.parameters import ParameterFormulas, parents_first
from uq_service.inputs.posterior import CalibratedMarginal, Posterior, posteriors_among
from uq_service.inputs.reading import read_input, reads_data
from uq_service.inputs.survey import survey_chances, survey_points
from uq_service.tables.frames import in_order

MOST_INPUTS = 2_000
_MOST_NAMED = 3


class Inputs:
    """Fixed and scattered inputs, and their map from independent standard normal space.

    A point `x` has one column for each input; a standard normal point `u` has one for each
    scattered input.

    Parameters
    ----------
    inputs : dict or pandas.Series
        By name, each input as one of:

        - a number, for a fixed input;
        - a dict as in a study file, such as ``{"distribution": "normal", "mean": 7, "std": 1}``
          or ``{"distribution": "categorical", "values": ["steel", "titanium"]}``. A parameter
          may be a formula over other inputs, such as ``"mean": "2 * wall"``. With `data` in
          place of the parameters, they are estimated as by `fit_distribution`;
        - a continuous distribution of one variable from SciPy, OpenTURNS or chaospy;
        - ``{"distribution": that_object, "unit": "MPa"}``, with `description` too if wanted.
    correlation : list or pandas.DataFrame, optional
        Spearman rank correlations: a list of ``[name, name, correlation]``, or a square matrix
        labelled with the inputs' names. Pairs that are left out have 0. A linear correlation is
        ``[name, name, correlation, "pearson"]``.
    find : callable, optional
        From the name of a `data` file to its path. By default, names start at the current folder.

    Attributes
    ----------
    names : tuple of str
        The columns of `x`, in the order given.
    nominal : ndarray, shape (inputs,)
        Each input's mean, or its median if it has no mean. A discrete input has the value
        nearest to its mean, and a category its likeliest label.
    categories : dict
        The labels of each category. Its column of `x` holds a label's position, from 0.
    warnings : tuple of str
        What is doubtful about a distribution, such as a tail that its library cuts off.

    Raises
    ------
    InputError
        If an object is discrete or has several variables, if parameters are invalid or refer to
        each other in a circle, or if no inputs can have all the correlations at once.

    Notes
    -----
    The inputs are joined by a Gaussian copula, so the map is the Nataf transform [1]_ [2]_:
    ``z = L u`` and ``x[i] = F[i]^-1(Phi(z[i]))``. ``L L^T`` is the copula's correlation, which is
    ``2 sin(pi r / 6)`` for a rank correlation ``r`` whatever the continuous marginals ``F``
    are [3]_. For a Pearson correlation, or tied ranks, it is solved for.

    An object that equals one of the study file's families becomes that family. Any other uses
    its library's quantile formulas if they keep their digits in both tails, and otherwise a
    table made by integrating its density.

    References
    ----------
    .. [1] P.-L. Liu and A. Der Kiureghian, "Multivariate distribution models with prescribed
           marginals and covariances", Probabilistic Engineering Mechanics 1(2), 105-112, 1986.
    .. [2] R. Lebrun and A. Dutfoy, "An innovating analysis of the Nataf transformation from the
           copula viewpoint", Probabilistic Engineering Mechanics 24(3), 312-320, 2009.
    .. [3] W. H. Kruskal, "Ordinal measures of association", Journal of the American Statistical
           Association 53(284), 814-861, 1958.

    Examples
    --------
    >>> import numpy as np
    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = uq.Inputs(
    ...     {
    ...         "R": {"distribution": stats.lognorm(0.1, scale=300), "unit": "MPa"},
    ...         "S": {"distribution": "normal", "mean": 150, "std": 20},
    ...         "area": 2.0,
    ...     },
    ...     correlation=[["R", "S", 0.4]],
    ... )
    >>> inputs.nominal.round(1).tolist()
    [301.5, 150.0, 2.0]

    The origin of standard normal space is the point of medians.

    >>> inputs.from_standard(np.zeros((1, 2))).round(1).tolist()
    [[300.0, 150.0, 2.0]]
    >>> x = inputs.sample(100_000, np.random.default_rng(1))
    >>> print(stats.spearmanr(x[:, 0], x[:, 1]).statistic.round(1))
    0.4
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        correlation: Sequence[Sequence[Any]] = (),
        *,
        find: Callable[[str], Path] = Path,
    ) -> None:
        with under("inputs"):
            inputs = by_name(inputs)
        if len(inputs) > MOST_INPUTS:
            raise InputError(f"at most {MOST_INPUTS:,} inputs are supported.", key=("inputs",))
        self.names = tuple(inputs)
        #: Each input as a study holds it.
        self.entries: dict[str, Any] = {}
        self.fixed: dict[str, float] = {}
        self.marginals: dict[str, Marginal] = {}
        #: The labels of each category input. Its column of `x` holds a label's position, from 0.
        self.categories: dict[str, tuple[str, ...]] = {}
        #: For each input that was fitted to data, what those data leave open.
        self.fitted: dict[str, Evidence] = {}
        self.units: dict[str, str] = {}
        self.descriptions: dict[str, str] = {}
        self._parameters: dict[str, ParameterFormulas] = {}
        known = dict.fromkeys(self.names)
        for name, entry in inputs.items():
            with under("inputs", name):
                check_name(name)
                self.entries[name] = input_entry(entry)
                self._parameters[name] = ParameterFormulas(self.entries[name], known)
        #: The inputs whose parameters follow scattered inputs, with those; each comes after them.
        self.parents: dict[str, tuple[str, ...]] = {}
        self._order, self._nominal = parents_first(self._parameters), dict[str, float]()
        for name in self._order:
            with under("inputs", name):
                self._add(name, find)
        self.fixed, self.marginals = self._as_given(self.fixed), self._as_given(self.marginals)
        self.fitted = self._as_given(self.fitted)
        self.random_names = tuple(self.marginals)
        #: The number of random inputs.
        self.dimension = len(self.marginals)
        #: Where the random inputs stand among the columns of `x`.
        self.random_columns = [i for i, name in enumerate(self.names) if name in self.marginals]
        #: The joint distributions that calibrations have given some of the inputs.
        self.posteriors = posteriors_among(self.marginals)
        with under("correlation"):
            pairs = correlation_pairs(correlation)
            #: The Pearson correlation of the Gaussian copula, or None for independent scores.
            self.copula_correlation = copula_correlation(pairs, self.marginals, self.posteriors)
        #: The correlation as a study holds it.
        self.pairs = [list(pair) for pair in pairs or ()]
        # Normal and fixed columns all come from one multiply-add.
        affine = [self._affine(name) for name in self.names]
        self._shift, self._scale = np.array(affine, dtype=float).reshape(-1, 2).T.copy()
        self._curved = [
            (column, self.marginals[name])
            for column, name in zip(self.random_columns, self.random_names, strict=True)
            if not self._is_normal(name)
            and not isinstance(self.marginals[name], ConditionalMarginal | CalibratedMarginal)
        ]
        if self.parents:
            self._survey()

    def _add(self, name: str, find: Callable[[str], Path]) -> None:
        formulas = self._parameters[name]
        formulas.check(self.categories)
        entry = formulas.entry_at(self._nominal)
        scattered = tuple(each for each in formulas.parents if each in self.marginals)
        try:
            found = read_input(name, entry, find)
        except InputError as error:
            if not scattered:
                raise
            at = f"Here the formulas were given the nominal values of {', '.join(scattered)}."
            raise InputError(f"{error.message} {at}", key=error.key) from None
        law = found.law
        if isinstance(law, Marginal):
            if law.labels:
                self.categories[name] = law.labels
            if scattered:
                self.parents[name] = scattered
                law = ConditionalMarginal(formulas, law, entry)
            elif law.support[0] == law.support[1]:
                law = law.support[0]
        if isinstance(law, Marginal):
            self.marginals[name], self._nominal[name] = law, law.nominal
        else:
            self.fixed[name] = self._nominal[name] = law
        if found.evidence:
            self.fitted[name] = found.evidence
        if found.unit:
            self.units[name] = found.unit
        if found.description:
            self.descriptions[name] = found.description

    def _as_given(self, held: dict[str, Any]) -> dict[str, Any]:
        return {name: held[name] for name in self.names if name in held}

    def _survey(self) -> None:
        """Check and describe the inputs that have parents, on one sample."""
        z = survey_points(self.dimension, len(self.names)) @ self.cholesky.T
        sample = self.by_name(self.from_scores(z))

        def chances(names: Collection[str]) -> Array:
            calibrated = (each.names for each in self.posteriors if set(each.names) & set(names))
            columns = self.places(list(dict.fromkeys(chain(names, *calibrated))))
            return survey_chances(z[:, columns], self.cholesky[columns])

        for name, marginal in self.conditionals.items():
            ancestors = self.ancestors(name)
            with under("inputs", name):
                marginal.check_possible(sample, chances(ancestors))
            moment = min(self.marginals[each].highest_moment for each in ancestors)
            marginal.describe_by(sample, sample[name], chances([name, *ancestors]), moment)

    def places(self, names: Sequence[str]) -> list[int]:
        """Where these random inputs stand among the columns of `u`."""
        return [self.random_names.index(name) for name in names]

    def only(self, names: Sequence[str]) -> "Inputs":
        """The joint distribution of these random inputs, which must depend on no other."""
        for name, other, how in self._ties():
            if name in names and other not in names:
                raise InputError(f"'{name}' {how} '{other}', so data bear on both. Add '{other}'.")
        needed = set(names)
        for name in reversed(self._order):
            needed.update(self._parameters[name].parents if name in needed else ())
        fixed = [name for name in self.fixed if name in needed]
        pairs = [pair for pair in self.pairs if {*pair[:2]} <= {*names}]
        return self._rebuilt([*names, *fixed], pairs, {})

    def _ties(self) -> Iterator[tuple[str, str, str]]:
        for first, second, correlation, *_ in self.pairs:
            if correlation:
                yield first, second, "is correlated with"
                yield second, first, "is correlated with"
        for name, parents in self.parents.items():
            yield from ((name, each, "has parameters that follow") for each in parents)
        for posterior in self.posteriors:
            yield from ((*pair, "was calibrated with") for pair in permutations(posterior.names, 2))

    def given(self, posterior: Posterior) -> "Inputs":
        """These inputs, with a calibration's joint posterior in place of its parameters' prior."""
        pairs = [pair for pair in self.pairs if {*pair[:2]}.isdisjoint(posterior.names)]
        return self._rebuilt(self.names, pairs, posterior.marginals)

    def at(self, values: Mapping[str, float]) -> "Inputs":
        """These inputs with other values for fixed ones, which parameters that name them follow."""
        return self._rebuilt(self.names, self.pairs, values)

    def _rebuilt(
        self,
        names: Sequence[str],
        pairs: Sequence[Sequence[Any]],
        laws: Mapping[str, Marginal | float],
    ) -> "Inputs":
        """With `laws` in place of their entries. No file is read again."""
        entries = {name: self.entries[name] for name in names}
        held = self.fixed | self.marginals
        read = {name: held[name] for name in names if reads_data(self.entries[name])}
        for name, law in (read | dict(laws)).items():
            labels = {"unit": self.units.get(name), "description": self.descriptions.get(name)}
            entries[name] = {"distribution" if isinstance(law, Marginal) else "value": law} | labels
        inputs = Inputs(entries, pairs)
        inputs.entries |= {name: self.entries[name] for name in read if name not in laws}
        inputs.fitted = {n: self.fitted[n] for n in names if n in self.fitted and n not in laws}
        return inputs

    def ancestors(self, name: str) -> list[str]:
        """An input's `parents`, and theirs in turn."""
        found = dict.fromkeys(self.parents.get(name, ()))
        for child in reversed(self.parents):
            if child in found:
                found |= dict.fromkeys(self.parents[child])
        return list(found)

    def _is_normal(self, name: str) -> bool:
        return self.marginals[name].family == "normal" and not self.marginals[name].truncated

    def _affine(self, name: str) -> tuple[float, float]:
        if name in self.fixed:
            return self.fixed[name], 0.0
        marginal = self.marginals[name]
        return (marginal.mean, marginal.std) if self._is_normal(name) else (0.0, 1.0)

    @property
    def correlated(self) -> bool:
        """Whether any inputs depend on each other: by a correlation, parameters or calibration."""
        bent = any(each.bent for each in self.posteriors)
        return self.copula_correlation is not None or bool(self.parents) or bent

    @property
    def rest_on_data(self) -> bool:
        """Whether any inputs are fitted or calibrated."""
        return bool(self.fitted or self.posteriors)

    @property
    def shaping(self) -> set[str]:
        """The inputs that others' parameters name, and that a model therefore need not take."""
        return {name for each in self._parameters.values() for name in each.parents}

    def as_written(self, name: str) -> str:
        """An input's parameters for the report, with any formulas over fixed inputs."""
        if name in self.fixed:
            return self.categories[name][int(self.fixed[name])] if name in self.categories else ""
        formulas = {} if name in self.parents else self._parameters[name].formulas
        origins = [f"{'.'.join(map(str, key))} = {each.text}" for key, each in formulas.items()]
        return "; ".join([self.marginals[name].as_written, *origins])

    def described(self) -> dict[str, dict[str, Any]]:
        """Each input's distribution, parameters, mean and std; NaN for what it lacks."""
        found = {name: marginal.described() for name, marginal in self.marginals.items()}
        for name, value in self.fixed.items():
            labels = self.categories.get(name)
            found[name] = {
                "distribution": "fixed",
                "parameters": {"value": labels[int(value)] if labels else value},
                "mean": np.nan if labels else value,
                "std": np.nan if labels else 0.0,
            }
        return {name: found[name] for name in self.names}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about the distributions themselves."""
        marginals = self.marginals.items()
        return tuple(
            f"The input {name} {text}." for name, each in marginals for text in each.doubts
        )

    def sampling_warnings(self, size: int) -> list[str]:
        """No interval can allow for a rare value that was never drawn."""
        rare = {name: each.seldom_drawn(size) for name, each in self.marginals.items()}
        found = [f"{name} = {value}" for name, value in rare.items() if value]
        warning = (
            f"A sample of {size:,} may hold no point with {' or '.join(found[:_MOST_NAMED])}. If "
            "such a rare value moves an output much, means, variances and their shares are wrong "
            "beyond their intervals. Raise `size`, or try the value with `evaluate`."
        )
        return [warning] * bool(found)

    def require_moments(self, order: int, purpose: str, otherwise: str) -> None:
        """Refuse an input whose tail is too heavy for `purpose`; `otherwise` is the remedy."""
        for name, marginal in self.marginals.items():
            if marginal.highest_moment < order:
                raise InputError(
                    f"{purpose} needs finite moments up to order {order}, and those of {name} "
                    f"end at order {marginal.highest_moment}. Truncate {name}, or {otherwise}."
                )

    def require_continuous(self, purpose: str, otherwise: str) -> None:
        """Refuse an input that takes separate values; `otherwise` is the remedy."""
        for name, marginal in self.marginals.items():
            if marginal.discrete:
                raise InputError(
                    f"{purpose} needs continuous inputs, but {name} ({marginal.kind}) takes "
                    f"separate values. {otherwise}."
                )

    @cached_property
    def cholesky(self) -> Array:
        """The lower factor L of the copula's correlation: correlated scores are z = L u."""
        if self.copula_correlation is None:
            return np.eye(self.dimension)
        return np.linalg.cholesky(self.copula_correlation).astype(float)

    @property
    def nominal(self) -> Array:
        """The point at which every input has its mean, or what stands in for it."""
        return np.array([self._nominal[name] for name in self.names], dtype=float)

    def followers(self, changed: Collection[str], held: Collection[str] = ()) -> list[str]:
        """The inputs whose nominal values move with the `changed` ones, apart from those `held`."""
        moved, kept = set(changed), {*changed, *held}
        for name in self._order:
            if name not in kept and not moved.isdisjoint(self._parameters[name].parents):
                moved.add(name)
        return [name for name in self._order if name in moved - kept]

    def follow(self, x: Array, followers: Sequence[str]) -> Array:
        """Give the `followers`, in place, the nominal values that the rest of each row implies."""
        for name in followers:
            formulas = self._parameters[name]
            columns = [self.names.index(parent) for parent in formulas.parents]
            rows = np.isfinite(x[:, columns]).all(axis=1)
            distinct, places = np.unique(x[rows][:, columns], axis=0, return_inverse=True)
            nominal = []
            for values in (dict(zip(formulas.parents, row, strict=True)) for row in distinct):
                try:
                    law = read_input(name, formulas.entry_at(values), Path).law
                except InputError as error:
                    at = ", ".join(f"{parent} = {value:g}" for parent, value in values.items())
                    raise InputError(f"with {at}, the input {name} is invalid: {error}") from None
                nominal.append(law.nominal if isinstance(law, Marginal) else law)
            x[:, column := self.names.index(name)] = np.nan
            x[rows, column] = np.array(nominal)[places.ravel()]
        return x

    def from_standard(self, u: Array) -> Array:
        """Map independent standard normal points `(n, dimension)` to `(n, inputs)`.

        A point's image does not depend on the batch it is in, so stored runs are found again.
        """
        if self.copula_correlation is None:
            return self.from_scores(u)
        # A matrix product rounds differently from one batch size to another.
        scores = np.zeros((self.dimension, len(u)))
        for i, j in zip(*np.nonzero(self.cholesky), strict=True):
            scores[i] += self.cholesky[i, j] * u[:, j]
        return self.from_scores(scores.T)

    def from_scores(self, z: Array) -> Array:
        """Map each input's own normal score `(n, dimension)` to `(n, inputs)`.

        The score of an input with `parents` is its rank among the values that they allow. That of
        a calibrated input is its own rank, unless its posterior is `bent`.
        """
        if self.fixed:
            x = np.zeros((len(z), len(self.names)), order="F")
            x[:, self.random_columns] = z
            x *= self._scale
        else:
            x = np.multiply(z, self._scale, order="F")
        x += self._shift
        for column, marginal in self._curved:
            x[:, column] = marginal.from_standard(x[:, column])
        for posterior in self.posteriors:
            columns = [self.names.index(name) for name in posterior.names]
            x[:, columns] = posterior.from_scores(z[:, self.places(posterior.names)])
        return self.after_parents(x, z)

    def after_parents(self, x: Array, z: Array) -> Array:
        """Set, in place, the columns of the inputs that have `parents`, from their scores."""
        columns = self.by_name(x) if self.parents else {}
        for name, marginal in self.conditionals.items():
            columns[name][:] = marginal.given(columns, z[:, self.random_names.index(name)])
        return x

    @cached_property
    def conditionals(self) -> dict[str, ConditionalMarginal]:
        marginals = ((name, self.marginals[name]) for name in self.parents)
        return {name: each for name, each in marginals if isinstance(each, ConditionalMarginal)}

    def by_name(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names, x.T, strict=True))

    def to_scores(self, x: Array) -> Array:
        """The inverse of `from_scores`."""
        x = in_order(with_labels_numbered(x, self.categories), self.names, "x", self.fixed)
        z = np.empty((len(x), self.dimension))
        columns = self.by_name(x)
        for i, (name, marginal) in enumerate(self.marginals.items()):
            if isinstance(marginal, ConditionalMarginal):
                z[:, i] = marginal.score_given(columns, columns[name])
            else:
                z[:, i] = marginal.to_standard(columns[name])
        for posterior in self.posteriors:
            own = np.column_stack([columns[name] for name in posterior.names])
            z[:, self.places(posterior.names)] = posterior.to_scores(own)
        return z

    def to_standard(self, x: Array) -> Array:
        """The inverse of `from_standard`."""
        z = self.to_scores(x)
        if self.copula_correlation is None:
            return z
        return np.linalg.solve(self.cholesky, z.T).T.astype(float)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """`size` random points `(size, inputs)`."""
        return self.from_standard(rng.standard_normal((self.dimension, size)).T)
