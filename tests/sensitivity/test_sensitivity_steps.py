"""The sensitivity steps, as a study file uses them."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from uq_service.errors import InputError

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
#: The variance of y is 9 from a, 1 from b and 4 from the two together.
FORMULA = {"y": "3 * a + b + 2 * a * b + 0 * c"}
FIRST = {"a": 9 / 14, "b": 1 / 14, "c": 0}


def study(steps, formula=FORMULA, **more):
    inputs = {"a": NORMAL | {"unit": "K"}, "k": 2, "b": NORMAL, "c": NORMAL}
    return {"inputs": inputs, "model": {"formula": formula}, "steps": steps, **more}


def test_every_method_ranks_and_words_its_result(run):
    steps = {name: {"method": name} for name in ("sobol", "morris", "shapley")}
    steps["doe"] = {"method": "design", "kind": "random", "size": 1_000}
    steps["given_data"] = {"method": "given_data", "data": "doe"}
    found = run(study(steps, FORMULA | {"flat": "k"}, derived={"twice": "2 * y"}))["steps"]
    assert found["sobol"]["summary"][0] == (
        "y: a explains 64% of the variance and b 7%; interactions raise a to 93% and b to 36%; "
        "c can be fixed."
    )
    assert found["given_data"]["model_calls"] == 0
    assert found["sobol"]["model_calls"] == 5 * 4_096
    for name, key in [
        ("sobol", "first"),
        ("morris", "mu_star"),
        ("shapley", "shapley"),
        ("given_data", "first"),
    ]:
        indices = found[name]["indices"]
        assert sorted(indices["twice"], key=lambda n: -indices["twice"][n][key]) == list("abc")
        assert set(indices["flat"]["a"].values()) == {None}
        assert found[name]["warnings"] == [
            "flat is the same at every point, so its indices are undefined."
        ]


def test_a_chaos_gives_exact_indices_with_no_calls(run):
    steps = {
        "doe": {"method": "design", "size": 40},
        "fit": {"method": "pce", "data": "doe"},
        "exact": {"method": "sobol", "using": "fit", "outputs": ["y"], "second_order": True},
        "grouped": {"method": "sobol", "using": "fit", "groups": {"ab": ["a", "b"]}},
    }
    found = run(study(steps, derived={"z": "y - 3 * a"}))["steps"]
    exact = found["exact"]
    assert {name: index["first"] for name, index in exact["indices"]["y"].items()} == pytest.approx(
        FIRST, abs=1e-9
    )
    assert exact["interactions"]["y"][0]["second"] == pytest.approx(4 / 14, abs=1e-9)
    assert exact["model_calls"] == exact["surrogate_calls"] == 0
    assert found["grouped"]["indices"]["y"]["ab"]["first"] == pytest.approx(1)
    assert found["grouped"]["variance"] == pytest.approx({"y": 14, "z": 5})
    assert found["grouped"]["summary"][-1].endswith("include its own error, except for z.")


def test_a_gaussian_process_widens_the_intervals_by_its_own_error(run):
    steps = {}
    for size in (14, 80):
        steps[f"doe{size}"] = {"method": "design", "size": size}
        steps[f"gp{size}"] = {"method": "gp", "data": f"doe{size}"}
        steps[f"on{size}"] = {"method": "sobol", "using": f"gp{size}", "size": 1_024}
    found = run(study(steps, {"y": "sin(2 * a) + b + 0 * c"}, derived={"z": "2 * y"}))["steps"]
    of_a = (1 - np.exp(-8)) / 2
    widths = []
    for name in ("on14", "on80"):
        low, high = found[name]["indices"]["y"]["a"]["first_interval"]
        assert low < of_a / (1 + of_a) < high
        assert found[name]["indices"]["z"]["a"]["first_interval"] == pytest.approx([low, high])
        widths.append(high - low)
    assert widths[0] > max(0.1, 2 * widths[1])
    assert found["on14"]["basis"] == "surrogate"


@pytest.mark.parametrize("method", ["sobol", "morris"])
def test_correlated_inputs_are_sent_to_shapley(run, method):
    with pytest.raises(InputError, match=r"a and b are correlated\. Use `shapley`"):
        run(study({"s": {"method": method}}, correlation=[["a", "b", 0.3]]))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"method": "shapley", "outputs": ["Y"]}, "Did you mean 'y'"),
        ({"method": "sobol", "groups": {"g": ["a", "k"]}}, "'k' is fixed"),
        ({"method": "given_data", "data": "doe"}, "20 rows or more"),
    ],
)
def test_refusals(run, step, message):
    with pytest.raises(InputError, match=message):
        run(study({"doe": {"method": "design", "size": 10}, "s": step}))


@pytest.mark.parametrize(
    ("method", "size"), [("monte_carlo", 400_000), ("subset_simulation", 5_000)]
)
def test_a_sampled_probability_has_its_drivers(run, method, size):
    steps = {"p": {"method": method, "event": "y > 13", "size": size}}
    found = run(study(steps, {"y": "4 * a - 3 * b + 0 * c"}))["steps"]["p"]
    drivers = found["drivers"]
    assert [drivers[name]["importance"] for name in "abc"] == pytest.approx(
        [0.64, 0.36, 0], abs=0.06
    )
    assert drivers["b"]["mean_derivative"] == pytest.approx(-0.6 * norm.pdf(2.6), rel=0.25)
    assert drivers["a"]["std_derivative"] == pytest.approx(0.64 * 2.6 * norm.pdf(2.6), rel=0.25)
    told = " ".join(found["summary"])
    assert "10% smaller standard deviation of a cuts" in told
    assert "Lowering the mean of a by 0.1 K" in told


def test_the_manual_example_runs(run, tmp_path):
    page = (Path(__file__).parents[2] / "docs/methods/sensitivity.md").read_text()
    (tmp_path / "study.yaml").write_text(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[0])
    assert run(tmp_path / "study.yaml")["steps"]["shares"]["summary"][0] in page
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})


def test_workers_change_nothing(run):
    steps = {
        "sobol": {"method": "sobol", "size": 50_000, "second_order": True},
        "shapley": {"method": "shapley", "size": 50_000},
        "morris": {"method": "morris"},
    }
    written = study(steps, {"y": "abs(a) * b + sin(c * a)"})
    alone, shared = run(written)["steps"], run(written, parallel="ray", workers=2)["steps"]
    for name in steps:
        assert shared[name]["indices"] == alone[name]["indices"]
