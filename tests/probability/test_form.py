import numpy as np
import pytest
from problems import PROBLEMS
from scipy.stats import norm
from support.estimates import STANDARD, problem

from uq_service.analysis.probability.form import form
from uq_service.errors import InputError
from uq_service.inputs import Inputs


def test_a_linear_limit_is_exact():
    inputs = {
        "R": {"distribution": "normal", "mean": 500, "std": 40},
        "S": {"distribution": "normal", "mean": 300, "std": 30},
        "k": 1,
    }
    result = form(lambda R, S, k: R - k * S, inputs)
    (point,) = result.design_points
    assert (result.interval, result.converged, result.warnings) == (None, True, ())
    assert result.reliability_index == pytest.approx(4)
    assert point.x == pytest.approx([372, 372, 1])
    assert point.importance_factors == pytest.approx({"R": 0.64, "S": 0.36})
    assert list(result.sorm.values()) == pytest.approx([norm.sf(4)] * 3)


def test_correlated_inputs():
    inputs = Inputs(dict.fromkeys("abc", STANDARD), [["a", "b", 0.5], ["c", "a", 0.3]])
    result = form(lambda a, b: 6 - a - b, inputs)
    assert result.reliability_index == pytest.approx(6 / np.sqrt(2 + 4 * np.sin(np.pi / 12)))
    factors = result.design_points[0].importance_factors
    assert factors == pytest.approx({"a": 0.5, "b": 0.5, "c": 0}, abs=1e-8)


@pytest.mark.parametrize("side", [1, -1])
def test_breitungs_formula_on_a_parabola(side):
    result = form(*problem(2, g=f"{side}*(3 + 0.1*x2**2 - x1)"))
    far = norm.sf(3) / np.sqrt(1 + 3 * 0.2)
    assert result.reliability_index == pytest.approx(3 * side)
    assert result.sorm["breitung"] == pytest.approx(far if side > 0 else 1 - far)


@pytest.mark.parametrize(
    ("name", "count"),
    [("four_branch", 4), ("RP28", 2), ("RP33", 2), ("RP89", 3), ("two_sided_linear", 2)],
)
def test_several_design_points(name, count):
    case = PROBLEMS[name]
    result = form(case.model, case.inputs)
    assert len(result.design_points) == count
    assert "One design point is not enough" in result.warnings[0]
    assert result.sorm["tvedt"] == pytest.approx(case.probability, rel=0.02)


def test_an_or_counts_its_overlap_once():
    result = form(*problem(2), event="x1 > 1 or 1e6*x2 > 1.5e6")
    assert result.probability == pytest.approx(1 - norm.cdf(1) * norm.cdf(1.5))


@pytest.mark.parametrize("g", ["2.5 + (x1 - x2)**2/10 - (x1 + x2)/sqrt(2)", "min(5-x1, 20*(4-x2))"])
def test_unused_inputs_change_nothing(g):
    few, many = (form(*problem(dimension, g=g)) for dimension in (2, 8))
    assert many.probability == pytest.approx(few.probability, rel=1e-6)
    assert many.sorm == pytest.approx(few.sorm, rel=1e-6)
    assert many.design_points[0].x == pytest.approx([*few.design_points[0].x, *[0] * 6], abs=1e-4)


@pytest.mark.parametrize("name", ["RP24", "RP53", "RP63", "RP77"])
def test_a_limit_that_form_cannot_follow_is_not_converged(name):
    result = form(PROBLEMS[name].model, PROBLEMS[name].inputs)
    assert not result.converged
    assert "importance_sampling" in result.warnings[0]


@pytest.mark.parametrize("index", [0.1, 0.5, 1.2])
def test_a_common_event_is_not_taken_for_a_further_region(index):
    inputs = {f"x{k}": norm() for k in range(5)}
    for seed in range(5):
        result = form(lambda x: index - x[:, 0], inputs, seed=seed)
        assert result.converged and result.probability == pytest.approx(norm.sf(index), rel=1e-3)


def test_a_further_region_beside_a_common_event_is_met():
    def margin(x):
        return np.where(abs(x[:, 1] - 0.8) < 0.6, -1, 1 - x[:, 0])

    # The band adds 0.29 to 0.16. The one probe, opposite the design point, passes it by.
    found = [form(margin, {"a": norm(), "b": norm()}, probes=1, seed=k) for k in range(20)]
    doubted = [each for each in found if not each.converged]
    assert len(doubted) >= 10 and all("with a probability" in each.warnings[0] for each in doubted)


def test_certain_and_unreachable_events():
    assert form(*problem(1), event="y < 5000").probability == 1
    result = form(*problem(1, g="1 + x1**2"))
    assert np.isnan(result.probability)
    assert not result.converged


def test_an_output_printed_with_few_digits():
    result = form(
        lambda a, b: np.round(470 + 6 * a + 8 * b, 3),
        {"a": STANDARD, "b": STANDARD},
        event="y > 500",
    )
    assert result.reliability_index == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("budget", [1, 7, 40])
def test_the_budget_is_never_exceeded(budget):
    result = form(*problem(2, g="3 - x1"), budget=budget)
    assert result.model_calls <= budget
    assert not result.converged


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_models_own_error_comes_through_openturns(error):
    def model(a):
        if a.max() > 1:
            raise error
        return 3 - a

    with pytest.raises(error):
        form(model, {"a": STANDARD}, probes=0)


def test_an_and_is_refused():
    with pytest.raises(InputError, match="importance_sampling"):
        form(*problem(2), event="x1 > 1 and x2 > 1")
