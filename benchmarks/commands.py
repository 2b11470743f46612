"""How long a user waits: for help, for a check, for the main job and for a dead tracking server."""

import compileall
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import figures

UQ = Path(sys.executable).with_name("uq")


def seconds(folder, *arguments, env=None):
    start = time.perf_counter()
    environment = os.environ | (env or {})
    subprocess.run([UQ, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    options = figures.options(__doc__)
    for package in ("uq_service", "surrogates"):
        # As an installer does; a checkout may have no bytecode.
        compileall.compile_dir(Path(__file__).resolve().parents[1] / package, quiet=1)
    repeats = 3 if options.quick else 11
    with TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as silent:
        seconds(folder, "init", "bleed_air")
        seconds(folder, "init", "fleet_reliability")
        helped = median(seconds(folder, "--help") for _ in range(repeats))
        checked = median(seconds(folder, "check", "bleed_air.yaml") for _ in range(repeats))
        job = ("run", "bleed_air.yaml", "--parallel")
        empty_cache = {"NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
        first = seconds(folder, *job, "ray", env=empty_cache)
        again = {mode: seconds(folder, *job, mode, env=empty_cache) for mode in ("ray", "auto")}
        small = ("run", "fleet_reliability.yaml")
        untracked = seconds(folder, *small, "--no-tracking")
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        lost = seconds(folder, *small, "--tracking-uri", address) - untracked
    rows = [
        ("`uq --help` in about 0.5 s", helped, 0.6),
        ("`uq check` in about 0.5 s", checked, 0.6),
        ("Main job on Ray, the first time, in under 60 s", first, 60),
        ("Main job on Ray, again, in under 60 s", again["ray"], 60),
        ("Main job with `--parallel auto`, in under 60 s", again["auto"], 60),
        ("A silent tracking server costs at most 10 s", lost, 10),
    ]
    judged = [(target, f"{value:.3g} s", value <= most) for target, value, most in rows]
    figures.publish([figures.targets(judged)], write=options.write, packages=("ray", "mlflow"))


if __name__ == "__main__":
    main()
