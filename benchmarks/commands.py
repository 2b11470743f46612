"""How long a user waits: what a command adds to its steps, and its silences on large work."""

import compileall
import json
import os
import re
import socket
import subprocess
import sys
import time
from itertools import groupby
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import figures
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
UQ = Path(sys.executable).with_name("uq")
INPUTS = [f"x{number}" for number in range(6)]


def timed(folder, *arguments, env=None):
    """The seconds from start to exit, and what was printed."""
    start = time.perf_counter()
    environment = os.environ | (env or {})
    done = subprocess.run(
        [UQ, *arguments], cwd=folder, env=environment, check=True, capture_output=True, text=True
    )
    return time.perf_counter() - start, done.stdout


def seconds(folder, *arguments):
    return timed(folder, *arguments)[0]


def job(folder, workspace, *arguments, env=None):
    """The seconds of the whole command, of its steps, and the rest."""
    whole, printed = timed(folder, "run", *arguments, "--workspace", workspace, env=env)
    run = Path(folder, re.search(r"\S+(?=/result\.json)", printed)[0])
    result = json.loads((run / "result.json").read_text())
    assert (run / "report.html").exists()
    assert result["mlflow_run_id"] or "--no-tracking" in arguments
    steps = sum(step["seconds"] for step in result["steps"].values())
    return whole, steps, whole - steps


def middle(jobs):
    """The job whose added time is the median."""
    return sorted(jobs, key=lambda each: each[2])[len(jobs) // 2]


def silence(folder, *arguments):
    """In a log: the whole time, the longest with no line, and the longest with no new words."""
    start = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([UQ, *arguments], cwd=folder, **pipes) as process:
        heard = [(time.perf_counter(), line) for line in process.stdout]
    end = time.perf_counter()
    assert process.returncode == 0, heard[-1]
    alike = groupby(heard, lambda entry: re.sub(r"\([\d:]+\)$", "", entry[1]))
    news = [next(entries)[0] for _, entries in alike]
    gaps = (np.diff([start, *times, end]).max() for times in ([t for t, _ in heard], news))
    return end - start, *gaps


def large_work(folder, outputs, rows):
    """Synthetic: each output is a sum of sines with coefficients of its own."""
    rng = np.random.default_rng(0)
    weights, names = rng.uniform(0.5, 3, (outputs, len(INPUTS))), [f"y{k}" for k in range(outputs)]

    def table(name, x, count):
        y = np.sin(x[:, None] * weights[:count]).sum(axis=2) + x[:, :1] * x[:, 1:2]
        header = ",".join(INPUTS + names[:count])
        np.savetxt(Path(folder, name), np.c_[x, y], "%.7g", ",", header=header, comments="")

    table("wide.csv", rng.uniform(-1, 1, (100, len(INPUTS))), outputs)
    table("long.csv", rng.uniform(-1, 1, (rows, len(INPUTS))), 1)
    table("points.csv", rng.uniform(-1, 1, (rows // 20, len(INPUTS))), 0)
    formulas = {
        name: " + ".join(f"sin({w:.3f} * {x})" for w, x in zip(own, INPUTS, strict=True))
        for name, own in zip(names, weights, strict=True)
    }
    study = {
        "inputs": {name: {"distribution": "uniform", "low": -1, "high": 1} for name in INPUTS},
        "model": {"formula": formulas},
        "steps": {"drivers": {"method": "sobol", "size": 65_536}},
    }
    Path(folder, "sobol.yaml").write_text(json.dumps(study))
    return {
        f"`uq fit --method gp`, {outputs} outputs of 100 runs": (
            *("fit", "wide.csv", "--method", "gp", "--outputs", ",".join(names)),
        ),
        f"`uq fit`, {rows:,} rows": ("fit", "long.csv", "--outputs", "y0"),
        f"`uq predict`, {outputs} outputs at {rows // 20:,} points": (
            *("predict", "wide.surrogate.json", "points.csv", "--out", "predicted.csv"),
        ),
        f"Sobol' indices of {outputs} outputs, with the report": ("run", "sobol.yaml"),
    }


def main():
    options = figures.options(__doc__)
    for package in ("uq_service", "surrogates"):
        # As an installer does; a checkout may have no bytecode.
        compileall.compile_dir(ROOT / package, quiet=1)
    repeats = range(1 if options.quick else 5)
    with TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as silent:
        first_study = re.search(r"# bar\.yaml\n.*?(?=```)", (ROOT / "README.md").read_text(), re.S)
        Path(folder, "bar.yaml").write_text(first_study[0])
        seconds(folder, "init", "bleed_air")
        helped = median(seconds(folder, "--help") for _ in repeats)
        checked = median(seconds(folder, "check", "bleed_air.yaml") for _ in repeats)
        new = middle([job(folder, f"bar-{number}", "bar.yaml") for number in repeats])
        used = middle([job(folder, "bar-0", "bar.yaml") for _ in repeats])
        untracked = middle([job(folder, "bar-0", "bar.yaml", "--no-tracking") for _ in repeats])
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
        first, again, auto = (
            job(folder, "main", "bleed_air.yaml", "--parallel", mode, env=cache)
            for mode in ("ray", "ray", "auto")
        )
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        lost = seconds(folder, "run", "bar.yaml", "--tracking-uri", address) - untracked[0]
        work = large_work(folder, *((10, 20_000) if options.quick else (200, 500_000)))
        silences = [(name, *silence(folder, *arguments)) for name, arguments in work.items()]
    rows = [
        ("`uq --help` in about 0.5 s", helped, 0.6),
        ("`uq check` in about 0.5 s", checked, 0.6),
        ("The first study adds under 2 s to its step, in a new workspace", new[2], 2),
        ("The same in a used workspace", used[2], 2),
        ("The main job adds under 5 s to its steps, in a new workspace", first[2], 5),
        ("The same in a used workspace", again[2], 5),
        ("The main job takes under 60 s, the first time", first[0], 60),
        ("A silent tracking server costs at most 10 s", lost, 10),
        ("No log is silent for 10 s", max(each[2] for each in silences), 10),
    ]
    jobs = [
        ("First study, new workspace", *new),
        ("First study, used workspace", *used),
        ("First study, `--no-tracking`", *untracked),
        ("Main job, new workspace", *first),
        ("Main job, used workspace", *again),
        ("Main job, used workspace, `--parallel auto`", *auto),
    ]
    sections = [
        figures.targets(
            [(target, f"{value:.3g} s", value <= most) for target, value, most in rows]
        ),
        figures.table(["Seconds", "Whole command", "Its steps", "Added"], jobs),
        figures.table(
            ["Seconds", "Whole command", "Longest silence", "Longest with no news"], silences
        ),
    ]
    figures.publish(sections, write=options.write, packages=("ray", "mlflow"))


if __name__ == "__main__":
    main()
