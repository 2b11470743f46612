"""The shipped studies show the paper's behaviour, on smaller fleets and with another seed."""

from pathlib import Path

import numpy as np
import pytest

from uq_service import simulate_fleet
from uq_service.study.loader import load_study

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@pytest.fixture
def study(run):
    def study(name, **options):
        path = EXPERIMENTS / f"engine_{name}.yaml"
        (step,) = load_study(path).steps
        overrides = {f"steps.{step}.{key}": value for key, value in options.items()}
        return run(path, seed=5, overrides=overrides)["steps"][step]["scenarios"]

    return study


def column(scenario, *path):
    values = scenario["rows"]
    for key in path:
        values = [value[key] for value in values]
    return np.array(values)


def test_figure_4_deterioration_adds_damage_and_most_on_hot_days(study):
    found = study("damage")
    worn, unworn = (
        column(found[name], "modes", "hpt_vane.oxidation", "reference_cycles") for name in found
    )
    assert unworn[1, -1] == pytest.approx(5000)
    assert unworn[0, -1] < 5000 < unworn[2, -1]
    assert unworn[2, -1] - 5000 > 5000 - unworn[0, -1]
    assert np.all(np.diff(worn - unworn, axis=0, prepend=0) > 0)
    assert np.diff(unworn, 2) == pytest.approx(0, abs=1e-6)
    assert np.all(np.diff(worn, 2) > 0)


@pytest.mark.parametrize("flat_rating", [15, 25])
def test_figure_5_the_replacement_rate_flattens_wherever_the_kink_is(
    study, entries, tmp_path, flat_rating
):
    from uq_service.study.document import write_document

    entries["cycle"]["flat_rating"] = flat_rating
    (tmp_path / "engine.yaml").write_text(write_document(entries))
    over = {"temperature": (288.15 + flat_rating + np.array([-8, -4, 0, 4, 8])).tolist()}
    found = study("replacement", engine=str(tmp_path / "engine.yaml"), engines=60, over=over)
    rises = np.diff(column(found["baseline"], "parts", "hpt_vane", "replacement_rate"))
    assert 0 < rises[0] < rises[1]
    assert np.all(np.abs(rises[2:]) < rises[1] / 4)


def test_figure_6_derate_lowers_cost_and_lengthens_time_on_wing(study):
    found = study("derate", engines=20, over={"derate": [0, 0.06, 0.2]})["baseline"]
    assert np.all(np.diff(column(found, "cost_per_flight_hour")) < 0)
    assert np.all(np.diff(column(found, "time_on_wing")) > 0)
    assert np.all(column(found, "cost_per_flight_hour_change_interval")[1:, 1] < 0)
    assert np.all(column(found, "time_on_wing_change_interval")[1:, 0] > 0)


def test_figures_7_and_8_the_three_operators(study):
    mild, hot, sandy = operators = study("scenarios", engines=25).values()

    def shares(cause):
        return [operator["causes"][cause]["share"] for operator in operators]

    def work(operator, *modules):
        kinds = ("repairs_per_1000_cycles", "replacements_per_1000_cycles")
        return sum(operator["modules"][module][kind] for module in modules for kind in kinds)

    compressor, turbine = ("fan", "booster", "hpc"), ("hpt", "lpt")
    assert (
        mild["cost_per_flight_hour"] < hot["cost_per_flight_hour"] < sandy["cost_per_flight_hour"]
    )
    assert mild["time_on_wing"] > hot["time_on_wing"] > sandy["time_on_wing"]
    assert shares("life_limit")[0] > 0.5
    assert np.all(np.diff(shares("life_limit")) < 0)
    assert np.all(np.diff(shares("part_failure")) > 0)
    assert (
        hot["causes"]["inspection_finding"]["share_interval"][0] > shares("inspection_finding")[2]
    )
    assert work(hot, *turbine) / work(mild, *turbine) > 1.3 * work(hot, *compressor) / work(
        mild, *compressor
    )
    assert work(sandy, *compressor) / work(hot, *compressor) > 1.3 * work(sandy, *turbine) / work(
        hot, *turbine
    )
    # Blocked cooling holes make the turbine oxidise faster too.
    vane = [operator["modes"]["hpt_vane.oxidation"]["severity"] for operator in (hot, sandy)]
    assert vane[1] > vane[0]


def test_figure_9_a_harsh_operator_needs_inspections_and_they_reach_a_limit(study):
    found = study(
        "inspection",
        engines=20,
        cycles=35_000,
        over={"inspection_interval_factor": [0.01, 0.02, 2.5]},
    )
    mild, sandy = (column(found[name], "causes", "part_failure", "share") for name in found)
    assert sandy[2] - sandy[0] > 0.25
    assert abs(mild[2] - mild[0]) < 0.05
    assert sandy[0] > 0.02
    assert abs(sandy[1] - sandy[0]) < 0.05


def test_figure_10_a_redesign_loses_then_pays_then_loses(study):
    over = {"hpt_disc_life_factor": [1, 1.05, 1.3, 1.4, 1.5, 2]}
    found = study("redesign", engines=16, over=over)["baseline"]
    change = column(found, "npv_change")
    assert np.sign(change).tolist() == [0, -1, 1, 1, 1, -1]
    first, second = (each["value"] for each in found["break_even"])
    assert 1.05 < first < 1.3 <= found["optimum"]["value"] <= 1.5 < second < 2
    assert found["optimum"]["npv_change"] == change.max()
    assert np.all((change + column(found, "investment"))[2:] > 0)


def test_wear_and_findings_bring_the_shipped_engine_in(engine):
    fleet = simulate_fleet(engine, engines=15, seed=5).scenarios["baseline"]
    visits = fleet.visit_table()
    on_condition = np.isin(visits["cause"], ["operating_limit", "inspection_finding"])
    assert on_condition.mean() > 0.5
    assert on_condition[visits["visit"] == 1].mean() > 0.7
    assert np.bincount(visits["cycles_on_wing"]).max() < 0.1 * len(on_condition)


def test_the_contract_study_runs_from_design_to_the_chance_of_a_loss(run):
    overrides = {
        "model.options.engines": 4,
        "steps.doe.size": 30,
        "steps.drivers.size": 256,
        "steps.risk.size": 4000,
        "steps.risk.verify": 20,
    }
    steps = run(EXPERIMENTS / "engine_contract.yaml", overrides=overrides)["steps"]
    assert steps["gp"]["validation"]["cost_per_flight_hour"]["q2"] > 0.8
    indices = steps["drivers"]["indices"]["cost_per_flight_hour"]
    assert min(indices[name]["total"] for name in ("temperature", "derate")) > 0.1
    assert 0.02 < steps["risk"]["probability"] < 0.2
    (row,) = steps["derate"]["rows"]
    assert 0 < row["inputs"]["derate"] < 0.1
    assert row["outputs"]["cost_per_flight_hour"] == pytest.approx(205, rel=0.03)
