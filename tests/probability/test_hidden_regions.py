"""Regions that the slope does not lead to: the samplers count them, and FORM warns."""

import numpy as np
import pytest
from scipy.stats import ncx2, norm
from support.estimates import assert_near, problem

from uq_service.analysis.probability import exploration
from uq_service.analysis.probability.form import form
from uq_service.analysis.probability.importance_sampling import importance_sampling
from uq_service.analysis.probability.limit_state import Branches, LimitState
from uq_service.analysis.probability.subset_levels import SubsetSettings
from uq_service.analysis.probability.subset_simulation import sample_subsets, subset_simulation
from uq_service.events import Event
from uq_service.inputs import Inputs
from uq_service.models.formula import FormulaModel

both = pytest.mark.parametrize("sampler", [subset_simulation, importance_sampling])
#: Each has a plane at 5 that the slope leads to, and a far likelier part that it does not.
HIDDEN = {
    "branch": ("min(5 - x1, 20*(4 - x2))", norm.sf(4)),
    "band": ("min(5 - x1, 20*(abs(x2 - 4.2) - 0.3))", norm.sf(3.9) - norm.sf(4.5)),
    "switch": ("where(x2 > 3.7, 0.5 - x1, 5 - x1)", norm.sf(3.7) * norm.sf(0.5)),
    "island": (
        "min(5 - x1, 4*(sqrt((x1 + 3)**2 + (x2 - 3)**2 + (x3 - 2)**2) - 1.1))",
        ncx2.cdf(1.1**2, 3, 22),
    ),
}


@both
@pytest.mark.parametrize("dimension", [3, 40])
@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_region_is_counted(sampler, name, dimension):
    g, hidden = HIDDEN[name]
    result = sampler(*problem(dimension, g=g))
    assert result.converged
    assert_near(result, hidden + norm.sf(5))


def test_without_scouts_the_branch_is_missed(monkeypatch):
    monkeypatch.setattr(exploration, "_FEWEST_SCOUTS", np.inf)
    result = subset_simulation(*problem(3, g=HIDDEN["branch"][0]), size=500)
    assert result.interval[1] < norm.sf(4) / 2
    assert (result.search.runs, result.search.rules_out) == (0, None)


def test_an_oblique_rounded_branch_among_200_inputs():
    a, b = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 2)))[0].T
    limit_state = LimitState(lambda u: np.minimum(5 - u @ a, 20 * (4 - u @ b)).round(1), 200)
    result = sample_subsets(limit_state)
    assert result.converged and result.reweighed
    assert_near(result, norm.sf(4 - 0.05 / 20) + norm.sf(4.95))


def test_a_region_that_the_budget_cannot_measure_is_not_converged():
    result = subset_simulation(*problem(3, g=HIDDEN["branch"][0]), size=500, budget=4_500)
    assert not result.converged
    assert "does not lead to" in result.warnings[-1]
    assert result.interval[0] < norm.sf(4) < result.interval[1]
    assert result.search.rules_out is None


@pytest.mark.parametrize("budget", [150, 300, 700, 1_500])
@pytest.mark.parametrize("name", HIDDEN)
def test_the_search_keeps_to_a_small_budget(name, budget):
    model, inputs = problem(3, g=HIDDEN[name][0])
    for seed in range(3):
        limit_state = LimitState(lambda u: model(u) - 1.5, 3)
        sample_subsets(limit_state, SubsetSettings(budget // 7, budget=budget), seed=seed)
        assert limit_state.calls <= budget
        result = importance_sampling(model, inputs, budget=1_000 + budget, seed=seed)
        assert result.model_calls <= 1_000 + budget


@pytest.mark.parametrize("method", [subset_simulation, importance_sampling, form])
@pytest.mark.parametrize("index", [1, 4])
def test_every_result_says_what_was_ruled_out(method, index):
    result = method(*problem(3, g=f"{index} - x1"))
    assert 0 < result.search.runs <= result.model_calls
    assert 0 < result.search.rules_out < 0.5
    assert f"{result.search.runs:,} runs looked" in result.search.statement


def test_an_and_of_ors_is_multiplied_out():
    event = Event("(a > 0 or b > 0) and (c > 0 or d > 0) or e > 0")
    branches = Branches(event, np.empty((0, 5)))
    cuts = [branches.comparisons(k) for k in range(len(branches.parts))]
    assert cuts == [[0, 2], [0, 3], [1, 2], [1, 3], [4]]


@both
@pytest.mark.parametrize(
    "pumps",
    ["A < 10 and (B < 10 or C < 10) or B < 10 and C < 10", "down >= 2"],
    ids=["cuts", "count"],
)
def test_no_cut_set_of_a_fault_tree_is_dropped(sampler, pumps):
    rates = {"A": 1e-5, "B": 1e-5, "C": 1e-5, "V1": 2e-5, "V2": 2e-5}
    inputs = Inputs({k: {"distribution": "exponential", "rate": v} for k, v in rates.items()})
    model = FormulaModel({"down": "(A < 10) + (B < 10) + (C < 10)"}, inputs.names)
    pump, valve = -np.expm1(-1e-4), -np.expm1(-2e-4)
    result = sampler(model, inputs, event=f"{pumps} or (V1 < 10 and V2 < 10)")
    assert result.converged
    assert_near(result, 3 * pump**2 - 2 * pump**3 + valve**2)
    for pair in ([0, 1], [0, 2], [1, 2]):
        share = result.failures.weights @ (result.failures.x[:, pair] < 10).all(axis=1)
        assert 1 / 14 < share < 2 / 7


@pytest.mark.parametrize("name", ["switch", "island"])
def test_form_warns_of_a_hidden_region(name):
    result = form(*problem(3, g=HIDDEN[name][0]))
    assert not result.converged


@pytest.mark.parametrize(("bend", "converged"), [(-0.02, False), (0.02, False), (0.001, True)])
def test_form_warns_where_many_slight_bends_add_up(bend, converged):
    """Together they move the limit by 39 times `bend`: a factor of over 10, or of 1.15."""
    squares = " + ".join(f"x{k}**2" for k in range(2, 41))
    result = form(*problem(40, g=f"3.5 - x1 + {bend}*({squares})"))
    assert result.probability == pytest.approx(norm.sf(3.5), rel=0.01)
    assert result.converged == converged
    assert converged or "line sampling" in result.warnings[0]
