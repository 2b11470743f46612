"""A study of 200 outputs leads with the worst, and stays small."""

import csv
from pathlib import Path

import numpy as np
import pytest

import uq_service
from uq_service.exhibits.many import MOST_COLUMNS, MOST_ROWS, heat_map
from uq_service.report.run_folder import RunFolder
from uq_service.report.warning_list import few_of_a_kind, grouped_warnings

#: `y_k = a + w b` of two standard normal inputs, so b's share of the variance is w² / (1 + w²).
WEIGHTS = {f"y_{k}": 0.25 if k % 4 else 3.0 for k in range(200)}
#: No quadratic follows these.
ROUGH = [f"y_{k}" for k in range(101, 200, 20)]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    formulas = {name: f"100 + a + {weight} * b" for name, weight in WEIGHTS.items()}
    formulas |= {name: f"{formulas[name]} + 3 * sin(9 * a)" for name in ROUGH}
    formulas["y_77"] = "1 + a + 0.25 * b"  # near zero, so it varies most for its size
    study = {
        "inputs": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"},
        "model": {"formula": formulas},
        "steps": {
            "runs": {"method": "design", "size": 40},
            "fit": {"method": "quadratic", "data": "runs", "transform": "none"},
            "shares": {"method": "sobol", "size": 256},
            "scatter": {"method": "monte_carlo", "size": 500},
            "sweep": {"method": "evaluate", "over": {"b": [0, 1, 2]}},
        },
    }
    workspace = tmp_path_factory.mktemp("many")
    return uq_service.run_study(study, workspace=workspace, tracking=False, parallel="off")


def heat(result, step):
    """The step's one map, as its rows by name."""
    exhibits = RunFolder(Path(result["folder"])).record()["steps"][step]["exhibits"]
    panels = [panel for each in exhibits for panel in each.get("panels", ())]
    (panel,) = (each for each in panels if each["layers"][0]["kind"] == "heat")
    return {name: panel["layers"][0]["y"][row] for row, name in panel["y_ticks"]}


def test_the_report_is_small_and_every_picture_is_drawn(result):
    assert Path(result["folder"], "report.html").stat().st_size < 2e6
    assert result["warnings"] == []
    assert all(len(step["summary"]) < 20 for step in result["steps"].values())


def test_each_step_leads_with_its_worst_outputs(result):
    steps = result["steps"]
    opening = steps["fit"]["summary"][0]
    assert "5 fit poorly" in opening and all(name in opening for name in ROUGH)
    assert set(list(heat(result, "fit"))[:5]) == set(ROUGH)
    assert "a leads in 150 and b in 50" in steps["shares"]["summary"][0]
    for name in ("scatter", "sweep"):
        assert steps[name]["summary"][0].startswith("Of 200 outputs, y_77")
    shown, folded = few_of_a_kind(grouped_warnings(result, ["fit"]))
    assert [sum("fits poorly" in text for text in each) for each in (shown, folded)] == [3, 2]


def test_the_maps_hold_each_output_under_its_own_name(result):
    shares, sweep, runs = (heat(result, step) for step in ("shares", "sweep", "runs"))
    for name in WEIGHTS.keys() - {*ROUGH, "y_77"}:
        w = WEIGHTS[name]
        assert shares[name] == pytest.approx([1 / (1 + w**2), w**2 / (1 + w**2)], abs=0.03)
        assert sweep[name] == pytest.approx(np.array([0, w, 2 * w]) / (100 + 2 * w))
    table = result.to_frame("runs/runs")
    assert runs["y_4"] == pytest.approx([table["y_4"].corr(table[name]) for name in "ab"])


def test_the_files_keep_every_output_in_its_order(result):
    assert list(result["steps"]["shares"]["indices"]) == list(WEIGHTS)
    with Path(result["folder"], "steps/fit/validation.csv").open(encoding="utf-8-sig") as file:
        assert [row["output"] for row in csv.DictReader(file)] == list(WEIGHTS)
    exhibits = RunFolder(Path(result["folder"])).record()["steps"]["fit"]["exhibits"]
    (shown,) = (each for each in exhibits if each["file"].endswith("validation.csv"))
    assert {row[0] for row in shown["rows"][:5]} == set(ROUGH)


def test_a_map_that_is_cut_keeps_the_fullest_columns_and_says_so():
    rows = {f"y{k}": np.arange(30.0) for k in range(MOST_ROWS + 50)}
    chart = heat_map("", rows, [f"x{k}" for k in range(30)], "", "")
    assert chart.panels[0].layers[0].x == [f"x{k}" for k in range(30 - MOST_COLUMNS, 30)]
    assert "200 of the 250 outputs and 12 of the 30 columns" in chart.caption
