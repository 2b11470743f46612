"""`uq.calibrate` and the `calibrate` step, from end to end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.simulators import lines

import uq_service as uq
from uq_service.errors import InputError
from uq_service.study.examples import FOLDER
from uq_service.study.loader import load_study

NORMAL = {"distribution": "normal", "mean": 0, "std": 2}
X, Y = np.array([1.0, 1, 3, 3]), np.array([1.4, 1.7, 2.6, 2.4])


def exact(x, y, noise):
    """The mean and covariance of a straight line's two coefficients."""
    design = np.vander(x, 2, increasing=True) / np.reshape(noise, (-1, 1))
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / 4)
    return covariance @ design.T @ (y / noise), covariance


def assert_agrees(posterior, mean, covariance):
    stds = np.sqrt(np.diag(covariance))
    for found, centre, std in zip(posterior.values(), mean, stds, strict=True):
        found = found if isinstance(found, dict) else vars(found)
        assert found["mean"] == pytest.approx(centre, abs=0.12 * std)
        assert found["std"] == pytest.approx(std, rel=0.1)
        assert found["interval"] == pytest.approx(
            stats.norm.interval(0.95, centre, std), abs=std / 4
        )


def test_a_line_agrees_with_its_closed_form_and_says_nothing_needless():
    calls = []

    def line(a, b, x):
        calls.append(x)
        return a + b * x

    inputs = {"a": NORMAL, "b": NORMAL, "x": 0, "strength": NORMAL}
    options = {"measured": {"x": X, "y": Y}, "parameters": ["a", "b"], "vectorized": False}
    tuned = uq.calibrate(line, inputs, noise=0.2, budget=45, **options)
    mean, covariance = exact(X, Y, 0.2)
    assert_agrees(tuned.posterior, mean, covariance)
    assert list(tuned.best_fit.values()) == pytest.approx(mean, abs=0.01)
    tie = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert tuned.correlation["a"]["b"] == pytest.approx(tie, abs=0.02)
    assert (tuned.converged, tuned.warnings, tuned.held) == (True, (), {"strength": 0})
    assert tuned.model_calls == len(calls) <= 45
    assert set(calls) == {1, 3}
    assert "not the scatter from part to part" in str(tuned)

    design = np.vander(X, 2, increasing=True)
    reach = 1.96 * np.sqrt(np.diag(design @ covariance @ design.T) + 0.2**2)
    assert tuned.tables["readings"]["band high"].to_numpy() == pytest.approx(
        design @ mean + reach, abs=0.03
    )
    later = tuned.inputs.sample(4000, np.random.default_rng(0))
    assert np.cov(later[:, :2].T) == pytest.approx(covariance, rel=0.15)

    again = uq.calibrate(line, inputs, noise=0.3, data=tuned.runs, **options)
    assert_agrees(again.posterior, *exact(X, Y, 0.3))
    assert again.model_calls < tuned.model_calls
    assert again.warnings == ()


@pytest.mark.parametrize("budget", [13, 15])
def test_a_budget_that_is_too_small_is_kept_and_owned_up_to(budget):
    inputs = {"a": NORMAL, "b": NORMAL, "x": 0, "wind": NORMAL}
    tuned = uq.calibrate(
        lambda a, b, x, wind: np.exp(a) + np.sin(b) * x + wind,
        inputs,
        parameters=["a", "b"],
        measured={"x": X, "y": Y},
        budget=budget,
    )
    assert tuned.model_calls <= budget
    assert not tuned.converged
    assert tuned.summary[0].startswith("Not converged")
    assert "depend on wind" in str(tuned)


def test_two_modes_are_weighed():
    # a is +2 or -2, and the prior's densities there weigh them.
    prior = stats.norm(0.5, 2)
    tuned = uq.calibrate(lambda a: a**2, {"a": prior}, measured={"y": 4}, noise=0.2)
    weight = prior.pdf(2) / prior.pdf([2, -2]).sum()
    assert [mode.weight for mode in tuned.modes] == pytest.approx([weight, 1 - weight], abs=0.04)
    assert [mode.posterior["a"].mean for mode in tuned.modes] == pytest.approx([2, -2], abs=0.02)
    assert (tuned.identified, tuned.warnings) == ({"a": "modes"}, ())
    assert "2 separate modes" in str(tuned)
    for name in ("prior_and_posterior", "fit", "residuals"):
        assert tuned.plot(name).axes


