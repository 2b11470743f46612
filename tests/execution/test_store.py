import csv
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest
from support.simulators import alive, lines, script, until, write
from typer.testing import CliRunner

from uq_service.cli.commands import store as store_command
from uq_service.errors import InputError, RunError

MODEL = {"command": ["./solver", "{{x}}"], "outputs": {"y": {"pattern": "y ="}}}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def column(*values):
    return np.array(values, dtype=float)[:, None]


@pytest.fixture
def calls(tmp_path):
    """A solver that echoes x, unless x < 0 or a file `down` exists; gives the points it ran."""
    script(
        tmp_path / "solver",
        f"""
        echo $1 >> {tmp_path}/calls
        [ -e {tmp_path}/down ] && echo no licence >&2 && exit 3
        case $1 in -*) echo '=cmd()' >&2; exit 1;; esac
        echo y = $1
        """,
    )
    return lambda: [float(line) for line in lines(tmp_path / "calls")]


def test_no_point_is_paid_for_twice(evaluator, calls):
    first = evaluator(MODEL)
    assert first(column(1, 2, 1)).tolist() == [[1], [2], [1]]
    second = evaluator(MODEL | {"timeout": 100})
    near = np.nextafter(2, 3)
    assert second(column(2, near, 1)).tolist() == [[2], [near], [1]]
    assert calls() == [1, 2, near]
    assert [(each.calls, each.tally.reused) for each in (first, second)] == [(3, 1), (3, 2)]


def test_the_order_of_the_inputs_does_not_matter(evaluator, calls):
    evaluator(MODEL, ("x", "z"))(np.array([[1.0, 2.0]]))
    assert evaluator(MODEL, ("z", "x"))(np.array([[2.0, 1], [1, 2]])).tolist() == [[1], [2]]
    assert calls() == [1, 2]


def test_the_key_is_the_models_content_and_not_its_place(tmp_path, build):
    home = tmp_path / "study"
    files = ["model.py", "helper.py", "deep/inner.py", "data/table", "deck.tpl", "mesh", "solver"]
    for name in files:
        write(home / name, "# {{x}}\n")
    write(home / "model.py", "import helper\ndef f(x): pass\ndef g(x): pass\n")
    write(home / "helper.py", "def later():\n    from deep import inner\n")
    script(home / "solver", "")
    python = {"python": "model.py:f", "outputs": ["y"], "files": ["data"]}
    command = {"command": ["./solver", "model.py", "mesh"], "templates": ["deck.tpl"]}
    command |= {"outputs": ["y"], "files": ["data"]}

    def keys(folder=home):
        return [build(entries, folder=folder).key for entries in (python, command)]

    assert keys(shutil.copytree(home, tmp_path / "moved")) == keys()
    for name in [*files, "data/new", "unrelated.py"]:
        before = keys()
        with (home / name).open("a") as file:
            file.write("# edited\n")
        changed = [old != new for old, new in zip(before, keys(), strict=True)]
        assert changed == [name not in (*files[4:], "unrelated.py"), name != "unrelated.py"], name
    variants = [
        python,
        python | {"python": "model.py:g"},
        python | {"version": "2024 R2"},
        python | {"outputs": ["z"]},
        command,
        command | {"command": [*command["command"], "--fine"]},
        command | {"environment": {"A": "1"}},
        command | {"outputs": {"y": {"key": "z"}}},
    ]
    assert len({build(entries, folder=home).key for entries in variants}) == len(variants)


def test_the_key_follows_a_wrapper_to_its_solver_but_not_to_its_log(tmp_path, build):
    script(tmp_path / "run.sh", 'HERE=$(dirname "$0"); $HERE/bin/solver > $HERE/log.txt')
    write(tmp_path / "model.py", "import os\ndef f(x): return os.system('./run.sh')")
    script(tmp_path / "bin/solver", "")
    models = [{"python": "model.py:f"}, {"command": ["./run.sh"]}]

    def keys():
        return {build(model | {"outputs": ["y"]}).key for model in models}

    before = keys()
    write(tmp_path / "log.txt", "finished")
    assert keys() == before
    script(tmp_path / "bin/solver", "# rebuilt")
    assert not keys() & before


