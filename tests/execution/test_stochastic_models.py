"""Models that draw their own random numbers."""

import json
import random

import numpy as np
import pytest
from scipy.stats import norm
from support.simulators import script, write

import uq_service as uq
from uq_service.analysis.probability.mixture import Component
from uq_service.errors import InputError
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Executor
from uq_service.execution.export import stored_table
from uq_service.execution.store import Store
from uq_service.inputs import Inputs
from uq_service.server.registry import read_registry
from uq_service.study.loader import load_study
from uq_service.study.model_kind import Scope
from uq_service.study.model_kinds import registered

INPUTS = {"x": {"distribution": "normal", "mean": 0, "std": 1}}
REPLICATES = {"same": {"method": "evaluate", "over": {"x": [1.0] * 6}}}
SOURCE = """
    import random
    import numpy as np

    class Plant:
        rng = np.random.default_rng(1)

    def seeded(x, seed):
        return x + np.random.default_rng(seed).normal(size=np.shape(x))

    def unseeded(x):
        return x + Plant.rng.normal(size=np.shape(x)) + np.random.normal() + random.random()

    def fragile(x, seed):
        assert (y := seeded(x, seed)).max() < 3
        return y
"""


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "m.py", SOURCE)

    def study(function="seeded", steps=REPLICATES, inputs=INPUTS, **model):
        if "command" not in model:
            model["python"] = f"{tmp_path}/m.py:{function}"
        model = {"outputs": ["y"], "stochastic": True} | model
        return {"inputs": inputs, "model": model, "steps": steps}

    return study


def values(result):
    return [row["outputs"]["y"] for row in result["steps"]["same"]["rows"]]


@pytest.mark.parametrize("function", ["seeded", "unseeded"])
def test_replicates_differ_are_stored_and_follow_the_seed(run, study, function, tmp_path):
    first = run(study(function))
    assert len(set(values(first))) == 6 and first["steps"]["same"]["reused"] == 0
    assert values(run(study(function), fresh=True)) == values(first)
    more = run(study(function), overrides={"steps.same.over.x": [0.0] + [1.0] * 7})
    assert values(more)[1:7] == values(first) and more["steps"]["same"]["reused"] == 6
    assert not set(values(run(study(function), seed=1))) & set(values(first))


def test_a_program_gets_the_seed_as_a_whole_number(run, study, tmp_path):
    program = script(tmp_path / "p.sh", 'cp inputs.json outputs.json; echo "said $(($1 + 0))"')
    outputs = {"y": {"key": "seed"}, "said": {"pattern": "said"}}
    result = run(study(command=[str(program), "{{seed}}"], outputs=outputs))
    assert values(result) == [row["outputs"]["said"] for row in result["steps"]["same"]["rows"]]
    assert len(set(values(result))) == 6 and all(0 < seed < 2**31 for seed in values(result))
    store = Store(tmp_path / "workspace")
    table = stored_table(store, store.models()[0])
    store.close()
    assert table["run.seed"] == table["y"].tolist() and list(table)[:2] == ["x", "y"]


class NewProcessEachTime(Executor):
    """Like a cluster on which every task lands on a new worker."""

    def map(self, task, shared, items, workload=None):
        for item in items:
            yield task(shared, item)
            (shared[0] if isinstance(shared, tuple) else shared).close()


def test_workers_neither_change_nor_share_an_unseeded_models_noise(study):
    plan = load_study(study("unseeded", vectorized=True, chunk_size=2)).plan
    model = plan.model.build(Scope(plan.inputs, plan.files))

    def drawn(executor):
        evaluator, x = Evaluator(model, executor=executor), np.zeros((4, 1))
        return np.vstack([evaluator(x), *evaluator.map(lambda each, x: each(x), [x[:2]] * 2)])

    alone = drawn(Executor())
    np.testing.assert_array_equal(drawn(NewProcessEachTime()), alone)
    assert len(np.unique(alone)) == 8