def test_a_wrong_model_with_an_estimated_noise_and_a_held_input():
    t = np.linspace(0, 1, 12)
    line = uq.with_axes(lambda a, wind, t: (a + wind)[:, None] * t, {"t": [0, 1]})
    y = t**3 + 0.01 * np.random.default_rng(0).standard_normal(len(t))
    inputs = {"a": stats.uniform(1, 2), "wind": NORMAL, "idle": NORMAL}
    tuned = uq.calibrate(line, inputs, parameters=["a"], measured={"t": t, "y": y})
    assert tuned.matches == {"y": False}
    pattern, edge, held = tuned.warnings
    assert "follow a pattern with t" in pattern
    assert "lower edge, 1" in edge
    assert held.startswith("The readings depend on wind,")


@pytest.mark.parametrize(("count", "warned"), [(5, True), (201, False)])
def test_an_axis_too_coarse_for_its_readings(count, warned):
    t = np.array([0.13, 0.61, 0.87])
    curve = uq.with_axes(lambda a, t: a[:, None] + t**2, {"t": np.linspace(0, 1, count)})
    tuned = uq.calibrate(curve, {"a": NORMAL}, measured={"t": t, "y": 1 + t**2}, noise=0.01)
    assert ("between its axis's points" in str(tuned)) == warned


def test_the_noise_is_estimated_as_theory_says():
    # Under flat priors, the sum of squares over the variance is chi-squared.
    y = np.random.default_rng(0).normal(1, 0.1, 9)
    tuned = uq.calibrate(lambda a: a, {"a": NORMAL}, measured={"y": y})
    ends = np.sqrt(9 * y.var() / stats.chi2(8).ppf([0.975, 0.025]))
    assert tuned.noise["y"].interval == pytest.approx(ends, rel=0.08)
    assert tuned.warnings == ()
    few = uq.calibrate(lambda a: a, {"a": NORMAL}, measured={"y": y[:2]}, budget=12)
    assert "too few readings of y" in str(few)
    rounded = uq.calibrate(lambda a: a, {"a": NORMAL}, measured={"y": [1.1] * 5}, budget=12)
    assert "show no noise" in str(rounded)


SOLVER = """
def run(a, b, x, t):
    open({log!r}, "a").write("run\\n")
    if a < -2:
        raise ValueError("diverged")
    return {{"history": a + b * t, "end": a + b * x}}
"""


def test_a_step_on_a_slow_solver_and_what_it_reuses(run, tmp_path):
    log = tmp_path / "log"
    (tmp_path / "solver.py").write_text(SOLVER.format(log=str(log)))
    (tmp_path / "m.csv").write_text("t,history (K),twice\n0.3,1.2,\n1.7,1.8,\n1.7,,5.2\n")
    (study := tmp_path / "study.yaml").write_text(
        f"""
        inputs: {{a: {NORMAL}, b: {NORMAL}, x: 3}}
        axes: {{t: [0, 1, 2]}}
        model: {{python: solver.py:run, outputs: {{history: {{over: t}}, end: {{}}}}}}
        derived: {{twice: 2 * end}}
        steps:
          tune:
            {{method: calibrate, measured: m.csv, noise: {{history: 0.1, twice: 0.6}}, budget: 40}}
        """
    )

    def tuned(noise, **options):
        overrides = {f"steps.tune.{key}": value for key, value in options.items()}
        before = len(lines(log)) if log.exists() else 0
        result = run(study, overrides=overrides | {"steps.tune.noise.history": noise})
        step, y = result["steps"]["tune"], np.array([1.2, 1.8, 2.6])
        assert_agrees(step["posterior"], *exact([0.3, 1.7, 3], y, np.array([noise, noise, 0.3])))
        assert step["converged"]
        return step, len(lines(log)) - before, Path(result["folder"])

    first, made, folder = tuned(0.1)
    fewest, most = load_study(study).model_calls
    assert fewest <= made == first["model_calls"] <= most == 40
    assert "diverged" in first["warnings"][0]
    assert first["noise"]["twice"] == {"mean": 0.6, "std": 0, "median": 0.6, "interval": [0.6, 0.6]}
    assert (folder / "sources/m.csv").read_text() == (tmp_path / "m.csv").read_text()
    samples = pd.read_csv(folder / "steps/tune/samples.csv")
    assert samples["b"].mean() == pytest.approx(first["posterior"]["b"]["mean"])

    same, made, _ = tuned(0.1)
    assert (same["posterior"], made) == (first["posterior"], 0)
    assert tuned(0.15)[0]["reused"] >= fewest
    assert tuned(0.2, stored=True)[1] < first["model_calls"] / 2


