import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq_service.analysis.learning.active_learning import active_learning
from uq_service.analysis.learning.event_process import SmoothPieces
from uq_service.errors import InputError, RunError
from uq_service.events import Event
from uq_service.inputs import Inputs

tail = stats.norm.sf


def plane(beta):
    return lambda x: beta - x.sum(axis=1) / x.shape[1] ** 0.5


def four_branch(x1, x2):
    return np.minimum(3 + (x1 - x2) ** 2 / 10 - abs(x1 + x2) / 2**0.5, 7 / 2**0.5 - abs(x1 - x2))


def test_four_regions_from_few_calls(normals, agrees):
    result = active_learning(four_branch, normals(2))
    agrees(result, 2.2228e-3)
    assert result.model_calls <= 80
    assert result.basis == "surrogate"


def test_reaches_1e_minus_8_and_runs_the_most_likely_point(normals, agrees):
    result = active_learning(plane(5.6), normals(8))
    agrees(result, tail(5.6))
    u, x, y = result.most_likely_point
    assert np.linalg.norm(u) == pytest.approx(5.6, abs=0.1)
    assert y[0] == pytest.approx(plane(5.6)(x[None])[0]) and y[0] <= 0


def test_a_far_limit_is_chased_before_it_is_called_out_of_reach(normals, agrees):
    result = active_learning(lambda x: 5.5**3 - plane(0)(x) ** 3, normals(4))
    agrees(result, tail(5.5))


def test_correlated_lognormal_inputs_in_real_units(agrees):
    written = {
        "R": {"distribution": "lognormal", "mean": 4e8, "cov": 0.1},
        "k": 2.0,
        "S": {"distribution": "lognormal", "mean": 1e8, "cov": 0.25},
    }
    r, s = np.sqrt(np.log1p([0.1**2, 0.25**2]))
    spread = np.sqrt(r**2 + s**2 - 2 * r * s * 2 * np.sin(np.pi * 0.5 / 6))
    result = active_learning(lambda R, k, S: R - k * S, Inputs(written, [["R", "S", 0.5]]))
    agrees(result, tail((np.log(2) - r**2 / 2 + s**2 / 2) / spread))


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 9, 14])
def test_a_tiny_budget_is_kept_and_claims_nothing(normals, budget):
    seen = []
    result = active_learning(
        lambda x: seen.append(len(x)) or four_branch(*x.T), normals(2), budget=budget
    )
    assert sum(seen) == result.model_calls == budget
    assert not result.converged
    assert result.interval[0] <= 2.2228e-3 <= result.interval[1]
    assert "Raise `budget`" in result.warnings[-1]


def test_a_larger_budget_retraces_the_same_points(normals):
    short, long = (active_learning(four_branch, normals(2), budget=n, seed=3) for n in (19, 30))
    assert np.array_equal(short.runs.x, long.runs.x[:19])


def test_runs_come_in_batches_of_the_size_asked(normals):
    seen = []
    active_learning(lambda x: seen.append(len(x)) or plane(3)(x), normals(3), batch=6)
    assert set(seen[1:-1]) == {6}


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("a > 3e6 or b < -3.2e-6", 1 - (1 - tail(3)) * (1 - tail(3.2))),
        ("a > 3e6 and b < -3.2e-6", tail(3) * tail(3.2)),
        ("abs(a) > 3e6", 2 * tail(3)),
    ],
)
def test_limits_in_different_units(normals, agrees, event, truth):
    result = active_learning(
        lambda x1, x2: {"a": 1e6 * x1, "b": 1e-6 * x2}, normals(2), event=event
    )
    agrees(result, truth)


@pytest.mark.parametrize(
    ("model", "event"),
    [
        (lambda x: np.ceil(plane(3)(x)), None),
        (lambda x: np.maximum(plane(3)(x), 0), None),
        (lambda x: 1.0 * (plane(3)(x) < 0), "y == 1"),
    ],
)
def test_plateaus_and_yes_no_outputs(normals, agrees, model, event):
    result = active_learning(model, normals(2), event=event)
    agrees(result, tail(3))
    # Where the safe side slopes, its values find the limit, and nothing is lost.
    sloping = (result.runs.y % 1).any()
    assert any("flat" in warning for warning in result.warnings) != sloping


