"""The form's routes: previews, and faults beside their fields."""

from math import sqrt

import numpy as np
import pytest
from scipy import stats

from uq_service.inputs.families import PARAMETER_SETS

#: Fit for every way of every family.
NUMBERS = {"mean": "0,6", "std": "0.1", "cov": "10%", "low": "0.1", "high": "2", "mode": "1"}
NUMBERS |= {"dof": "5", "trials": "9", "probability": "0.3", "error_factor": "3"}


def row(name, distribution="", values=(), **fields):
    return {"name": name, "distribution": distribution, "values": list(values), "fields": fields}


def drafted(service, *inputs, study="", files=None, **changes):
    form = {
        "inputs": [row("S", "normal", mean="2", std="1"), *inputs],
        "formulas": [{"name": "g", "formula": "S"}],
        "limits": [{"quantity": "g", "value": "4"}],
    }
    answer = service.post(study, route="/form", form=form | changes, files=files or {})
    assert answer.status_code == 200, answer.text
    return answer.json()


def test_every_way_on_offer_is_one_that_the_product_takes(service):
    choices = service.client.get("/form").json()
    assert [family["name"] for family in choices["families"]] == list(PARAMETER_SETS)
    optional = {"low": "0", "high": "9", "shift": "0.01"}
    rows = [
        row(
            f"{family['name']}{number}",
            family["name"],
            **{key: optional[key] for key in family["optional"]},
            **{key: NUMBERS.get(key, "1.5") for key in way},
        )
        for family in choices["families"]
        for number, way in enumerate(family["parameter_sets"])
    ]
    assert {key for each in rows for key in each["fields"]} <= choices["labels"].keys()
    found = drafted(service, *rows)
    assert (found["problems"], found["checked"]["steps"]) == ([], ["risk"])
    assert all(preview["y"] for preview in found["previews"])