def test_a_design_a_surrogate_and_a_second_calibration(run):
    halves = [{"y": Y[:2], "z": Y[2:]}, pd.DataFrame({"y": [1.5], "z": [2.5]})]
    tune = {"method": "calibrate", "measured": halves[0], "noise": {"y": 0.2, "z": 0.2}}
    tune["parameters"] = ["a", "b"]
    study = {
        "inputs": {"a": NORMAL, "b": NORMAL, "strength": NORMAL},
        "model": {"formula": {"y": "a + b", "z": "a + 3 * b"}},
        "steps": {
            "doe": {"method": "design", "size": 20},
            "fit": {"method": "quadratic", "data": "doe"},
            "started": tune | {"data": "doe", "budget": 8},
            "cheap": tune | {"using": "fit"},
            "more": tune | {"measured": halves[1], "given": "started"},
        },
    }
    steps = run(study)["steps"]
    started, cheap = steps["started"], steps["cheap"]
    for step in (started, cheap):
        assert_agrees(step["posterior"], *exact(X, Y, 0.2))
    assert (started["earlier_runs"], started["converged"]) == (20, True)
    assert (cheap["model_calls"], cheap["basis"]) == (0, "surrogate")
    assert "its error is not counted" in cheap["warnings"][0]
    assert_agrees(steps["more"]["posterior"], *exact([*X, 1, 3], np.r_[Y, 1.5, 2.5], 0.2))


def test_the_worn_engine_is_found_from_its_readings(run):
    study = load_study(FOLDER / "worn_engine.yaml").resolved
    study["steps"].pop("untested")
    study["steps"]["test_cell"]["measured"] = str(FOLDER / "worn_engine/synthetic_test_cell.csv")
    study["steps"]["tested"] = {"method": "form", "event": "too_hot", "given": "test_cell"}
    tuned, risk = run(study)["steps"].values()
    # As the head of the readings' file states them.
    truth = [0.99, 0.985, 0.98, 0.975, 0.988]
    for found, value in zip(tuned["posterior"].values(), truth, strict=True):
        assert found["interval"][0] < value < found["interval"][1]
    assert (tuned["converged"], tuned["warnings"]) == (True, [])
    assert tuned["combinations"][0]["parameters"] == ["fan_efficiency", "lpt_efficiency"]
    # The true engine stays 3.7 K below the limit, and the priors alone leave a large risk.
    assert 0 < risk["probability"] < 0.05


def test_each_setting_of_a_condition_costs_a_call_and_the_messages_say_so():
    inputs, options = {"a": NORMAL, "b": NORMAL, "x": 0}, {"measured": {"x": X, "y": Y}}
    least = uq.calibrate(lambda a, b, x: a + b * x, inputs, noise=0.2, budget=12, **options)
    assert (least.model_calls, len(least.runs.x)) == (12, 12)
    assert "only 6 points of the parameters. Each point takes 2 calls" in str(least)
    with pytest.raises(InputError, match=r"at least 12 calls.*make x an axis"):
        uq.calibrate(lambda a, b, x: a + b * x, inputs, noise=0.2, budget=11, **options)
    with pytest.raises(InputError, match=r"at least 5 calls.*Raise it\.$"):
        uq.calibrate(lambda a: a, {"a": NORMAL}, measured={"y": Y}, budget=4)


def test_a_mode_too_light_for_any_sample_keeps_its_weight_in_a_rare_event():
    prior, a = stats.norm(1.5, 0.5), np.linspace(-2, 2, 8000)
    density = prior.pdf(a) * stats.norm.pdf(a**2, 1, 0.05)
    tuned = uq.calibrate(lambda a: a**2, {"a": prior}, measured={"y": 1}, noise=0.05)
    assert tuned.samples["a"].min() > 0
    risk = uq.importance_sampling(lambda a: a, tuned.inputs)
    assert risk.probability == pytest.approx(density[a < 0].sum() / density.sum(), rel=0.15)


@pytest.mark.parametrize(
    ("options", "flaw"),
    [
        ({"noise": 1, "budget": 5}, "that has not converged"),
        ({"noise": 0.1}, "whose model cannot match the measurements of y"),
    ],
)
def test_a_flawed_calibration_decides_no_requirement_and_later_steps_say_so(run, options, flaw):
    tune = {"method": "calibrate", "measured": pd.DataFrame({"y": Y}), **options}
    risk = {"method": "importance_sampling", "event": "y > 9", "require": 1e-3}
    spread = {"method": "monte_carlo", "size": 100}
    later = {name: step | {"given": "tune"} for name, step in {"r": risk, "s": spread}.items()}
    study = {"inputs": {"a": NORMAL}, "model": {"formula": {"y": "a"}}}
    steps = run(study | {"steps": {"tune": tune, **later}})["steps"]
    assert steps["r"]["verdict"] == "undecided"
    for name in later:
        assert sum(flaw in warning for warning in steps[name]["warnings"]) == 1