def test_a_registered_model_is_stochastic_as_its_operator_says(study, tmp_path):
    entry = {"inputs": ["x"], "model": study()["model"]}
    models = read_registry(write(tmp_path / "models.yaml", json.dumps({"models": {"m": entry}})))
    kind = registered.Kind(registered="m")
    scope = Scope(Inputs(INPUTS), registered.ServedFiles(tmp_path, models))
    assert models["m"].stochastic and kind.is_stochastic(scope) and kind.build(scope).stochastic


def test_a_redrawn_chunk_is_reported(run, study):
    steps = {"mc": {"method": "monte_carlo", "size": 500}}
    result = run(study("fragile", steps, vectorized=True))
    assert "At 500 of 500 points, a call failed" in " ".join(result["steps"]["mc"]["warnings"])


def test_the_library_fixes_a_functions_own_generators_and_puts_them_back():
    rng = np.random.default_rng(1)

    def model(x):
        return x + rng.normal() + random.gauss(0, 1) + np.random.normal()  # noqa: NPY002

    def states():
        return json.dumps([rng.bit_generator.state, random.getstate()])

    before, options = states(), {"size": 1_000, "vectorized": False, "stochastic": True}
    one, other = (uq.monte_carlo(model, INPUTS, **options).statistics["y"] for _ in range(2))
    assert one == other and states() == before
    assert one.std == pytest.approx(2, abs=3 * 2 / 2_000**0.5)


@pytest.mark.parametrize("method", [uq.subset_simulation, uq.importance_sampling])
def test_samplers_are_unbiased(method):
    def model(x, seed):
        return 4 - x - 0.5 * np.random.default_rng(seed).normal(size=len(x))

    found = [method(model, INPUTS, size=1_000, stochastic=True, seed=k) for k in range(40)]
    ratios = np.array([each.probability for each in found]) / norm.sf(4 / 1.25**0.5)
    assert ratios.mean() == pytest.approx(1, abs=3 * ratios.std(ddof=1) / len(ratios) ** 0.5)


def test_a_tempered_proposal_is_the_geometric_mean_with_the_inputs_law():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(4, 2)))[0]
    fitted = Component(np.array([3.0, -1, 0, 2]), axes, np.array([0.4, 1.5]), 0.9)
    u = rng.normal(size=(20, 4))
    wanted = (fitted.log_density(u) + norm.logpdf(u).sum(axis=1)) / 2
    assert np.ptp(fitted.tempered().log_density(u) - wanted) < 1e-9


@pytest.mark.parametrize(
    ("step", "remedy"),
    [
        ({"method": "form", "event": "y <= 0"}, "importance_sampling"),
        ({"method": "evaluate", "derivatives": ["x"]}, "Fit a surrogate"),
        ({"method": "solve", "for": "x", "equals": 0, "between": [-1, 1]}, "Fit a surrogate"),
    ],
)
def test_methods_that_need_smoothness_refuse(study, step, remedy):
    with pytest.raises(InputError, match=remedy):
        load_study(study(steps={"step": step}))
    options = {"for_" if key == "for" else key: value for key, value in step.items()}
    with pytest.raises(InputError, match=remedy):
        getattr(uq, options.pop("method"))(lambda x: 1 / 0, INPUTS, stochastic=True, **options)


def test_a_seed_is_asked_for_by_the_key_and_is_no_input(study):
    for undeclared in ({}, {"command": ["echo", "{{seed}}"]}):
        with pytest.raises(InputError, match="`stochastic: true`"):
            load_study(study(stochastic=False, **undeclared))
    with pytest.raises(InputError, match="`stochastic=True`"):
        uq.monte_carlo(lambda x, seed: x, INPUTS)
    with pytest.raises(InputError, match="Remove this input"):
        load_study(study(inputs=INPUTS | {"seed": 1}))
