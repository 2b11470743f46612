from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from uq_service.analysis.designs.design import design
from uq_service.analysis.designs.layout import Layout
from uq_service.errors import InputError
from uq_service.inputs import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
MIXED = {
    "a": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.3},
    "fixed": 7,
    "b": {"distribution": "uniform", "low": 1, "high": 3},
    "c": {"distribution": "weibull", "shape": 2, "scale": 5},
    "d": {"distribution": "normal", "mean": 2, "std": 0.5},
}
REFERENCE = [
    stats.lognorm(0.3),
    stats.uniform(1, 2),
    stats.weibull_min(2, 0, 5),
    stats.norm(2, 0.5),
]


def cube(dimension, low=0):
    uniform = {"distribution": "uniform", "low": low, "high": 1}
    return {f"x{i}": uniform for i in range(dimension)}


def ranks(x):
    random = np.delete(x, 1, axis=1).T
    return np.column_stack([law.cdf(v) for law, v in zip(REFERENCE, random, strict=True)])


def is_latin(points):
    slices = np.sort((points * len(points)).astype(int), axis=0)
    return (slices == np.arange(len(points))[:, None]).all()


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.sampled_from([1, 2, 3, 17, 1500]), st.sampled_from([0, -0.7, 0.9999]), st.integers(0, 9))
def test_a_latin_hypercube_has_one_point_in_each_slice_of_each_input(size, correlation, seed):
    x = design(None, Inputs(MIXED, [["a", "c", correlation]]), size=size, seed=seed).x
    assert is_latin(ranks(x)) and (x[:, 1] == 7).all()


@pytest.mark.parametrize(("size", "dimension"), [(20, 2), (60, 6)])
def test_it_is_better_spread_than_the_best_of_200_plain_ones(size, dimension):
    engine = stats.qmc.LatinHypercube(dimension, rng=0)
    best = max(pdist(engine.random(size)).min() for _ in range(200))
    assert pdist(design(None, cube(dimension), size=size).x).min() > best


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_augmenting_keeps_the_runs_and_stays_latin(correlation):
    inputs, calls = Inputs(MIXED, [["a", "c", correlation]]), []

    def model(x):
        calls.append(len(x))
        return x[:, 0] + x[:, 2]

    first = design(model, inputs, size=10)
    calls.clear()
    grown = design(model, inputs, size=30, augment=first)
    assert sum(calls) == 20 and (grown.x[:10] == first.x).all()
    assert (grown.y[:, 0] == grown.x[:, 0] + grown.x[:, 2]).all()
    assert is_latin(ranks(grown.x))
    assert len(np.unique(design(None, inputs, size=13, augment=first).x, axis=0)) == 13


@pytest.mark.parametrize("kind", ["sobol", "halton", "random"])
def test_a_longer_sequence_starts_with_the_same_bits(kind):
    inputs = Inputs(MIXED, [["a", "c", 0.5]])
    long = design(None, inputs, kind=kind, size=300, widen=1.5).x
    for size in (1, 7, 64):
        assert (design(None, inputs, kind=kind, size=size, widen=1.5).x == long[:size]).all()
    assert (design(None, inputs, kind=kind, size=7, widen=1.5, seed=1).x != long[:7]).any()


@pytest.mark.parametrize("kind", ["lhs", "sobol", "halton", "random"])
def test_samples_follow_the_marginals_and_the_correlation(kind):
    runs = design(None, Inputs(MIXED, [["a", "c", 0.6]]), kind=kind, size=4000)
    assert min(stats.kstest(column, "uniform").pvalue for column in ranks(runs.x).T) > 1e-3
    assert stats.spearmanr(runs.x[:, 0], runs.x[:, 3])[0] == pytest.approx(0.6, abs=0.04)
    assert runs.representative


def test_widening_multiplies_the_normal_scores():
    runs = design(None, {"x": NORMAL}, size=2000, widen=2)
    assert runs.x.std() == pytest.approx(2, rel=0.01) and runs.representative is False


def test_a_full_factorial_spans_a_range_or_two_standard_deviations():
    x = design(None, {"x": NORMAL, **cube(1)}, kind="factorial", levels=3).x
    assert sorted(map(tuple, x)) == list(product([-2, 0, 2], [0, 0.5, 1]))