def test_previews_agree_with_scipy(service):
    laws = [
        (row("a", "weibull", shape="2", scale="3", shift="5"), stats.weibull_min(2, 5, 3)),
        (row("b", "normal", mean="1", std="2", low="0"), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (row("c", "loguniform", low="1e-6", high="1e-3"), stats.loguniform(1e-6, 1e-3)),
        (row("d", "normal", mean="3 * S", std="4"), stats.norm(6, 5)),
        (row("e", "binomial", trials="10", probability="30%"), stats.binom(10, 0.3)),
        (row("f", "poisson", mean="400"), stats.poisson(400)),
    ]
    found = drafted(service, *(each for each, _ in laws))
    for (written, law), preview in zip(laws, found["previews"][1:], strict=True):
        sampled = written["name"] == "d"
        numbers = [preview["mean"], preview["std"], *preview["range"]]
        expected = [law.mean(), law.std(), *law.ppf([0.025, 0.975])]
        assert numbers == pytest.approx(expected, rel=0.01 if sampled else 1e-6)
        x = np.array(preview["x"])
        if preview["shape"] == "bars":
            width = round(x[1] - x[0])
            heights = law.cdf(x + width / 2 - 0.25) - law.cdf(x - width / 2 + 0.25)
        else:
            heights = law.pdf(x) * (x * np.log(10) if preview["logarithmic"] else 1)
        assert preview["y"] == pytest.approx(heights, abs=0.03 * heights.max())
    assert [each["logarithmic"] for each in found["previews"]].count(True) == 1


def test_labels_a_fit_and_a_tail_with_no_mean(service):
    labels = row("k", "categorical", ["no", "1e3"]) | {"weights": ["1", "3"]}
    fit = row("x", "normal", data="m.csv", column="load")
    wild = row("w", "student", dof="1", location="0", scale="1")
    table = {"m.csv": "id;load [kN]\n1;1,0\n2;2,0\n3;3,0\n4;4,0\n5;5,0\n"}
    found = drafted(service, labels, fit, wild, files=table)
    _, labels, fit, wild = found["previews"]
    assert (labels["labels"], labels["y"]) == (["no", "1e3"], [0.25, 0.75])
    assert (fit["mean"], fit["std"], fit["unit"]) == (
        pytest.approx(3),
        pytest.approx(sqrt(2)),
        "kN",
    )
    assert found["columns"][2] == ["id", "load"]
    assert (wild["mean"], wild["std"]) == (None, None)
    assert wild["range"] == pytest.approx(stats.cauchy.ppf([0.025, 0.975]))


def test_each_input_has_its_own_fault_in_the_forms_words(service):
    faults = [
        (row("a", "normal", mean="1", std="0"), ["std"], "choose Fixed value"),
        (row("b", "normal", mean="1", std="5%"), ["std"], "coefficient of variation"),
        (row("c", "normal", mean="1,234", std="1"), ["mean"], "1.234 or 1234"),
        (row("d", "normal", mean="s", std="1"), ["mean"], "Did you mean 'S'"),
        (row("e", "normal", mean="1", std=""), ["std"], "Enter a value"),
        (row("f", "uniform", low="2", high="1"), [], "lowest value (2)"),
        (row("S", value="1"), ["name"], "taken"),
        (row("a b", value="1"), ["name"], "letters, digits"),
        (row("h", value="ten"), ["value"], "should be a number"),
        (row("i", "discrete", ["1", "x"]), ["values", 1], "choose Categories"),
        (row("j", "fit", data="gone.csv"), ["data"], "Add it under Data files"),
        (row("k", "fit", data="m.csv"), ["column"], "which column"),
        (row("l", "fit", data="m.csv", column="c"), ["data"], "line 3"),
        (row("m", "student", dof="1", mean="0", std="1"), ["dof"], "“Location” and “Scale”"),
    ]
    table = {"m.csv": "a,b,c\n1,5,1\n2,7,x\n4,8,3\n"}
    found = drafted(service, *(each[0] for each in faults), files=table)
    said = {tuple(each["field"]): each["message"] for each in found["problems"]}
    assert len(said) == len(faults)
    for place, (_, field, words) in enumerate(faults, 1):
        assert words in said["inputs", place, *field]
    assert not set("".join(said.values())) & set("`{}")
    assert [bool(each) for each in found["previews"]] == [True] + [False] * len(faults)
    assert len(found["form"]["inputs"]) == 1 + len(faults)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"formulas": [{}, {"name": "g", "formula": "S^2"}]}, ["formulas", 1, "formula"], "**"),
        ({"limits": [{"quantity": "g", "value": "4 MPa"}]}, ["limits", 0, "value"], "alone"),
        ({"limits": [{"quantity": "g", "value": "R"}]}, ["limits", 0, "value"], "name 'R'"),
        (
            {"correlations": [{"first": "S", "second": "S", "value": "0,5"}]},
            ["correlations", 0],
            "two",
        ),
        ({"require": "2"}, ["require"], "less than 1"),
        ({"budget": "2e8"}, ["budget"], "this service allows"),
        ({"model": "registered", "registered": "noted"}, ["inputs", 0], "no such input"),
        (
            {
                "model": "registered",
                "registered": "noted",
                "inputs": [row("x", value="1"), row("tag")],
            },
            ["inputs", 1, "value"],
            "needs a value",
        ),
    ],
)
def test_a_fault_of_the_whole_study_finds_its_field(service, changes, field, words):
    (problem,) = drafted(service, **changes)["problems"]
    assert problem["field"] == field
    assert words in problem["message"]


@pytest.mark.parametrize(
    ("study", "why"), [("inputs: {a: &n 1, b: *n}", "anchor"), ("inputs: [a", "not valid YAML")]
)
def test_no_form_is_written_into_a_study_that_is_text_only(service, study, why):
    found = service.post(study, route="/form").json()
    assert (found["study"], found["form"]) == (study, None)
    assert why in found["text_only_reason"]
    refused = service.post(study, route="/form", form={"name": "new"})
    assert refused.status_code == 422
    assert why in refused.json()["detail"]
