import json
from pathlib import Path

import numpy as np
import pytest
from support.simulators import alive, lines, write

from uq_service.errors import InputError, RunError

MODEL = {"python": "model.py:f", "outputs": ["y"]}
VECTORIZED = MODEL | {"vectorized": True}


def column(*values):
    return np.array(values, dtype=float)[:, None]


def test_inputs_arrive_by_name_with_siblings_and_data_at_hand(tmp_path, evaluator):
    write(tmp_path / "physics/__init__.py", "from .laws import square")
    write(tmp_path / "physics/laws.py", "def square(x): return x * x")
    write(tmp_path / "gain.txt", "10")
    write(
        tmp_path / "model.py",
        """
        from physics import square
        def f(lambda_, µ, offset=1):
            return {"b": µ, "a": float(open("gain.txt").read()) * square(lambda_) + offset, "c": 0}
        """,
    )
    entries = MODEL | {"outputs": ["a", "b"], "files": ["gain.txt"]}
    model = evaluator(entries, ("µ", "lambda"))
    assert model(np.array([[0.1, 3.0]])).tolist() == [[91.0, 0.1]]
    assert model.warnings() == []
    assert not list(tmp_path.rglob("__pycache__"))


def test_an_argument_annotated_int_gets_one(tmp_path, evaluator):
    write(tmp_path / "model.py", "def f(x: int): return sum(range(x))")
    np.testing.assert_array_equal(evaluator(MODEL)(column(4, 4.5)), column(6, np.nan))


def test_every_kind_of_failure_costs_only_its_own_point(tmp_path, evaluator):
    write(
        tmp_path / "model.py",
        """
        import ctypes, os, re, subprocess, sys
        def f(x):
            if x == 1: print("mesh is fine"); raise ValueError("no convergence")
            if x == 2: ctypes.string_at(0)
            if x == 3:
                child = subprocess.Popen(["sleep", "600"], start_new_session=True)
                with open("pids", "w") as file: print(os.getpid(), child.pid, sep="\\n", file=file)
                re.match("(a+)+b", "a" * 99)  # hangs without releasing the interpreter
            if x == 4: return float("nan")
            if x == 5: sys.exit(0)
            if x == 6: os._exit(0)
            if x == 7: return None
            if x == 8: return (-1) ** 0.5
            return 2 * x
        """,
    )
    model = evaluator(MODEL | {"timeout": 3})
    y = model(column(*range(10)))
    np.testing.assert_array_equal(y, column(0, *[np.nan] * 8, 18))
    assert model.tally.causes == {
        "ValueError in model.py, line 3": 1,
        "killed by SIGSEGV, segmentation fault": 1,
        "timeout after 3 s": 1,
        "'y' is NaN or infinite": 2,
        "SystemExit in model.py, line 10": 1,
        "exit status 0": 1,
        "the function returned None": 1,
    }
    assert len(pids := lines(tmp_path / "pids")) == 2 and not alive(pids)
    (warning,) = [text for text in model.warnings() if "no convergence" in text]
    log = (tmp_path / "workspace" / warning.split("See ")[1].split()[0]).read_text()
    assert all(part in log for part in ('{"x": 1.0}', "mesh is fine", "Traceback"))
    assert "2 more points" in model.warnings()[-1]


def test_a_vectorized_function_bypasses_the_store_and_isolates_bad_points(tmp_path, evaluator):
    write(
        tmp_path / "model.py",
        """
        import ctypes, numpy as np
        def f(x):
            if (x % 10 == 3).any(): raise ValueError("unlucky")
            if (x == 5).any(): ctypes.string_at(0)
            x *= 2
            return np.ma.masked_equal(x, 40)
        """,
    )
    x = column(*range(24))
    model = evaluator(VECTORIZED | {"chunk_size": 8})
    expected = np.where(np.isin(x, [3, 13, 23, 5, 20]), np.nan, 2 * x)
    np.testing.assert_array_equal(model(x), expected)
    assert sorted(model.tally.causes.values()) == [1, 1, 3]
    assert not (tmp_path / "workspace/store/runs.sqlite").exists()


def test_a_slow_vectorized_function_can_be_stored(tmp_path, evaluator):
    write(tmp_path / "model.py", "def f(x): return x + x.size")
    assert evaluator(VECTORIZED | {"store": True})(column(1, 2)).tolist() == [[2], [3]]
    again = evaluator(VECTORIZED | {"store": True})
    again(column(1, 2))
    assert again.tally.reused == 2