# The smallest regular fractions: NIST/SEMATECH e-Handbook of Statistical Methods, 5.3.3.4.7.
@pytest.mark.parametrize(
    ("dimension", "resolution", "size"),
    [(3, 3, 4), (7, 3, 8), (4, 4, 8), (8, 4, 16), (9, 4, 32), (5, 5, 16), (6, 6, 32), (8, 5, 64),
     (11, 5, 128), (15, 3, 16), (16, 4, 32)],
)  # fmt: skip
def test_fractions_are_the_smallest_of_their_resolution(dimension, resolution, size):
    x = design(None, cube(dimension, -1), kind="factorial", resolution=resolution).x
    assert len(x) == size
    for length in range(1, resolution):
        for word in combinations(range(dimension), length):
            assert x[:, word].prod(axis=1).sum() == 0
    assert (design(None, cube(dimension, -1), kind="factorial", size=size).x == x).all()


@pytest.mark.parametrize(
    ("kind", "dimension", "size"),
    [("central_composite", *case) for case in [(1, 5), (2, 9), (3, 15), (5, 27), (6, 45)]]
    + [("box_behnken", *case) for case in [(3, 13), (4, 25), (5, 41), (6, 49), (7, 57)]],
)
def test_response_surface_designs_determine_a_full_quadratic(kind, dimension, size):
    x = design(None, cube(dimension, -1), kind=kind).x
    assert len(x) == size == Layout(kind=kind).count(Inputs(cube(dimension)))
    assert np.abs(x).max() == 1
    products = [a * b for a, b in combinations(x.T, 2)]
    terms = np.column_stack([np.ones(size), x, x**2, *products])
    assert np.linalg.matrix_rank(terms) == terms.shape[1]


def test_a_central_composite_is_rotatable_unless_face_centred():
    x = design(None, cube(3, -1), kind="central_composite").x
    assert (x[:, 0] ** 4).sum() == pytest.approx(3 * (x[:, 0] ** 2 * x[:, 1] ** 2).sum())
    x = design(None, cube(3, -1), kind="central_composite", face_centred=True).x
    assert set(x.ravel()) == {-1, 0, 1}


@pytest.mark.parametrize("level", [1, 3])
def test_a_sparse_grid_gives_every_moment_up_to_its_degree(level):
    runs = design(None, MIXED, kind="sparse_grid", level=level)
    assert len(np.unique(runs.x.round(9), axis=0)) == len(runs.x)
    assert len(runs.x) == Layout(kind="sparse_grid", level=level).count(Inputs(MIXED))
    moments = [[law.moment(k) for k in range(2 * level + 2)] for law in REFERENCE]
    for powers in product(range(2 * level + 2), repeat=4):
        if sum(powers) <= 2 * level + 1:
            found = runs.weights @ (np.delete(runs.x, 1, axis=1) ** powers).prod(axis=1)
            exact = np.prod([moments[i][k] for i, k in enumerate(powers)])
            assert found == pytest.approx(exact, rel=1e-7)


def test_a_sparse_grid_of_normal_inputs_is_chaospys():
    import chaospy

    law = chaospy.Iid(chaospy.Normal(), 3)
    nodes, weights = chaospy.generate_quadrature(2, law, rule="gaussian", sparse=True, growth=False)
    runs = design(None, dict.fromkeys("abc", NORMAL), kind="sparse_grid", level=2)
    slope = np.array([0.3, 0.7, 1.1])
    assert runs.weights @ np.exp(runs.x @ slope) == pytest.approx(weights @ np.exp(slope @ nodes))


def test_a_sparse_grid_carries_the_correlation():
    inputs = Inputs(dict.fromkeys("ab", NORMAL), [["a", "b", 0.5]])
    runs = design(None, inputs, kind="sparse_grid", level=2)
    assert runs.weights @ runs.x.prod(axis=1) == pytest.approx(2 * np.sin(np.pi / 12))


@pytest.mark.parametrize(
    ("dimension", "options", "message"),
    [
        (3, {}, "'size' is missing"),
        (3, {"size": 0}, "size"),
        (3, {"size": 5, "levels": 3}, "levels: this does not apply"),
        (3, {"kind": "box_behnken", "size": 13}, "size: this does not apply"),
        (3, {"kind": "sparse_grid", "level": 2, "widen": 2}, "widen: this does not apply"),
        (2, {"kind": "box_behnken"}, "needs 3"),
        (5, {"kind": "factorial", "size": 12}, "one of 8, 16, 32"),
        (60, {"kind": "factorial"}, "Take a fraction"),
        (300, {"kind": "central_composite"}, "no fraction"),
        (50, {"kind": "sparse_grid", "level": 10}, "Lower it"),
        (50, {"size": 1_000_000}, "may have 200,000 runs"),
    ],
)
def test_what_cannot_be_laid_out_is_refused(dimension, options, message):
    with pytest.raises(InputError, match=message):
        design(None, cube(dimension), **options)
