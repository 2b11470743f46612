"""A release's surrogates load, and predict what they did."""

import json

import numpy as np
import pytest
from released.record import SURROGATES
from released.running import printed, surrogate_file

import surrogates

#: Allows for another processor's rounding. A GP's standard deviation is a small difference of
#: large numbers, so its error is measured against the output's size of about 10.
CLOSE = {"rel": 1e-6, "abs": 1e-5}


def column(rows, name):
    return [row[name] for row in rows]


def assert_same(rows, recorded):
    for new, old in zip(rows, recorded, strict=True):
        assert {name: new.get(name) for name in old} == pytest.approx(old, **CLOSE)


@pytest.mark.parametrize("kind", SURROGATES)
def test_the_library_predicts_the_recorded_values(project, answers, kind):
    rows = answers["predictions"][kind]
    surrogate = surrogates.load(surrogate_file(project, kind))
    x = np.transpose([column(rows, name) for name in surrogate.input_names])
    mean, std = surrogate.predict_with_std(x)
    assert mean.ravel() == pytest.approx(column(rows, "sag"), **CLOSE)
    assert std.ravel() == pytest.approx(column(rows, "sag_std"), **CLOSE)

    (result,) = project.glob("workspace/runs/fits-*/result.json")
    validation = json.loads(result.read_text())["steps"][kind]["validation"]["sag"]
    assert surrogate.validations[0].rmse == pytest.approx(validation["rmse"])
    assert dict(surrogate.units) == {"load": "kN", "span": "m"}


@pytest.mark.parametrize("kind", SURROGATES)
def test_the_command_predicts_the_recorded_values(project, answers, kind):
    rows = printed(project, "predict", surrogate_file(project, kind), "points.csv")["rows"]
    assert_same(rows, answers["predictions"][kind])


def test_the_logged_model_loads_through_the_module_that_it_names(project, answers, monkeypatch):
    import mlflow.pyfunc
    import pandas as pd

    monkeypatch.chdir(project)
    recorded = answers["predictions"]["gp"]
    points = pd.DataFrame(recorded)[["load", "span"]]
    model = mlflow.pyfunc.load_model(str(project / "logged-gp"))
    with pytest.warns(UserWarning, match="1 of 4 points"):
        assert list(model.predict(points)["sag"]) == pytest.approx(column(recorded, "sag"), **CLOSE)
    with_error = points.join(model.predict(points, params={"with_error": True}))
    assert_same(with_error.to_dict("records"), recorded)
