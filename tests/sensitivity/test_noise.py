"""Sensitivity of y = 2a + b + (1 + c) e, where all are standard normal and e is the noise.

Its variance is 7: 4 from a, 1 from b, 1 from e alone and 1 from c with e.
"""

import numpy as np
import pytest
from support.simulators import lines, write

import uq_service as uq

INPUTS = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in ("a", "b", "c", "idle")}
METHODS = [uq.sobol, uq.shapley, uq.morris]
TRIALS = 40


def seeded(a, b, c, seed):
    return 2 * a + b + (1 + c) * np.random.default_rng(seed).normal(size=len(a))


def unfixed():
    """Takes a seed and ignores it."""
    seeds = iter(range(10**9))
    return lambda a, b, c, seed: seeded(a, b, c, next(seeds))


def share_held(cases):
    return np.mean([low <= exact <= high for (low, high), exact in cases])


@pytest.mark.parametrize(
    ("model", "total_of_c", "noise_alone"), [(seeded, 1 / 7, 1 / 7), (unfixed(), 0, 2 / 7)]
)
def test_sobol_intervals_hold_the_closed_form(model, total_of_c, noise_alone):
    exact = {"a": (4 / 7, 4 / 7), "b": (1 / 7, 1 / 7), "c": (0, total_of_c), "idle": (0, 0)}
    exact["noise"] = (noise_alone, 2 / 7)
    cases, values = [], []
    for seed in range(TRIALS):
        result = uq.sobol(model, INPUTS, size=1_024, stochastic=True, seed=seed)
        found = {**result.indices["y"], "noise": result.noise["y"]}
        values.append([(found[name].first, found[name].total) for name in exact])
        for name, (first, total) in exact.items():
            cases += [(found[name].first_interval, first), (found[name].total_interval, total)]
    assert share_held(cases) > 0.92
    # Shares are clipped to their range, which shifts their mean by a part of their scatter.
    errors = np.mean(values, axis=0) - list(exact.values())
    assert (np.abs(errors) <= np.std(values, axis=0) + 1e-12).all()
    assert result.model_calls == 1_024 * (4 + 4)
    assert any("does not fix" in text for text in result.warnings) == (model is not seeded)


def test_groups_and_pairs_leave_the_noise_apart():
    def model(a, b, c, seed):
        return seeded(a, b, c, seed) + 3**0.5 * a * b

    options = {"groups": {"rest": ["c", "idle"]}, "second_order": True, "stochastic": True}
    result = uq.sobol(model, INPUTS, **options)
    top, *others = result.interactions["y"]
    assert top.inputs == ("a", "b") and len(others) == 2
    assert top.second == pytest.approx(0.3, abs=0.03)
    assert result.noise["y"].total == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("model", [seeded, unfixed()])
def test_shapley_shares_the_mean_among_the_inputs_and_gives_the_noise_the_rest(model):
    exact, cases = {"a": 4 / 7, "b": 1 / 7, "c": 0, "idle": 0, "noise": 2 / 7}, []
    for seed in range(TRIALS):
        result = uq.shapley(model, INPUTS, size=1_024, stochastic=True, seed=seed)
        found = {**result.indices["y"], "noise": result.noise["y"]}
        cases += [(found[name].shapley_interval, share) for name, share in exact.items()]
    assert share_held(cases) > 0.91


@pytest.mark.parametrize("model", [seeded, unfixed()])
def test_morris_tells_effects_from_noise(model):
    runs = [uq.morris(model, INPUTS, size=64, stochastic=True, seed=k) for k in range(TRIALS)]
    assert share_held((run.noise["y"].std_interval, 2**0.5) for run in runs) > 0.8
    assert np.mean([run.indices["y"]["idle"].mu_star == 0 for run in runs]) > 0.8
    effects = [run.indices["y"]["a"] for run in runs]
    assert np.mean([each.mu_star for each in effects]) == pytest.approx(2, rel=0.1)
    assert share_held((np.add(each.mu_star_interval, [-1e-9, 1e-9]), 2) for each in effects) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_undeclared_noise_is_noticed_within_the_usual_calls(method):
    rng, asked = np.random.default_rng(0), []

    def model(a, b, noise=0.05):
        asked.append(len(a))
        return np.sin(40 * a) + np.round(b, 1) + noise * rng.normal(size=len(a))

    result = method(model, INPUTS, size=16)
    assert "`stochastic: true`" in str(result)
    assert sum(asked) == result.model_calls == 16 * (6 if method is uq.sobol else 5)
    for seed in range(10):
        assert "repeat" not in str(method(lambda a, b: model(a, b, 0), INPUTS, size=16, seed=seed))


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_fixes_its_own_seed_is_named(method):
    result = method(lambda a, seed: a, INPUTS, size=16, stochastic=True)
    assert "no output changed with the seed" in str(result)


@pytest.mark.parametrize("stochastic", [False, True])
def test_the_store_answers_no_replicate_and_the_promise_holds(run, tmp_path, stochastic):
    from uq_service.study.loader import load_study

    source = f"""
        import random
        def f(a):
            print(file=open({str(tmp_path / "calls")!r}, "a"))
            return a + random.SystemRandom().gauss(0, 1)
    """
    write(tmp_path / "m.py", source)
    study = {
        "inputs": {"a": INPUTS["a"]},
        "model": {"python": f"{tmp_path}/m.py:f", "outputs": ["y"], "stochastic": stochastic},
        "steps": {name: {"method": name, "size": 32} for name in ("sobol", "shapley", "morris")},
    }
    promises = load_study(study).plan.promises
    first, again = run(study)["steps"], run(study)["steps"]
    for name, step in first.items():
        assert promises[name].model_calls == (step["model_calls"],) * 2
        assert ("noise" in step) == stochastic
        assert any("not repeat" in text for text in step["warnings"]) != stochastic
        assert again[name]["indices"] == step["indices"]
    made = sum(step["model_calls"] - step["reused"] for step in first.values())
    assert len(lines(tmp_path / "calls")) == made
