"""The `design` and `table` steps, as a study uses them."""

import csv

import numpy as np
import pytest

from uq_service.errors import InputError

INPUTS = {
    "D": {"distribution": "normal", "mean": 2, "std": 0.5, "unit": "m"},
    "d": {"distribution": "uniform", "low": -1, "high": 1},
    "k": 3,
}


def study(model=None, **steps):
    return {"inputs": INPUTS, "steps": steps} | ({"model": {"formula": model}} if model else {})


def solve_elsewhere(folder, failing=()):
    """Append y = D² + k d to the design that was written, as a user's script would."""
    (written,) = folder.rglob("design.csv")
    with open(written) as file:
        rows = list(csv.DictReader(file))
    for number, row in enumerate(rows):
        y = float(row["D"]) ** 2 + float(row["k"]) * float(row["d"])
        row["y"] = failing[number] if number < len(failing) else y
    written.unlink()
    with open(folder / "results.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return {"method": "table", "file": str(folder / "results.csv")}


def test_a_design_goes_out_as_csv_and_its_results_come_back(run, tmp_path):
    out = run(study(doe={"method": "design", "size": 20}))["steps"]["doe"]
    assert (out["size"], out["model_calls"]) == (20, 0)
    steps = run(
        study(
            runs=solve_elsewhere(tmp_path, ["", "NaN"]),
            fit={"method": "quadratic", "data": "runs"},
            more={"method": "design", "size": 30, "augment": "runs"},
        )
    )["steps"]
    assert (steps["runs"]["size"], steps["runs"]["failed"]) == (20, 2)
    assert "line 2, 3 of results.csv" in steps["runs"]["warnings"][0]
    assert steps["fit"]["validation"]["y"]["q2"] == pytest.approx(1)
    (written,) = tmp_path.rglob("design.csv")
    assert np.loadtxt(written, delimiter=",", skiprows=1).shape == (10, 3)


def test_a_sparse_grids_weights_survive_the_trip_or_are_missed(run, tmp_path):
    run(study(doe={"method": "design", "kind": "sparse_grid", "level": 2}))
    table = solve_elsewhere(tmp_path)
    assert run(study(runs=table))["steps"]["runs"]["outputs"] == ["y"]
    *_, weights, y = np.loadtxt(table["file"], delimiter=",", skiprows=1).T
    assert weights @ y == pytest.approx(2**2 + 0.5**2)
    path = tmp_path / "results.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match="Keep every row"):
        run(study(runs=table))


def test_failed_runs_are_counted_and_augmenting_pays_only_for_new_points(run):
    steps = run(
        study(
            {"y": "sqrt(d)"},
            doe={"method": "design", "size": 10},
            more={"method": "design", "size": 40, "augment": "doe"},
        )
    )["steps"]
    # Half of the slices of d lie below zero.
    assert [steps["doe"][key] for key in ("size", "failed", "model_calls")] == [10, 5, 10]
    assert [steps["more"][key] for key in ("size", "failed", "model_calls")] == [40, 20, 30]


def test_raising_the_size_of_a_sequence_reuses_stored_runs(run, tmp_path):
    (tmp_path / "solver.py").write_text("def solve(D, d, k):\n    return D + d * k\n")
    model = {"model": {"python": f"{tmp_path}/solver.py:solve", "outputs": ["y"]}}
    run(study(doe={"method": "design", "kind": "sobol", "size": 5}) | model)
    step = run(study(doe={"method": "design", "kind": "sobol", "size": 12}) | model)["steps"]["doe"]
    assert (step["model_calls"], step["reused"]) == (12, 5)


def test_a_table_stands_alone_with_its_own_names(run, tmp_path):
    (path := tmp_path / "t.csv").write_text("case,Air speed (m/s),Noise\na,1,2\nb,2,5\nc,3,7\n")
    table = {"method": "table", "file": str(path)}
    step = run({"steps": {"t": table}})["steps"]["t"]
    assert (step["inputs"], step["outputs"]) == (["Air_speed"], ["Noise"])
    step = run({"steps": {"t": table | {"inputs": {"v": "air speed"}}}})["steps"]["t"]
    assert (step["inputs"], step["outputs"]) == (["v"], ["Noise"])


def test_a_column_in_other_units_is_pointed_out(run, tmp_path):
    (path := tmp_path / "t.csv").write_text("D [mm],d,y\n2000,0,1\n2100,0.5,2\n")
    warnings = run(study(t={"method": "table", "file": str(path)}))["steps"]["t"]["warnings"]
    assert "in mm" in warnings[0] and "far outside" in warnings[1]