def test_a_program_on_the_path_is_in_the_key(tmp_path, build, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    (tmp_path / "study").mkdir()
    keys = set()
    for release in ("# 1", "# 2"):
        script(tmp_path / "bin/solver", release)
        keys.add(build({"command": ["solver"], "outputs": ["y"]}, folder=tmp_path / "study").key)
    assert len(keys) == 2


def test_an_edit_during_a_study_is_never_stored_under_the_old_key(tmp_path, evaluator, calls):
    original = (tmp_path / "solver").read_text()
    model = evaluator(MODEL)
    model(column(1))
    script(tmp_path / "solver", "echo y = 99")
    with pytest.raises(RunError, match="changed while the study was running"):
        model(column(2))
    (tmp_path / "solver").write_text(original)
    assert evaluator(MODEL)(column(1, 2)).tolist() == [[1], [2]]


def test_fresh_and_retry_failed(evaluator, calls):
    for settings, expected in [
        ({}, [1, -1]),
        ({}, []),
        ({"retry_failed": True}, [-1]),
        ({"fresh": True}, [1, -1]),
    ]:
        before = len(calls())
        model = evaluator(MODEL, **settings)
        for _ in range(2):
            np.testing.assert_array_equal(model(column(1, -1)), column(1, np.nan))
        assert calls()[before:] == expected
        assert "At 2 of 4 points, the run failed: exit status 1" in model.warnings()[0]
    evaluator(MODEL | {"timeout": 500})(column(1, -1))
    assert calls()[-2:] == [-1, -1]


def test_a_run_killed_from_outside_is_not_held_against_its_point(tmp_path, evaluator):
    script(tmp_path / "solver", f"[ -e {tmp_path}/calm ] || kill -TERM $$; echo y = $1")
    assert np.isnan(evaluator(MODEL)(column(1))).all()
    (tmp_path / "calm").touch()
    assert evaluator(MODEL)(column(1)).tolist() == [[1]]


def test_first_runs_that_all_fail_stop_the_study_and_are_tried_again(tmp_path, evaluator, calls):
    (tmp_path / "down").touch()
    x = column(*range(30))
    with pytest.raises(RunError, match=r"(?s)first 8 runs .* \(exit status 3\).*no licence"):
        evaluator(MODEL)(x)
    assert len(calls()) == 8
    (tmp_path / "down").unlink()
    np.testing.assert_array_equal(evaluator(MODEL)(x), x)


def test_a_grid_that_begins_in_a_bad_corner_is_not_given_up(evaluator, calls):
    assert np.isnan(evaluator(MODEL)(column(*range(-20, 10)))).sum() == 20


def test_giving_up_can_be_turned_off(evaluator, calls):
    assert np.isnan(evaluator(MODEL | {"give_up_after": 0})(column(*range(-12, 0)))).all()


def test_failed_runs_bound_a_probability_both_ways(tmp_path, run):
    write(tmp_path / "model.py", "def f(x):\n    assert x > -1\n    return x")
    model = {"python": f"{tmp_path}/model.py:f", "outputs": ["y"]}
    steps = {"risk": {"method": "monte_carlo", "size": 2000, "event": "y > 1"}}
    risk = run({"inputs": {"x": NORMAL}, "model": model, "steps": steps})["steps"]["risk"]
    # P(x > 1) = P(x < -1) = 0.159
    assert risk["interval"][0] < 0.159 and risk["interval"][1] > 0.30
    assert any("AssertionError in model.py, line 2" in text for text in risk["warnings"])


def start(folder, *options):
    command = [sys.executable, "-m", "uq_service", "run", "study.yaml", "--json", "--no-tracking"]
    command += ["--workspace", "workspace", "--parallel", "off", *options]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def stalling_study(folder, step, after):
    """A study whose solver hangs at the run after so many, until `stall` is deleted."""
    script(
        folder / "solver",
        f"""
        if [ -e {folder}/stall ] && [ $(wc -l < {folder}/calls) -ge {after} ]; then
            sleep 600 & echo $! > {folder}/stalled; wait
        fi
        echo $1 >> {folder}/calls; echo y = $1
        """,
    )
    (folder / "calls").touch()
    (folder / "stall").touch()
    study = {"seed": 3, "inputs": {"x": NORMAL}, "model": MODEL, "steps": {"step": step}}
    return write(folder / "study.yaml", json.dumps(study))


def interrupt(folder, number):
    with start(folder) as driver:
        until(lambda: lines(folder / "stalled") or driver.poll() is not None)
        family = [child.pid for child in psutil.Process(driver.pid).children(recursive=True)]
        driver.send_signal(number)
        driver.communicate(timeout=100)
    assert driver.returncode != 0
    until(lambda: not alive(family))
    (folder / "stall").unlink()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_killed_after_five_of_ten_runs_the_next_does_the_other_five(tmp_path, run, number):
    study = stalling_study(tmp_path, {"method": "design", "kind": "random", "size": 10}, after=5)
    interrupt(tmp_path, number)
    step = run(study)["steps"]["step"]
    assert (step["model_calls"], step["reused"], step["failed"]) == (10, 5, 0)
    assert len(made := lines(tmp_path / "calls")) == len(set(made)) == 10


def test_an_adaptive_method_resumes_to_the_uninterrupted_result(tmp_path, run):
    step = {"method": "subset_simulation", "event": "y > 2.2", "size": 60}
    study = stalling_study(tmp_path, step, after=75)
    interrupt(tmp_path, signal.SIGKILL)
    resumed = run(study)["steps"]["step"]
    assert len(made := lines(tmp_path / "calls")) == len(set(made))
    whole = run(study, workspace=tmp_path / "other")["steps"]["step"]
    assert resumed["reused"] >= whole["reused"] + 75
    for field in ("probability", "interval", "levels", "model_calls"):
        assert resumed[field] == whole[field]


def test_two_studies_share_a_new_workspace_and_its_runs(tmp_path):
    study = stalling_study(tmp_path, {"method": "design", "kind": "random", "size": 12}, after=99)
    # No run ends until both studies have one under way.
    script(
        tmp_path / "solver",
        f"""
        echo $1 >> {tmp_path}/calls
        while [ $(wc -l < {tmp_path}/calls) -lt 2 ]; do sleep 0.1; done
        echo y = $1
        """,
    )
    drivers = [start(study.parent) for _ in range(2)]
    steps = [json.loads(each.communicate(timeout=200)[0])["steps"]["step"] for each in drivers]
    assert len(made := lines(tmp_path / "calls")) == len(set(made)) == 12
    assert sum(step["reused"] for step in steps) == 12


def test_a_damaged_or_newer_store_gets_a_message(tmp_path, evaluator, calls):
    file = write(tmp_path / "workspace/store/runs.sqlite", "not a database, but long enough" * 9)
    with pytest.raises(RunError, match="move it aside"):
        evaluator(MODEL)(column(1))
    file.unlink()
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer uq-service"):
        evaluator(MODEL)(column(1))
    assert calls() == []


def test_list_export_and_prune(tmp_path, evaluator, calls):
    def store(*arguments):
        arguments = [*arguments, "--workspace", str(tmp_path / "workspace")]
        return CliRunner().invoke(store_command.command, arguments, catch_exceptions=False).stdout

    def counts():
        return [(m["runs"], m["failed"]) for m in json.loads(store("list", "--json"))["models"]]

    assert "No runs" in store("list") and not (tmp_path / "workspace").exists()
    evaluator(MODEL)(column(0.1, -1))
    good, bad = csv.DictReader(store("export").splitlines())
    assert (good["x"], good["y"], good["run.failure"]) == ("0.1", "0.1", "")
    assert (bad["y"], bad["run.failure"], bad["run.message"]) == ("NaN", "exit status 1", "'=cmd()")
    with pytest.raises(RunError, match="a study is using"):
        store("prune", "--all")
    newer = evaluator(MODEL | {"version": 2})
    newer(column(5))
    evaluator.close()
    for arguments in (["export"], ["prune"], ["prune", "zz"], ["prune", ""]):
        with pytest.raises(InputError):
            store(*arguments)
    store("prune", "--all", "--dry-run")
    store("prune", "--unused-days", "1")
    assert counts() == [(1, 0), (2, 1)]
    store("prune", "--failed")
    assert counts() == [(1, 0), (1, 0)] and not list(tmp_path.glob("workspace/store/*/*"))
    store("prune", newer.model.key[:6])
    assert "0.1,0.1" in store("export")
    store("prune", "--unused-days", "0")
    assert counts() == []
