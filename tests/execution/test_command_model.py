import sys
from pathlib import Path

import numpy as np
import pytest
from support.simulators import alive, compile_c, lines, script, write

from uq_service.errors import InputError, RunError
from uq_service.models.command_outputs import Reading, Results
from uq_service.models.command_template import Template
from uq_service.models.host import RunFailed

MODEL = {"command": ["./solver", "{{x:d}}"], "outputs": ["y"]}


def column(*values):
    return np.array(values, dtype=float)[:, None]


def test_a_compiled_program_gets_and_gives_every_digit(tmp_path, evaluator):
    source = write(
        tmp_path / "solver.c",
        r"""
        #include <math.h>
        #include <stdio.h>
        int main(void) {
            double x;
            if (fscanf(fopen("inputs.json", "r"), "{\"x\": %lf", &x) != 1) return 2;
            if (x == 7) *(volatile int *)0 = 0;
            fprintf(fopen("outputs.json", "w"), "{\"y\": %.17g}", sqrt(x));
            return 0;
        }
        """,
    )
    compile_c(source, tmp_path / "solver")
    model = evaluator({"command": ["./solver"], "outputs": ["y"]})
    y = model(column(0.1, 1 / 3, 5e-324, -1, 7))
    np.testing.assert_array_equal(y, np.sqrt(column(0.1, 1 / 3, 5e-324, np.nan, np.nan)))
    assert [*model.tally.causes] == [
        "'y' is NaN or infinite",
        "killed by SIGSEGV, segmentation fault",
    ]
    evaluator.close()
    assert len(list(tmp_path.glob("workspace/store/*/*/inputs.json"))) == 2


def test_exit_status_1_is_a_failure_though_it_leaves_an_output_file(tmp_path, evaluator):
    script(tmp_path / "solver", """echo '{"y": 5}' > outputs.json; echo diverged >&2; exit $1""")
    model = evaluator(MODEL)
    np.testing.assert_array_equal(model(column(0, 1)), column(5, np.nan))
    assert "1 of 2 points" in (warning := model.warnings()[0])
    assert "exit status 1" in warning and "diverged" in warning


def test_fortran_numbers_nan_and_stars(tmp_path, evaluator):
    script(
        tmp_path / "solver",
        "case $1 in 0) echo 'y = 1.5D+03';; 1) echo 'y = NaN';; 2) echo 'y = ********';; esac",
    )
    model = evaluator(MODEL | {"outputs": {"y": {"pattern": "y ="}}})
    np.testing.assert_array_equal(model(column(0, 1, 2)), column(1500, np.nan, np.nan))
    assert model.tally.failed == 2


def test_a_timeout_ends_the_solver_and_its_children(tmp_path, evaluator):
    detach = f'{sys.executable} -S -c \'import os; os.setsid(); os.execlp("sleep", "s", "600")\''
    script(
        tmp_path / "solver",
        f"""
        echo $$ >> {tmp_path}/pids
        sleep 600 & echo $! >> {tmp_path}/pids
        ({detach if sys.platform == "linux" else "sleep 600"} & echo $! >> {tmp_path}/pids)
        echo iteration 12
        [ $1 = 1 ] && wait
        echo '{{"y": 5}}' > outputs.json
        """,
    )
    model = evaluator(MODEL | {"timeout": 2})
    np.testing.assert_array_equal(model(column(1, 0)), column(np.nan, 5))
    assert "timeout after 2 s" in model.warnings()[0] and "iteration 12" in model.warnings()[0]
    assert len(pids := lines(tmp_path / "pids")) == 6
    assert not alive(pids if sys.platform == "linux" else pids[:3])


def test_a_retry_starts_in_a_clean_folder(tmp_path, evaluator):
    script(
        tmp_path / "solver",
        f"""
        [ -e mess ] && exit 9
        touch mess; echo >> {tmp_path}/calls
        [ $(wc -l < {tmp_path}/calls) -ge 3 ] && echo '{{"y": 5}}' > outputs.json
        """,
    )
    assert evaluator(MODEL | {"retries": 2})(column(0)).tolist() == [[5]]
    assert len(lines(tmp_path / "calls")) == 3
    evaluator.close()
    assert not list(tmp_path.rglob("mess"))


