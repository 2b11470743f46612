import numpy as np
import pytest
from scipy import stats

from uq_service.analysis.learning.failure_probability import failure_probability

tail = stats.norm.sf


def plane(beta):
    return lambda x: beta - x.sum(axis=1) / x.shape[1] ** 0.5


@pytest.mark.parametrize("budget", [200, 2_000, 50_000])
@pytest.mark.parametrize("in_event", [False, True])
def test_the_misleading_slope(normals, agrees, budget, in_event):
    def model(x1, x2):
        return {"a": 5 - x1, "b": 20 * (4 - x2), "g": np.minimum(5 - x1, 20 * (4 - x2))}

    event = "min(a, b) <= 0" if in_event else "g <= 0"
    result = failure_probability(model, normals(2), event=event, budget=budget)
    agrees(result, 3.196e-5)
    assert result.model_calls <= budget


@pytest.mark.parametrize(
    ("count", "beta", "budget", "chosen", "basis"),
    [
        (3, 4, 35, "active_learning", "surrogate"),
        (2, 3, 65, "active_learning", "verified"),
        (3, 4, 200, "active_learning", "verified"),
        (3, 1, 30_000, "monte_carlo", "model"),
        (3, 4, 30_000, "importance_sampling", "model"),
        (60, 4, 400, "active_learning", "verified"),
        (400, 2.8, 19_000, "subset_simulation", "model"),
    ],
)
def test_the_choice(normals, count, beta, budget, chosen, basis):
    seen = []
    result = failure_probability(
        lambda x: seen.append(len(x)) or plane(beta)(x), normals(count), budget=budget
    )
    assert (result.chosen, result.basis, result.converged) == (chosen, basis, True)
    assert 0.97 * result.interval[0] <= tail(beta) <= 1.03 * result.interval[1]
    assert sum(seen) == result.model_calls == sum(each.model_calls for each in result.attempts)
    assert result.model_calls <= budget


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("budget", [3, 11, 66, 155, 190])
def test_the_budget_is_never_exceeded(normals, count, budget):
    seen = []
    result = failure_probability(
        lambda x: seen.append(len(x)) or 3 - abs(plane(0)(x)), normals(count), budget=budget
    )
    assert sum(seen) == result.model_calls <= budget
    assert not result.converged or result.interval[0] <= 2 * tail(3) <= result.interval[1]


def test_a_hidden_region_among_many_inputs_is_found(normals, agrees):
    def model(x):
        return np.minimum(5 - x[:, 0], 20 * (4 - x[:, 1]))

    result = failure_probability(model, normals(40), budget=400, seed=1)
    agrees(result, 3.196e-5)


@pytest.mark.parametrize("budget", [150, 30_000])
def test_certain_and_impossible_events(normals, budget):
    certain = failure_probability(lambda x1: x1, normals(1), event="y < 5000", budget=budget)
    assert certain.probability == 1
    never = failure_probability(lambda x1: 1 + x1**2, normals(1), budget=budget)
    assert (never.probability, never.converged) == (0, False) and never.interval[1] > 0
