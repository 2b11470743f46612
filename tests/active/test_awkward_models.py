"""Models with the flaws of real simulators, each with an exact probability."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import uq_service as uq
from uq_service.analysis.learning.levels import Levels
from uq_service.analysis.learning.reduction import simplex

tail = stats.norm.sf


def along(x):
    return x.sum(axis=1) / x.shape[1] ** 0.5


def across(x):
    return x @ np.resize([1, -1], x.shape[1]) / x.shape[1] ** 0.5


def test_an_island_that_no_slope_leads_to(normals, agrees):
    centre = np.array([-2, 2, -1.5])

    def model(x):
        return np.minimum(3.6 - x[:, 0], 3 * (np.linalg.norm(x - centre, axis=1) - 1.1))

    result = uq.failure_probability(model, normals(3), budget=300)
    agrees(result, tail(3.6) + stats.ncx2.cdf(1.1**2, 3, centre @ centre))
    assert "further piece" in result.search.statement


@pytest.mark.parametrize("seed", range(3))
def test_slight_noise_does_not_cut_the_search_short(normals, seed):
    def model(x):
        return 5 - along(x) + 0.08 * 2**0.5 * np.sin(1e6 * x[:, 0] + 1)

    result = uq.failure_probability(model, normals(8), budget=300, seed=seed)
    # A rough fit gets only 48.
    assert result.search.runs > 120


def test_a_cap_gets_further_scouts(normals, agrees):
    plain, capped = (
        uq.failure_probability(
            lambda x, cap=cap: np.minimum(4 - along(x), cap), normals(6), budget=300
        )
        for cap in (np.inf, 2)
    )
    agrees(capped, tail(4))
    assert capped.search.runs > 1.25 * plain.search.runs


@pytest.mark.parametrize(
    "model", [lambda x: np.ones(len(x)), lambda x: np.minimum(12 - along(x), 11)]
)
def test_a_cap_on_an_event_that_is_out_of_reach(normals, model):
    result = uq.failure_probability(model, normals(2), budget=300)
    assert result.probability == 0 and not result.converged


@pytest.mark.parametrize("seed", [6, 10, 11])
def test_an_island_met_among_many_inputs_is_not_explained_away(normals, seed):
    centre = np.array([-2.4, 2.4])

    def model(x):
        z = np.column_stack([along(x), across(x)])
        margin = np.minimum(4.3 - z[:, 0], 2.5 * (np.linalg.norm(z - centre, axis=1) - 1))
        return margin + 0.03 * np.sin(1e6 * x[:, 0] + 1)

    result = uq.failure_probability(model, normals(40), budget=300, seed=seed)
    low, high = result.interval
    assert low < tail(4.3) + stats.ncx2.cdf(1, 2, centre @ centre) < high


def test_a_switch(normals, agrees):
    def model(x):
        return np.where(across(x) > 2.8, 2 * (0.5 - along(x)), 4 - along(x))

    result = uq.failure_probability(model, normals(4), budget=300)
    agrees(result, tail(-2.8) * tail(4) + tail(2.8) * tail(0.5), within=0.15)


@pytest.mark.parametrize("method", [uq.active_learning, uq.failure_probability])
def test_a_steep_branch_off_every_axis(normals, agrees, method):
    result = method(lambda x: np.minimum(5 - along(x), 15 * (3.9 - across(x))), normals(8))
    agrees(result, tail(5) + tail(3.9))


@pytest.mark.parametrize(
    ("flaw", "truth"),
    [
        (lambda g, x: np.round(g, 2), tail(3.2 - 0.005)),
        (lambda g, x: np.minimum(g, 1.5), tail(3.2)),
        (lambda g, x: g + 0.05 * np.sin(1e6 * x[:, 0] + 1), tail(3.2 / np.hypot(1, 0.035))),
    ],
    ids=["rounded", "capped", "noisy"],
)
def test_a_flawed_output_still_gives_a_close_interval(normals, agrees, flaw, truth):
    result = uq.failure_probability(lambda x: flaw(3.2 - along(x), x), normals(6), budget=150)
    agrees(result, truth)


@pytest.mark.filterwarnings("error")
def test_runs_on_one_step_of_a_coarse_output_make_no_piece(normals, agrees):
    def model(x):
        return np.floor(10 * (3 - x[:, 0])) / 10

    agrees(uq.failure_probability(model, normals(3), budget=200, seed=7), tail(2.9))


def test_a_jump_inside_the_event_costs_no_precision(normals, agrees):
    def model(x):
        margin = 3.2 - along(x) + 0.03 * (along(x) - 3.2) ** 2
        return margin - 4 * (along(x) > 3.5) * (1 + np.sin(x[:, 0]) ** 2)

    result = uq.failure_probability(model, normals(4), budget=300)
    agrees(result, tail(3.2))
    assert result.interval[1] < 1.2 * result.interval[0]


def test_idle_inputs_cost_few_runs(normals, agrees):
    def model(x):
        return 12 - x[:, 7] ** 2 - x[:, 40] ** 2 - 2 * x[:, 7] - 1

    result = uq.failure_probability(model, normals(120), budget=300)
    agrees(result, stats.ncx2.sf(12, 2, 1))


def test_members_that_hide_one_another_among_idle_inputs(normals, agrees):
    def model(x):
        return (4 - 0.8 * x[:, 10:60:10] - 0.6 * x[:, :1]).min(axis=1)

    def at_load(load):
        return stats.norm.pdf(load) * (1 - stats.norm.cdf((4 - 0.6 * load) / 0.8) ** 5)

    result = uq.failure_probability(model, normals(64), budget=300)
    agrees(result, integrate.quad(at_load, -8, 8)[0])


def test_a_branch_in_inputs_that_were_idle_at_first(normals, agrees):
    def model(x):
        return np.minimum(4 - along(x[:, :3]), 10 * (3.5 - along(x[:, 30:38])))

    agrees(uq.failure_probability(model, normals(50), budget=300), tail(4) + tail(3.5))


def test_the_weakest_of_many_members(normals, agrees):
    def model(x):
        return (4 - 0.8 * x[:, 1:] - 0.6 * x[:, :1]).min(axis=1)

    def at_load(load):
        return stats.norm.pdf(load) * (1 - stats.norm.cdf((4 - 0.6 * load) / 0.8) ** 7)

    result = uq.failure_probability(model, normals(8), budget=300)
    agrees(result, integrate.quad(at_load, -8, 8)[0])


def test_a_region_in_every_direction_is_never_silently_wrong(normals):
    result = uq.failure_probability(lambda x: 85 - np.square(x).sum(axis=1), normals(40))
    low, high = result.interval
    assert not result.converged or low <= stats.chi2.sf(85, 40) <= high


@pytest.mark.parametrize("budget", [300, 100_000])
def test_a_fault_tree_keeps_every_cut_set(normals, agrees, budget):
    def model(x):
        return dict(zip("abcde", (np.array([3.6, 3.6, 3.6, 3.4, 3.4]) - x).T, strict=True))

    event = " or ".join(f"({p} < 0 and {q} < 0)" for p, q in ["ab", "ac", "bc", "de"])
    result = uq.failure_probability(model, normals(5), event=event, budget=budget)
    agrees(result, 3 * tail(3.6) ** 2 + tail(3.4) ** 2)


def test_a_stochastic_models_noise_counts(normals, agrees):
    def model(x, seed):
        return 3.3 - along(x) + 0.5 * np.random.default_rng(seed).standard_normal(len(x))

    result = uq.failure_probability(model, normals(3), budget=400, stochastic=True)
    # Without its noise the probability is 0.3 of this.
    agrees(result, tail(3.3 / np.hypot(1, 0.5)), within=0.25)
    assert "taken as normal" in result.warnings[-1]


def test_a_stochastic_model_among_idle_inputs_mostly_converges(normals):
    def model(x, seed):
        return 3.3 - along(x[:, 50:55]) + 0.5 * np.random.default_rng(seed).standard_normal(len(x))

    results = [
        uq.failure_probability(model, normals(150), budget=400, stochastic=True, seed=seed)
        for seed in range(3)
    ]
    truth = tail(3.3 / np.hypot(1, 0.5))
    settled = [result.probability for result in results if result.converged]
    assert len(settled) >= 2 and settled == pytest.approx([truth] * len(settled), rel=0.25)
    assert all(result.interval[0] < truth < result.interval[1] for result in results)


def test_a_stochastic_model_whose_first_dozen_runs_fail(normals):
    def model(x, seed):
        noise = 0.1 * np.random.default_rng(seed).standard_normal(len(x))
        return np.where(x[:, 0] > 1.5, 3 - x[:, 1] + noise, np.nan)

    result = uq.failure_probability(model, normals(35), budget=120, stochastic=True)
    low, high = result.interval
    assert low <= tail(1.5) * tail(3 / np.hypot(1, 0.1)) < high


@pytest.mark.parametrize(
    ("branch", "start"), [("x1 > 1 and sqrt(x1 - 1) > 1.2", 2.44), ("x1 > 0 and log(x1) > 1", np.e)]
)
def test_a_limit_on_an_input_that_is_undefined_at_the_median(normals, agrees, branch, start):
    event = f"y < 0 or ({branch})"
    result = uq.failure_probability(lambda x: 4 - x[:, 1], normals(2), event=event, budget=150)
    agrees(result, tail(start) + tail(4))


def test_an_event_behind_crashes_is_not_called_out_of_reach(normals):
    def model(x):
        return np.where(x[:, 0] > 2.9, np.nan, 3 - x[:, 0])

    result = uq.failure_probability(model, normals(2), budget=250, require=1e-4)
    assert result.verdict == "undecided" and result.interval[1] > tail(3)
    assert "out of reach" not in str(result)


def curved(x):
    return np.exp(1.2) - np.exp(0.4 * along(x))


def test_precision_stops_the_spending(normals):
    rough, fine = (
        uq.failure_probability(curved, normals(5), budget=2_000, precision=precision)
        for precision in (0.2, 0.04)
    )
    for result, precision in ((rough, 0.2), (fine, 0.04)):
        assert result.converged and result.interval[0] <= tail(3) <= result.interval[1]
        assert result.interval == pytest.approx([result.probability] * 2, rel=precision)
    assert rough.model_calls < 150 < fine.model_calls < 2_000


def test_a_precision_out_of_reach_is_not_converged(normals):
    result = uq.failure_probability(curved, normals(5), budget=100, precision=0.01)
    assert not result.converged and "not 1.0%" in result.warnings[-1]


@pytest.mark.parametrize(("require", "verdict"), [(0.1, "met"), (1e-5, "not met")])
def test_a_decided_requirement_stops_the_spending(normals, require, verdict):
    result = uq.failure_probability(curved, normals(5), budget=1_000, require=require)
    assert result.verdict == verdict and result.model_calls < 300
    assert result.interval[0] <= tail(3) <= result.interval[1]


@pytest.mark.parametrize("beta", [4, 9])
def test_a_loose_requirement_does_not_cut_the_search_short(normals, beta):
    centre = np.array([1, -1.7, 1.3])

    def model(x):
        return np.minimum(beta + x[:, 0], 8 * (np.linalg.norm(x - centre, axis=1) - 0.7))

    result = uq.failure_probability(model, normals(3), budget=300, require=1e-3)
    assert stats.ncx2.cdf(0.7**2, 3, centre @ centre) > 5e-3 and result.verdict == "not met"


def test_a_brief_search_meets_no_requirement(normals):
    result = uq.failure_probability(curved, normals(3), budget=62, require=0.1)
    assert result.verdict == "undecided" and "too few runs looked" in str(result)


def test_a_requirement_does_not_override_a_precision(normals):
    result = uq.failure_probability(curved, normals(2), budget=900, require=0.1, precision=0.03)
    assert result.verdict == "met"
    assert result.interval == pytest.approx([result.probability] * 2, rel=0.03)


def test_a_sample_that_contradicts_the_fit_overrules_it(normals):
    centre = np.array([-1.5, 1.5, 1])

    def model(x):
        return np.where(np.linalg.norm(x - centre, axis=1) < 0.7, -1, 12 - x[:, 0])

    result = uq.failure_probability(model, normals(3), budget=300, require=1e-6, seed=11)
    assert result.interval[0] <= stats.ncx2.cdf(0.7**2, 3, centre @ centre) <= result.interval[1]


def test_a_design_that_cannot_fail_meets_its_requirement():
    inputs = {"a": stats.uniform(), "b": stats.uniform()}
    result = uq.failure_probability(lambda a, b: 2.01 - a - b, inputs, budget=150, require=1e-6)
    assert (result.probability, result.verdict) == (0, "met")


def test_the_first_random_points_can_decide_a_requirement(normals):
    result = uq.failure_probability(curved, normals(3), budget=50_000, require=0.1)
    assert (result.verdict, result.model_calls) == ("met", 1_000)


def test_a_requirement_at_the_truth_stays_undecided(normals):
    result = uq.failure_probability(curved, normals(5), budget=200, require=tail(3))
    assert result.verdict == "undecided"


def test_the_search_rules_out_what_its_runs_would_have_met(normals):
    seen = []
    result = uq.failure_probability(lambda x: seen.append(x) or curved(x), normals(4), budget=200)
    runs = np.vstack(seen)
    facing = stats.uniform_direction(4).rvs(2_000, random_state=1)
    met = (facing @ runs.T).max(axis=1) >= stats.norm.isf(1.5 * result.search.rules_out)
    assert met.mean() > 0.93 and result.search.rules_out < tail(3)
    assert f"{result.search.runs} runs looked" in str(result)


@settings(max_examples=30)
@given(power=st.integers(-9, 6), strict=st.booleans(), seed=st.integers(0, 999))
def test_the_step_of_a_rounded_output_is_found(power, strict, seed):
    step, rng = 10.0**power, np.random.default_rng(seed)
    g = step * np.append(rng.normal(0, 300, 12), np.arange(-3, 4)).round()
    levels = Levels.of(g, strict=strict)
    assert (levels.step, levels.edge) == pytest.approx((step, -step / 2 if strict else step / 2))
    assert Levels.of(g + step * rng.random(len(g)), strict=strict).step == 0


@settings(max_examples=20)
@given(dimension=st.integers(1, 60), seed=st.integers(0, 999))
def test_screening_runs_give_a_bowls_slope_exactly(dimension, seed):
    rng = np.random.default_rng(seed)
    u, slope = simplex(dimension, rng), rng.standard_normal(dimension)
    g = u @ slope + np.square(u).sum(axis=1)
    assert np.linalg.lstsq(u, g - g.mean())[0] == pytest.approx(slope, abs=1e-8)