def test_templates_files_stdin_environment_and_kept_folders(tmp_path, evaluator):
    write(tmp_path / "case/deck.inp.tmpl", "{{ 2 * x }}\n")
    write(tmp_path / "case/result.csv", "t,v\n0,999\n")
    write(tmp_path / "mesh.dat", "7\n")
    script(
        tmp_path / "solver",
        """
        read value; echo "doubled: $value"; echo "mesh: $(cat $1)"; echo spoilt > $1
        echo "threads: $OMP_NUM_THREADS"; echo "gain: $GAIN"; echo "$2" > argument
        [ $value = 0.0 ] || printf 't,v\\n0,1\\n1,4\\n2,2\\n' > case/result.csv
        """,
    )
    outputs = {name: {"pattern": name} for name in ("doubled", "mesh", "threads", "gain")}
    entries = {
        "command": ["./solver", "mesh.dat", "$(touch injected); *"],
        "templates": ["case/deck.inp.tmpl"],
        "files": ["case"],
        "stdin": "case/deck.inp",
        "environment": {"GAIN": 3},
        "cores": 2,
        "keep_folders": True,
        "outputs": outputs | {"peak": {"file": "case/result.csv", "column": "v", "take": "max"}},
    }
    model = evaluator(entries)
    assert model(column(0.1)).tolist() == [[0.2, 7, 2, 3, 4]]
    assert [lines(path) for path in tmp_path.rglob("argument")] == [["$(touch injected); *"]]
    assert lines(tmp_path / "mesh.dat") == ["7"]
    # The old result that was copied in with the case must not answer for this run.
    assert np.isnan(model(column(0))).all()


@pytest.mark.parametrize(
    ("text", "how", "what", "take", "expected"),
    [
        ("T = 1\nT = 2.5D-01 K\n", "pattern", "T", None, 0.25),
        ("T = 1\r\nT = 3\r\n", "pattern", r"^T = (\S+)$", "mean", 2),
        ("T=-1.5e3K, p=2", "pattern", "T", None, -1500),
        ("T = 0.1234-100", "pattern", "T =", None, 0.1234e-100),
        ("T =-1.5E+00-2.5E+00", "pattern", "T =", None, -1.5),
        ("1.5,2.5", "pattern", r"^([^,]+),", None, 1.5),
        ("T = 1\nT = NaN\n", "pattern", r"T = ([\d.]+)", None, np.nan),
        ("T = 1\nT = -nan\nT = 2", "pattern", "T", "max", np.nan),
        ("T = 1.5D+03", "pattern", r"T = ([\d.]+)", None, "part of a number"),
        ("T = 1.5", "pattern", r"T = (\d+)", None, "part of a number"),
        ("T = -1.5", "pattern", r"T.*?([\d.]+)", None, "part of a number"),
        ("T = 125", "pattern", r"T.*(\d+)", None, "part of a number"),
        ("T = 1,5", "pattern", "T", None, "part of a number"),
        ("T = 1.#INF", "pattern", "T", None, "part of a number"),
        ("T = 1.234,5", "pattern", "T", None, "part of a number"),
        ("T = 1.5", "pattern", "T = 1", None, "part of a number"),
        ("T = 0.15E 04", "pattern", "T", None, "part of a number"),
        ("T = 1.5 E+03", "pattern", "T", None, "part of a number"),
        ("T = 1'234.5", "pattern", "T", None, "part of a number"),
        ("T = 1 234.5", "pattern", "T", None, "part of a number"),
        ("T = -12\u202f345\u202f678", "pattern", r"T = (\S+)", None, "part of a number"),
        ("T = 1 234.5 K", "pattern", r"([\d.]+) K", None, "part of a number"),
        ("T = 1 234.5 K", "pattern", r"T = (.+) K", None, 1234.5),
        ("T = 1 234.5", "pattern", r"T = (\d+) \S+", None, 1),
        ("T = 1 234.5", "pattern", r"T = \d+ (\S+)", None, 234.5),
        ("T = 1.5 234.5\nT = 12 2345", "pattern", "T", "mean", 6.75),
        ("node 7 234.5", "pattern", "node 7", None, 234.5),
        ("t T\n0 300\n1 301\niterations 25\n", "column", "T", None, "line 4|:4"),
        ("t,T\n0,300\nsteps,25\nseconds,3\n", "column", "T", "max", "'steps' stands below"),
        ("case,T\n1,300\nhot,320\n2,310\n", "column", "T", None, 310),
        ("t,T,note\n0,300,\n1,301,done\n", "column", "T", None, 301),
        ("T = 1500\nDT = 3\nmax_T = 4", "pattern", "T =", None, 1500),
        ("max_T = 4", "pattern", "T =", None, 4),
        ("t;T\n1;301.234\n", "column", "T", None, 301.234),
        ("T = high", "pattern", "T", None, "not a number"),
        ("p = 1", "pattern", "T", None, "nothing in"),
        ('\ufeff{"a": {"b": [1, 2]}}', "key", "a.b.1", None, 2),
        ('{"a.b": "1.5D+03"}', "key", "a.b", None, 1500),
        ('{"y": 1.5D+03, "z": ********}', "key", "y", None, 1500),
        ('{"y": null}', "key", "y", None, np.nan),
        ('{"y": [1, 5, 2]}', "key", "y", "max", 5),
        ('{"y": [1, 5, 2]}', "key", "y", None, "is a list"),
        ('{"y": 1', "key", "y", None, "not JSON"),
        ('{"Y": 1}', "key", "y", None, "has no 'y'"),
        ("t;Peak T\n0;1,5\n1;2,5\n", "column", "peak t", None, 2.5),
        ("t  T\n0  1.0D+00\n1  ********\n", "column", "T", None, np.nan),
        ("t,p\n0,1\n", "column", "v", None, "cannot be read"),
    ],
)
def test_reading_an_output(tmp_path, text, how, what, take, expected):
    (tmp_path / "out").write_bytes(text.encode())
    reading = Reading("out", how, what, take)
    if isinstance(expected, str):
        with pytest.raises(RunFailed, match=expected):
            Results(tmp_path).read(reading)
    else:
        np.testing.assert_equal(Results(tmp_path).read(reading).value, expected)


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_a_template_keeps_its_encoding_and_line_ends(tmp_path, codec):
    (tmp_path / "deck").write_bytes("$ 20 °C\r\n{E {{x:8.2f}}}\r\n".encode(codec))
    Template.read(tmp_path / "deck", ["x"]).write(tmp_path / "filled", {"x": 1.5})
    assert (tmp_path / "filled").read_bytes() == "$ 20 °C\r\n{E     1.50}\r\n".encode(codec)


