"""A study given as a dict that holds distribution objects."""

import json
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

from uq_service import Inputs
from uq_service.errors import InputError
from uq_service.study.loader import load_study
from uq_service.study.repeating import past_study
from uq_service.study.schema import study_schema

DESIGN = {"doe": {"method": "design", "kind": "lhs", "size": 40}}


def study(inputs, steps=DESIGN, **more):
    return {"inputs": inputs, "model": {"formula": {"y": "a + b"}}, "steps": steps, **more}


def test_the_methods_agree_with_closed_forms_for_a_sum(run):
    inputs = {"a": ot.Laplace(), "b": {"distribution": stats.t(8, 1), "unit": "mm"}}
    variances = {"a": 2, "b": 8 / 6}
    steps = DESIGN | {
        "grid": {"method": "design", "kind": "sparse_grid", "level": 2},
        "fitted": {"method": "pce", "data": "doe"},
        "projected": {"method": "pce", "data": "grid"},
        "sobol": {"method": "sobol", "size": 1024},
        "shapley": {"method": "shapley"},
        "morris": {"method": "morris"},
        "few": {"method": "active_learning", "event": "y > 9"},
    }
    found = run(study(inputs, steps))["steps"]
    share = variances["a"] / sum(variances.values())
    for step in ("fitted", "projected"):
        assert found[step]["indices"]["y"]["a"]["first"] == pytest.approx(share, abs=1e-5)
    assert found["sobol"]["indices"]["y"]["a"]["first"] == pytest.approx(share, abs=0.03)
    assert found["shapley"]["indices"]["y"]["a"]["shapley"] == pytest.approx(share, abs=0.05)
    assert found["morris"]["indices"]["y"]["b"]["mu"] == pytest.approx(variances["b"] ** 0.5)
    exact = stats.laplace.expect(lambda a: stats.t.sf(8 - a, 8))
    assert found["few"]["probability"] == pytest.approx(exact, rel=0.25)


def test_no_variance_is_a_warning_and_no_chaos(run):
    inputs = {"a": stats.cauchy(), "b": 1}
    assert "a has no finite mean" in run(study(inputs))["warnings"][0]
    with pytest.raises(InputError, match=r"steps\.fit: .*Truncate a, or use `gp`"):
        load_study(study(inputs, DESIGN | {"fit": {"method": "pce", "data": "doe"}}))


def test_families_are_saved_as_text_and_can_be_overridden_and_repeated(run, tmp_path):
    matrix = pd.DataFrame([[1, 0.4], [0.4, 1]], list("ab"), list("ab"))
    inputs = Inputs({"a": {"distribution": stats.norm(1, 2), "unit": "N"}, "b": stats.t(3)}, matrix)
    overrides = {"inputs.a.mean": np.float32(5), "inputs.b": ot.Uniform(0, 1)}
    name = Path(run(study(inputs), overrides=overrides)["folder"]).name
    with past_study(name, tmp_path / "workspace", "") as (again, _):
        assert again.resolved["correlation"] == [["a", "b", 0.4]]
        assert again.resolved["inputs"] == {
            "a": {"distribution": "normal", "mean": 5, "std": 2, "unit": "N"},
            "b": {"distribution": "uniform", "low": 0, "high": 1},
        }
    assert inputs.entries["a"]["mean"] == 1
    with pytest.raises(InputError, match="has a correlation already"):
        load_study(study(inputs, correlation=matrix))


def test_any_other_is_described_and_not_repeated(run, tmp_path):
    folder = Path(run(study(pd.Series({"a": stats.t(3), "b": 1})))["folder"])
    assert "scipy.stats.t(3)" in (folder / "model/inputs.csv").read_text()
    refusal = r"inputs\.a\.distribution: this was a Python object \(scipy\.stats\.t\(3\)\)"
    with (
        pytest.raises(InputError, match=refusal),
        past_study(folder.name, tmp_path / "workspace", ""),
    ):
        pass
    with pytest.raises(InputError, match=refusal):
        load_study(folder / "sources/study.yaml")


def test_an_object_in_the_wrong_place_is_refused_and_files_gain_nothing():
    with pytest.raises(InputError, match=r"^model: .*'python': function"):
        load_study(study({"a": 1, "b": 2}) | {"model": lambda a, b: a + b})
    assert "Captured" not in json.dumps(study_schema())
