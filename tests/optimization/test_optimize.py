"""`optimize` against closed forms. `R - S` has a standard deviation of 5 and a mean of d - 20."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import uq_service as uq
from uq_service.analysis.optimization.limit_learner import LimitLearner
from uq_service.analysis.optimization.search import Search
from uq_service.exhibits.plain import strict


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


INPUTS = {"d": 25, "R": normal("d", 3), "S": normal(20, 4)}
TARGET = norm.cdf(-3)
USUAL = {"vary": {"d": [20, 60]}, "minimize": "d", "subject_to": {"y < 0": TARGET}}


def margin(R, S):
    return R - S


def exact(result):
    return norm.cdf((20 - result.design["d"]) / 5)


@pytest.fixture(scope="module")
def best():
    return uq.optimize(margin, INPUTS, **USUAL)


def test_it_finds_and_verifies_the_least_size(best):
    found = best.probabilities["y < 0"]
    assert best.design["d"] == best.objective == pytest.approx(35, abs=0.05)
    assert (best.converged, best.feasible, best.basis) == (True, True, "verified")
    assert found.interval[0] < exact(best) < found.interval[1] <= 1.1 * TARGET
    assert (best.active, best.at_bounds, best.findings.warnings) == (("y < 0",), {}, [])
    assert best.inputs.nominal.tolist() == [best.design["d"], best.design["d"], 20]


def test_the_start_and_the_prices_are_the_closed_form(best):
    assert best.start.probabilities["y < 0"] == pytest.approx(norm.cdf(-1), rel=0.05)
    prices = {each.factor: each.objective for each in best.prices}
    factors = (100, 10, 1, 0.1, 0.01)
    assert prices == pytest.approx({f: 20 + 5 * norm.isf(f * TARGET) for f in factors}, abs=0.1)
    assert "would add 3.2 " in str(best)


@settings(max_examples=6)
@given(st.integers(5, 130), st.integers(1, 9))
def test_it_never_passes_its_budget_and_claims_only_what_it_has_verified(budget, batch):
    sizes = []
    result = uq.optimize(
        lambda R, S: sizes.append(len(R)) or R - S, INPUTS, **USUAL, budget=budget, batch=batch
    )
    assert sum(sizes) == result.search_calls + result.verification_calls <= budget
    assert result.converged == (not result.findings.warnings)
    assert not result.converged or result.verification_calls > 60
    assert result.verification_calls or (result.basis, result.feasible) == ("surrogate", None)


def test_a_search_that_is_always_too_hopeful_is_made_to_aim_off(monkeypatch):
    """It takes every probability for half of what it is, whatever runs it is given."""
    run, probabilities = Search.run, Search.probabilities
    monkeypatch.setattr(Search, "run", lambda self, calls, aims: run(self, calls, 2 * aims))
    monkeypatch.setattr(Search, "probabilities", lambda *given: probabilities(*given) / 2)
    result = uq.optimize(margin, INPUTS, **USUAL)
    assert result.converged and exact(result) == pytest.approx(TARGET, rel=0.06)


def test_an_interval_that_stays_wide_backs_the_design_off(monkeypatch):
    sample = LimitLearner.sample

    def widely(self, size, spare):
        sample(self, size, spare)
        p = self.sampled.probability
        self.sampled, self.size = replace(self.sampled, interval=(p / 1.5, p * 1.5)), 1_000

    monkeypatch.setattr(LimitLearner, "sample", widely)
    result = uq.optimize(margin, INPUTS, **USUAL)
    assert result.converged and 1 < 1.5 * exact(result) / TARGET * 1.04 < 1.15
    assert 0.5 * result.tolerance < result.objective - 35 < result.tolerance
    assert "given up to bring a wide interval" in str(result)
    short = uq.optimize(margin, INPUTS, **USUAL, budget=130)
    assert (short.converged, short.feasible) == (False, None)
    assert "times the target" in str(short)


def test_a_second_mechanism_that_the_search_misses_is_counted():
    result = uq.optimize(lambda R, S: np.minimum(R - S, 5 * (R + S - 38.5)), INPUTS, **USUAL)
    d, strength = result.design["d"], np.linspace(10, 60, 5001)
    low, high = 38.5 - strength, np.maximum(strength, 38.5 - strength)
    fails = norm.cdf(low, 20, 4) + norm.sf(high, 20, 4)
    assert result.converged
    assert norm.pdf(strength, d, 3) @ fails * 0.01 == pytest.approx(TARGET, rel=0.1)


def test_events_far_below_their_targets_share_the_runs_of_the_others(best):
    far = {f"y < {-k}": 0.01 for k in (12, 15, 30)}
    result = uq.optimize(margin, INPUTS, **USUAL | {"subject_to": USUAL["subject_to"] | far})
    assert result.converged and result.active == ("y < 0",)
    assert result.verification_calls <= best.verification_calls + 12
    assert [result.probabilities[name].interval for name in far] == [(0, 1e-4)] * 3
    assert all(each.converged for each in result.probabilities.values())


def test_with_no_feasible_design_it_gives_the_nearest_and_what_blocks_it():
    limits = {"y < -20": 0.01, "y < 0": TARGET}
    result = uq.optimize(margin, INPUTS, vary={"d": [20, 30]}, minimize="d", subject_to=limits)
    assert (result.converged, result.feasible, result.blocking) == (False, False, ("y < 0",))
    assert (result.design, result.at_bounds, result.prices) == ({"d": 30}, {"d": "highest"}, ())
    assert result.probabilities["y < 0"].probability == pytest.approx(norm.cdf(-2), rel=0.1)
    assert result.summary[0].startswith("NO DESIGN") and "blocked by y < 0" in result.summary[0]


def test_a_target_that_is_only_just_out_of_reach_is_called_so():
    result = uq.optimize(margin, INPUTS, **USUAL | {"vary": {"d": [20, 34.885]}})
    assert 1.07 < exact(result) / TARGET < 1.1
    assert (result.feasible, result.blocking) == (False, ("y < 0",))
    assert result.summary[0].startswith("NO DESIGN") and "budget" not in str(result)


def test_very_wide_bounds_cost_nothing():
    result = uq.optimize(margin, INPUTS, **USUAL | {"vary": {"d": [0, 1e5]}})
    assert result.converged and result.design["d"] == pytest.approx(35, abs=0.05)
    assert "would add 3.2 " in str(result)
    options = {"vary": {"d": [0, 1e4]}, "minimize": "d", "constraints": ["y >= 40"]}
    plain = uq.optimize(lambda d: 2 * d, {"d": 40}, **options)
    assert plain.converged and 20 <= plain.objective < 20 + plain.tolerance < 20.3


@pytest.mark.parametrize(("least", "active"), [(30, "y < 0"), (45, "d >= 45")])
def test_only_what_holds_the_design_is_active_within_wide_bounds(least, active):
    options = USUAL | {"vary": {"d": [0, 2e4]}, "constraints": [f"d >= {least}"]}
    assert uq.optimize(margin, INPUTS, **options, budget=20).active == (active,)


def test_a_narrow_window_is_found_and_its_design_is_printed_finely_enough():
    inputs, limits = {"d": 40, "x": normal("d", 0.002)}, {"y < 49.99": 1e-4, "y > 50.01": 1e-4}
    result = uq.optimize(
        lambda x: x, inputs, vary={"d": [20, 90]}, minimize="-d", subject_to=limits
    )
    printed = float(re.search(r"d = ([\d.]+),", result.summary[0])[1])
    exactly, as_printed = norm.sf(50.01, [result.design["d"], printed], 0.002)
    assert result.converged and result.prices and exactly < 1.1e-4
    assert as_printed == pytest.approx(exactly, rel=0.02)


def test_a_variable_that_moves_nothing_is_named():
    result = uq.optimize(margin, INPUTS | {"R": normal(50, 3)}, **USUAL, budget=20)
    assert "No output, event or distribution depends on d" in str(result)


def test_a_start_whose_run_fails_has_no_objective():
    def model(d):
        return np.where(d < -1, np.nan, (d - 1) ** 2)

    result = uq.optimize(model, {"d": -2}, vary={"d": [-2, 3]}, minimize="y", budget=16)
    assert result.findings.fields["start"]["objective"] is None
    assert "At the start" not in str(result)


def test_the_least_listed_value_that_suffices_is_chosen():
    result = uq.optimize(margin, INPUTS, **USUAL | {"vary": {"d": {"values": [25, 34.5, 37, 40]}}})
    assert result.converged and result.design == {"d": 37}
    assert [each.objective for each in result.prices] == [34.5, 34.5, 37, 40, None]


def test_a_constraint_may_name_an_output_only_if_that_does_not_scatter():
    options = {"vary": USUAL["vary"], "minimize": "-d", "constraints": ["y <= 900"]}
    steady = uq.optimize(lambda d, R: d**2, INPUTS, **options)
    assert steady.converged and 29.9 < steady.design["d"] <= 30
    scattered = uq.optimize(lambda R: R**2, INPUTS, **options)
    assert not scattered.converged and "in some runs" in str(scattered)


#: (x - 1)² + z, with x ~ N(m, 0.3) and z ~ N(0, 0.1), is least in every sense at m = 1.
ROBUST = {"m": -0.5, "x": normal("m", 0.3), "z": normal(0, 0.1)}
SAMPLE = np.array([[0.09], [0.1]]).T @ (
    np.random.default_rng(1).standard_normal((2, 2_000_000)) ** [[2], [1]]
)


@pytest.mark.parametrize(
    ("minimize", "least"),
    [
        ("y", 0.09),
        ({"std": "y"}, np.hypot(0.09 * 2**0.5, 0.1)),
        ({"quantile": ["y", 0.9]}, np.quantile(SAMPLE, 0.9)),
    ],
)
def test_a_statistic_is_least_and_checked_on_true_runs(minimize, least):
    result = uq.optimize(
        lambda x, z: (x - 1) ** 2 + z, ROBUST, vary={"m": [-2, 3]}, minimize=minimize
    )
    assert result.converged and result.verification_calls >= 24
    assert result.design["m"] == pytest.approx(1, abs=0.05)
    assert result.objective == pytest.approx(least, rel=0.02)


def test_true_runs_correct_an_objective_that_the_surrogate_has_wrong(monkeypatch):
    quantity = Search.quantity
    monkeypatch.setattr(Search, "quantity", lambda self, x: quantity(self, x) + 1)
    result = uq.optimize(lambda x, z: (x - 1) ** 2 + z, ROBUST, vary={"m": [-2, 3]}, minimize="y")
    assert result.objective == pytest.approx(0.09, rel=0.02)
    assert not result.converged and "differs from that of true runs" in str(result)


def test_with_no_scatter_it_is_a_plain_optimiser():
    """The point of a + b <= 1 that is nearest to (2, 1) is (1, 0)."""

    def model(a, b):
        return {"f": (a - 2) ** 2 + (b - 1) ** 2, "c": a + b}

    vary = {"a": [-3, 3], "b": [-3, 3]}
    result = uq.optimize(
        model, {"a": 2, "b": 2}, vary=vary, minimize="f", constraints=["c <= 1"], vectorized=False
    )
    assert (result.converged, result.basis, result.active) == (True, "model", ("c <= 1",))
    assert result.objective == model(**result.design)["f"] == pytest.approx(2, rel=0.02)
    assert sum(result.design.values()) <= 1 and result.model_calls < 60
    area = result.findings.exhibits["region"].panels[0].layers[1]
    enclosed = np.trapezoid(area.y, area.x)
    assert area.kind == "area" and abs(enclosed) == pytest.approx(36 - 5**2 / 2, rel=0.02)
    assert result.plot("region").axes


def test_runs_that_fail_count_against_the_target():
    result = uq.optimize(lambda R, S: np.where(R < 26, np.nan, R - S), INPUTS, **USUAL)
    d, strength = result.design["d"], np.linspace(26, 60, 3401)
    either = norm.cdf(26, d, 3) + norm.pdf(strength, d, 3) @ norm.sf(strength, 20, 4) * 0.01
    assert result.probabilities["y < 0"].failed and either < 1.25 * TARGET and d < 38
    lost = {}
    strict(result.findings.fields, lost)
    assert not lost


def test_runs_that_fail_only_far_inside_the_event_do_no_harm():
    def model(R, S):
        return np.where(R - S < -7, np.nan, R - S)

    result = uq.optimize(model, INPUTS, **USUAL | {"subject_to": {"y < 0": 0.01}})
    assert result.probabilities["y < 0"].failed
    assert result.converged and exact(result) == pytest.approx(0.01, rel=0.05)


def test_a_model_that_never_runs_is_an_error():
    with pytest.raises(uq.RunError, match="runs of the model failed"):
        uq.optimize(lambda R: R * np.nan, INPUTS, **USUAL, budget=20)
