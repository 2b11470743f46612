"""The search alone, with no verification, against closed forms."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service.analysis.optimization.reading import read_statement
from uq_service.analysis.optimization.search import Search
from uq_service.analysis.problem import bind

index = stats.norm.isf
SQUARE = {"d1": [0, 10], "d2": [0, 10]}


def normal(mean=0, std=1):
    return {"distribution": "normal", "mean": mean, "std": std}


def search_of(function, inputs, *, batch=4, seed=0, stochastic=False, **problem):
    model, inputs = bind(function, inputs, stochastic=stochastic)
    model(inputs.nominal[None])
    statement = read_statement(inputs, model.output_names, unread=model.model.unread, **problem)
    return Search(statement, model, batch=batch, seed=seed)


def least_size(function, scatter, event, target, **options):
    """The search for the least `r`."""
    problem = {"vary": {"r": [0, 30]}, "minimize": "r", "subject_to": {event: target}}
    return search_of(function, {"r": 1.0} | scatter, **problem, **options)


def two_loads(r, a, b):
    return {"p": a - r, "q": 1000 * (b - r)}


PAIR = {"a": normal(), "b": normal()}
ONE = {"a": normal()}


@pytest.mark.parametrize(
    ("function", "scatter", "event", "target", "probability"),
    [
        (two_loads, PAIR, "p > 0 or q > 0", 1e-7, lambda r: 2 * stats.norm.sf(r)),
        (two_loads, PAIR, "p > 0 and q > 0", 1e-6, lambda r: stats.norm.sf(r) ** 2),
        (lambda r, a: r * r - a * a, ONE, "y < 0", 1e-7, lambda r: 2 * stats.norm.sf(r)),
        (lambda r, a, b: r - a * a - b * b, PAIR, "y < 0", 1e-4, stats.chi2(2).sf),
        (lambda r: r, ONE, "a > y", 0.5, stats.norm.sf),
    ],
    ids=["either", "both", "two regions", "a ring", "one half"],
)
def test_the_true_probability_is_met_where_form_errs(function, scatter, event, target, probability):
    search = least_size(function, scatter, event, target)
    found = search.run(80)
    assert found.settled and found.feasible and found.active == (0,)
    assert probability(found.design[0]) == pytest.approx(target, rel=0.06)
    assert search.probabilities(found.design)[0] == pytest.approx(target, rel=0.03)


def test_a_design_keeps_off_a_step_of_the_probability():
    count = {"a": {"distribution": "poisson", "mean": 4}}
    found = least_size(lambda r, a: r - a, count, "y <= 0", 1e-3).run(40)
    assert 0 < found.design[0] - stats.poisson(4).isf(1e-3) < 0.1


def test_an_event_with_no_scatter_is_kept_from_occurring():
    search = least_size(lambda r, a: r * r - 200, ONE, "y < 0", 1e-3)
    found = search.run(60)
    assert found.settled and 1 < found.design[0] / 200**0.5 < 1.005
    assert search.calls <= 24


def test_a_stochastic_model_s_noise_counts_in_the_probability():
    def noisy(r, a, seed):
        return r - a + np.random.default_rng(seed).standard_normal(len(a))

    found = least_size(noisy, ONE, "y < 0", 1e-3, stochastic=True, batch=32).run(160)
    # The noise's standard deviation is known to 6% from so many runs.
    assert found.design[0] == pytest.approx(2**0.5 * index(1e-3), rel=0.12)


@settings(max_examples=4)
@given(st.lists(st.floats(1, 8), min_size=3, max_size=3), st.floats(-7, -2), st.integers(0, 99))
def test_tolerances_share_a_gap_by_the_cube_roots_of_their_prices(prices, power, seed):
    names, roots = ["s1", "s2", "s3"], np.cbrt(prices)
    inputs = dict.fromkeys(names, 0.5) | {f"x{n[1]}": normal(0, n) for n in names}
    found = search_of(
        lambda x1, x2, x3: 1 - x1 - x2 - x3,
        inputs,
        vary=dict.fromkeys(names, (0.01, 1)),
        minimize=" + ".join(f"{price} / {name}" for price, name in zip(prices, names, strict=True)),
        subject_to={"y < 0": 10**power},
        seed=seed,
    ).run(25)
    best = roots / np.linalg.norm(roots) / index(10**power)
    assert found.objective == pytest.approx(prices @ (1 / best), rel=0.003)


def test_a_model_may_take_a_mean_beside_the_value_that_scatters_about_it():
    inputs = {"r": 2.0, "x": normal("r", 0.5)}
    problem = {"vary": {"r": [1, 10]}, "minimize": "r", "subject_to": {"y < 0": 1e-3}}
    found = search_of(lambda rows: rows[:, 1] - rows[:, 0] / 2, inputs, **problem).run(40)
    assert found.design[0] == pytest.approx(index(1e-3), rel=0.003)


def test_the_cheapest_of_several_lobes_is_found_from_a_dear_one():
    grid = np.linspace(0, 30, 300_001)
    strength = lambda r: 0.03 * r + np.sin(r / 1.5)  # noqa: E731
    problem = {"vary": {"r": [0, 30]}, "minimize": "r", "subject_to": {"y < 0": 1e-3}}
    inputs = {"r": 22.0, "a": normal(1, 0.1)}
    found = search_of(lambda r, a: strength(r) - a, inputs, **problem).run(80)
    best = grid[strength(grid) > 1 + 0.1 * index(1e-3)][0]
    assert best < 12 and found.design[0] == pytest.approx(best, rel=0.003)


def test_listed_values_give_the_best_of_all_their_combinations():
    sizes, names, calls = [1, 1.5, 2, 3, 4, 6], ["a", "b", "c"], []

    def sag(a, b, c, load):
        calls.append(np.concatenate([a, b, c]))
        return load * (1 / a + 2 / b + 5 / c)

    found = search_of(
        sag,
        dict.fromkeys(names, 1.0) | {"load": normal(1, 0.1)},
        vary={name: {"values": sizes} for name in names},
        minimize="1.3 * a + b + 0.9 * c",
        subject_to={"y > 4": 1e-3},
    ).run(60)
    assert np.isin(np.concatenate(calls), sizes).all()
    designs = np.array(list(product(sizes, repeat=3)))
    safe = designs[sag(*designs.T, 1 + 0.1 * index(1e-3)) < 4]
    assert found.design.tolist() == safe[(safe @ [1.3, 1, 0.9]).argmin()].tolist()


def test_the_nearest_design_misses_two_opposed_targets_equally():
    found = search_of(
        lambda x: {"thin": x - 4, "thick": 1000 * (np.exp(6) - np.exp(x)), "idle": x + 20},
        {"r": 1.0, "x": normal("r", 0.5)},
        vary={"r": [0, 10]},
        minimize="r",
        subject_to=dict.fromkeys(["thin < 0", "thick < 0", "idle < 0"], 1e-3),
    ).run(80)
    assert found.settled and not found.feasible and set(found.blocking) == {0, 1}
    assert found.design[0] == pytest.approx(5, abs=0.03)


@pytest.mark.parametrize(
    ("function", "scatter", "minimize", "design", "value"),
    [
        (lambda x: (x - 2) ** 2 + 7, normal("d", 0.5), {"mean": "y"}, 2, 7.25),
        (lambda x: (x - 2) ** 2 + 7, normal("d", 0.5), {"std": "y"}, 2, 0.25 * 2**0.5),
        *(
            (lambda d, x: d + x / d, normal(5), {"quantile": ["y", p]}, root, 2 * root)
            for p, root in ((p, stats.norm(5).ppf(p) ** 0.5) for p in (0.05, 0.999))
        ),
    ],
)
def test_a_statistic_is_minimised(function, scatter, minimize, design, value):
    inputs = {"d": 6.0, "x": scatter}
    found = search_of(function, inputs, vary={"d": [0.5, 10]}, minimize=minimize).run(60)
    assert found.objective == pytest.approx(value, rel=0.005)
    assert found.design[0] == pytest.approx(design, rel=0.05)


def test_with_no_scatter_the_answer_is_a_run_that_met_every_constraint():
    def sides(d1, d2):
        return {"area": d1 * d2, "cost": d1 + 4 * d2}

    problem = {"vary": SQUARE, "minimize": "cost", "constraints": ["area >= 9", "d1 <= d2 + 3"]}
    search = search_of(sides, {"d1": 1.0, "d2": 1.0}, **problem)
    found = search.run(60)
    assert found.settled and (search.x == found.design).all(axis=1).any()
    assert found.design.prod() >= 9 and (search.x[:, 0] <= search.x[:, 1] + 3).all()
    assert found.objective == pytest.approx(3 + 5 * (45**0.5 - 3) / 2, rel=0.005)
    assert len(np.unique(search.x, axis=0)) == search.calls


def test_a_few_listed_designs_are_each_run_once():
    vary = {"a": {"values": [1, 2, 3]}, "b": {"values": [1, 2]}}
    search = search_of(lambda a, b: (a - 2) ** 2 + b, {"a": 1.0, "b": 2.0}, vary=vary, minimize="y")
    found = search.run(50)
    assert (found.design.tolist(), found.settled, search.calls) == ([2, 1], True, 6)


def test_failures_by_chance_are_passed_over():
    def flaky(r, a):
        return np.where(a * 1e6 % 1 < 0.2, np.nan, r - a)

    search = least_size(flaky, ONE, "y < 0", 1e-3, batch=16)
    found = search.run(80)
    assert search.surrogate.failed.any() and not found.held_by_failures
    assert found.design[0] == pytest.approx(index(1e-3), rel=0.003)


def test_a_design_keeps_clear_of_a_region_where_runs_fail():
    inputs = {"r": 9.0, "x": normal("r", 0.5)}
    problem = {"vary": {"r": [0, 10]}, "minimize": "r", "subject_to": {"y < 0": 1e-2}}
    found = search_of(lambda x: np.where(x < 4, np.nan, x - 1), inputs, **problem).run(80)
    assert found.held_by_failures and found.settled
    assert found.design[0] == pytest.approx(4 + 0.5 * index(1e-2), abs=0.05)


def test_a_model_that_always_fails_is_given_up():
    search = least_size(lambda r, a: np.nan * a, ONE, "y < 0", 1e-3, batch=16)
    found = search.run(400)
    assert not (found.feasible or found.settled) and search.calls <= 48
    assert found.design.tolist() == [1.0]


@pytest.mark.parametrize("calls", [0, 1, 3, 9])
def test_a_short_budget_is_kept_and_settles_nothing(calls):
    search = least_size(lambda r, a: r - np.exp(a), ONE, "y < 0", 1e-2)
    assert not search.run(calls).settled
    assert search.calls == search.model.calls - 1 == calls


def test_earlier_runs_take_the_place_of_its_own():
    search = least_size(lambda r, a: r - np.exp(a), ONE, "y < 0", 1e-2)
    x = np.random.default_rng(0).uniform([0, -3], [30, 3], (1_000, 2))
    search.add(x, x[:, :1] - np.exp(x[:, 1:]))
    assert search.run(40).design[0] == pytest.approx(np.exp(index(1e-2)), rel=0.005)
    assert search.calls == 0 and len(search.x) <= 100


def test_other_targets_and_designs_cost_no_run():
    search = least_size(lambda r, a: r - 2 * a, ONE, "y < 0", 1e-3)
    search.run(40)
    calls, designs = search.model.calls, np.array([[0.5], [6.1], [6.3], [12.0]])
    assert search.best_for(np.array([1e-5])).objective == pytest.approx(2 * index(1e-5), rel=0.002)
    probabilities = [search.probabilities(each)[0] for each in designs]
    assert probabilities == pytest.approx(stats.norm.sf(designs.ravel() / 2), rel=0.02, abs=0)
    assert search.slack(designs) == pytest.approx(designs / 2 - index(1e-3), abs=0.01)
    assert search.model.calls == calls


def test_a_seed_fixes_the_runs():
    runs = []
    for seed in (1, 1, 2):
        search = least_size(lambda r, a: r - np.exp(a), ONE, "y < 0", 1e-2, seed=seed)
        search.run(12)
        runs.append(search.x)
    assert np.array_equal(runs[0], runs[1]) and not np.array_equal(runs[0], runs[2])