@pytest.mark.parametrize("text", ["{{x:d}}", "{{x:4.2f}}", "{{log(-x)}}"])
def test_a_value_that_a_placeholder_cannot_hold_fails_the_run(text):
    with pytest.raises(RunFailed):
        Template(text, ["x"]).fill({"x": 100.5})


def test_rounded_and_absent_inputs_are_warnings(tmp_path, build):
    script(tmp_path / "solver", "")
    write(tmp_path / "deck", "{{x:.3f}}")
    model = build({"command": ["./solver"], "templates": ["deck"], "outputs": ["y"]}, ("x", "z"))
    assert "No template holds z" in model.warnings[0] and "{{x:.3f}}" in model.warnings[1]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"command": "./solver -v"}, "should be a list"),
        ({"command": ["./solver -v"]}, "each argument"),
        ({"command": ["solver"]}, r"Write \./solver"),
        ({"command": ["./solvr"]}, "Did you mean 'solver'"),
        ({"command": ["./deck"]}, "not executable"),
        ({"command": ["./solver", ">", "log"]}, "needs a shell"),
        ({"templates": ["deck"]}, r"deck, line 2: .*unknown name 'X'.*'x'"),
        ({"templates": ["solver"]}, "no placeholder"),
        ({"stdin": "deck"}, "will not be in the run's folder"),
        ({"outputs": {"y": {"pattern": "("}}}, "not a regular expression"),
        ({"outputs": {"y": {"pattern": "(a)(b)"}}}, "only the number"),
        ({"outputs": {"y": {"pattern": "a", "key": "b"}}}, "only one of"),
        ({"outputs": {"y": {"file": "../common.json"}}}, "runs would share it"),
        ({"outputs": {"y": {"file": "deck"}}, "files": ["deck"]}, "another file called"),
        ({"timeout": 0}, "greater than 0"),
    ],
)
def test_bad_commands_are_refused(tmp_path, build, entries, message):
    script(tmp_path / "solver", "")
    write(tmp_path / "deck", "a {{x}}\nb {{X}}\n")
    with pytest.raises(InputError, match=message):
        build(MODEL | entries)


def test_a_script_with_windows_line_ends_says_so(tmp_path, evaluator):
    script(tmp_path / "solver", "").write_bytes(b"#!/bin/sh\r\necho\r\n")
    with pytest.raises(RunError, match="Windows line end"):
        evaluator(MODEL)(column(1))


def test_the_example_agrees_with_the_fin_equation(run):
    study = Path(__file__).parents[2] / "experiments/external_solver.yaml"
    steps = {"nominal": {"method": "evaluate"}}
    outputs = run(study, overrides={"steps": steps})["steps"]["nominal"]["rows"][0]["outputs"]
    perimeter, area = np.pi * 0.006, np.pi * 0.006**2 / 4
    ml = 0.05 * np.sqrt(45 * perimeter / (200 * area))
    rise = 2 / (np.sqrt(45 * perimeter * 200 * area) * np.tanh(ml))
    assert outputs == pytest.approx({"T_base": 295 + rise, "T_tip": 295 + rise / np.cosh(ml)})


def test_a_row_that_the_table_reader_leaves_out_is_reported(tmp_path, evaluator):
    script(tmp_path / "solver", r"printf 'part,mass\nrib,1\nspar,2\nskin,4\nTotal,7\n'")
    model = evaluator(MODEL | {"outputs": {"y": {"column": "mass", "take": "max"}}})
    assert model(column(1, 2)).tolist() == [[4], [4]]
    (warning,) = model.warnings()
    assert "2 of 2 points" in warning and "'Total'" in warning