@pytest.mark.parametrize("entries", [MODEL, VECTORIZED])
def test_a_model_that_always_fails_stops_early_with_its_message(tmp_path, evaluator, entries):
    write(tmp_path / "model.py", "def f(x):\n    raise OSError('licence server is down')")
    model = evaluator(entries)
    with pytest.raises(RunError, match=r"(?s)all failed.*licence server is down"):
        model(column(*range(20_000)))
    assert model.calls < 20_000


def test_one_value_for_many_points_is_refused(tmp_path, evaluator):
    write(tmp_path / "model.py", "def f(x): return x.max()")
    with pytest.raises(InputError, match="one for each of 3 points"):
        evaluator(VECTORIZED)(column(1, 2, 3))


def test_a_failing_import_names_its_line(tmp_path, evaluator):
    write(tmp_path / "model.py", "\n#\nimport absent_package\ndef f(x): return x")
    with pytest.raises(InputError, match=r"model.py, line 2: .*absent_package"):
        evaluator(MODEL)(column(1))


@pytest.mark.parametrize(
    ("source", "entries", "message"),
    [
        ("def g(x): pass", {}, "no function 'f'"),
        ("def f(X): pass", {}, "takes 'X'.*Did you mean 'x'"),
        ("def f(x, /): pass", {}, "by name"),
        ("#\ndef f(x) pass", {}, "line 2: this is not valid Python"),
        ("def f(x): pass", {"python": "model.py"}, "file and the function"),
        ("def f(x): pass", {"outputs": ["x"]}, "also an input"),
        ("def f(x): pass", {"outputs": ["y", "y"]}, "twice"),
        ("def f(x): pass", {"chunk_size": 5}, "only with `vectorized"),
        ("def f(x): pass", {"vectorized": True, "retries": 1}, "only to stored"),
        ("def f(x): pass", {"files": ["."]}, "holds the study"),
        ("def f(x): pass", {"files": ["mesh.dat"]}, "does not exist"),
    ],
)
def test_bad_models_are_refused_without_being_run(tmp_path, build, source, entries, message):
    write(tmp_path / "model.py", source + "\nopen(__file__ + '.ran', 'w')")
    with pytest.raises(InputError, match=message):
        build(MODEL | entries)
    assert not (tmp_path / "model.py.ran").exists()


def test_a_misspelt_input_that_leaves_a_default_is_a_warning(tmp_path, build):
    write(tmp_path / "model.py", "def f(x, E=200): return x * E")
    assert "does not take the input e" in build(MODEL, ("x", "e")).warnings[0]


def test_what_the_key_cannot_see_is_a_warning_even_on_reuse(tmp_path, evaluator):
    write(tmp_path / "gain.txt", "10")
    write(tmp_path / "plugin.py", "")
    write(
        tmp_path / "model.py",
        """
        def f(x):
            __import__("plugin")
            open("own.log", "a").close(); open("own.log").close()
            return x * float(open("gain.txt").read())
        """,
    )
    for reused in (0, 1):
        model = evaluator(MODEL)
        model(column(1))
        assert [text.split("'")[1] for text in model.warnings()] == ["gain.txt", "plugin.py"]
        assert model.tally.reused == reused


def test_nothing_the_model_prints_reaches_json_output(tmp_path, uq):
    write(
        tmp_path / "model.py",
        """
        import os
        print("importing")
        def f(x):
            os.write(1, b"from C\\n"); os.system("echo from a child")
            return x + 1
        """,
    )
    study = {"inputs": {"x": 1}, "model": MODEL, "steps": {"one": {"method": "evaluate"}}}
    write(tmp_path / "study.yaml", json.dumps(study))
    done = uq("run", "study.yaml", "--json", "--no-tracking")
    assert json.loads(done.stdout)["steps"]["one"]["rows"][0]["outputs"] == {"y": 2}
    (printed,) = tmp_path.rglob("printed.log")
    assert lines(printed) == ["importing", "from C", "from a child"]


def test_the_example_agrees_with_the_closed_form(evaluator):
    folder = Path(__file__).parents[2] / "experiments"
    entries = {"python": "python_model/beam.py:cantilever", "outputs": ["deflection"]}
    model = evaluator(entries, ("load", "modulus", "width", "depth", "length"), folder=folder)
    # The integral of (1 - s)² / (1 - s/2)³ from 0 to 1 is 8 ln 2 - 5.
    assert model(np.ones((1, 5)))[0, 0] == pytest.approx(12 * (8 * np.log(2) - 5), rel=1e-5)