def test_a_solvers_scatter_does_not_stop_convergence(normals, agrees):
    result = active_learning(lambda x: plane(3)(x) + 0.02 * np.sin(1e5 * x[:, 0] + 1), normals(3))
    agrees(result, tail(3))


def test_probes_find_a_region_that_the_slope_hides(normals, agrees):
    agrees(active_learning(lambda x1, x2: np.minimum(5 - x1, 20 * (4 - x2)), normals(2)), 3.196e-5)


def test_probabilities_at_and_near_one(normals):
    certain = active_learning(lambda x1: x1, normals(1), event="y < 5000")
    assert certain.probability == 1 and certain.converged
    near = active_learning(plane(-3.5), normals(2))
    assert 1 - near.probability == pytest.approx(tail(3.5), rel=0.1)


@pytest.mark.parametrize(("model", "bound"), [(lambda x1: 1 + x1**2, 1e-9), (np.ones_like, 0.1)])
def test_an_unreachable_event_ends_soon_with_a_bound(normals, model, bound):
    result = active_learning(lambda x1: model(x1), normals(1))
    assert (result.probability, result.converged) == (0, False)
    assert bound / 100 < result.interval[1] < bound
    assert result.model_calls <= 60


def test_failed_runs_bound_the_probability_both_ways(normals):
    result = active_learning(lambda x1, x2: np.where(x2 > 1.5, np.nan, 3 - x1), normals(2))
    safe = tail(3) * tail(-1.5)
    assert result.failed > 0 and not result.converged
    assert result.bounds == pytest.approx((safe, safe + tail(1.5)), rel=0.35)
    assert result.interval[0] < safe and safe + tail(1.5) < 1.02 * result.interval[1]


def test_a_model_that_always_fails_is_an_error(normals):
    with pytest.raises(RunError, match="runs of the model failed"):
        active_learning(lambda x1: x1 * np.nan, normals(1), budget=12)


def test_earlier_runs_save_calls(normals, agrees):
    first = active_learning(four_branch, normals(2), budget=40)
    x = np.vstack([first.runs.x, [np.nan, 0]])
    again = active_learning(four_branch, normals(2), data=(x, np.append(first.runs.y, 1)), seed=1)
    agrees(again, 2.2228e-3)
    assert again.model_calls < 36
    assert "1 of the 41 earlier runs are left out" in again.warnings[0]


def test_the_curve_over_the_threshold_holds_the_truth(normals):
    (curve,) = active_learning(lambda x1, x2: x1 + x2, normals(2), event="y > 5").curves
    truth = tail(curve.thresholds / 2**0.5)
    assert np.mean((curve.low <= truth) & (truth <= curve.high)) > 0.9
    assert curve.threshold_at(1e-6) == pytest.approx(stats.norm.isf(1e-6) * 2**0.5, abs=0.05)


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (31, {}, "at most 30 random inputs"),
        (2, {"budget": 0}, "whole number"),
        (2, {"batch": 1.5}, "whole number"),
        (2, {"tolerance": 2}, "a number from"),
    ],
)
def test_refusals_come_before_any_call(normals, count, options, words):
    with pytest.raises(InputError, match=words):
        active_learning(lambda x: pytest.fail("called"), normals(count), **options)


@settings(max_examples=60)
@given(
    part=st.sampled_from(["min(a, b)", "max(a, b, -a)", "abs(a)", "max(min(a, 1), abs(b))"]),
    operator=st.sampled_from(["<", "<=", ">", ">="]),
    mirrored=st.booleans(),
    negated=st.booleans(),
)
def test_splitting_an_event_into_smooth_pieces_keeps_it(part, operator, mirrored, negated):
    text = f"1 {operator} {part}" if mirrored else f"{part} {operator} 1"
    text = f"not ({text})" if negated else text
    a, b = np.indices((5, 5)).reshape(2, -1) - 2.0
    whole, pieces = Event(text), SmoothPieces(text)
    holds = [event.combine(event.margins({"a": a, "b": b}, 25)) <= 0 for event in (whole, pieces)]
    assert len(pieces.comparisons) > 1
    assert np.array_equal(*holds)
