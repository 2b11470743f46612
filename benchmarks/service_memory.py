"""The server's own memory while it predicts with large surrogates. It needs Linux."""

import re
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from figures import options, publish, table, targets
from service import Server, until

from surrogates import GaussianProcess, Quadratic
from surrogates.storage import dumps
from uq_service.curves import Axis

LIMIT_MB = 700
X = np.random.default_rng(0).random((40, 2))
Y = np.sin(3 * X[:, 0]) + X[:, 1]


def process(runs):
    """A fit to 40 runs, given further points: memory depends on their number alone."""
    fitted = GaussianProcess().fit(X, Y).surrogate_
    points, zeros = np.random.default_rng(1).uniform(-1, 1, (runs, 2)), np.zeros(runs)
    fit = replace(fitted.fits[0], points=points, values=zeros, weights=zeros, nugget=0.01)
    return replace(fitted, fits=(fit,))


def cases(quick):
    """What is asked, of which surrogate, in how many steps, and at how many points in each."""
    t = Axis.spaced("t", 0, 1, 10_001)
    curve = Quadratic().fit(X, np.outer(Y, t.values), curves={"T": t.values}).surrogate_
    wide = Quadratic().fit(X, np.outer(Y, range(1, 201))).surrogate_
    return [
        ("Gaussian process of 2,500 runs", process(2500), 2 if quick else 12, 1),
        ("Gaussian process of 6,000 runs", process(6000), 1, 1),
        ("Quadratic of 200 outputs", wide, 1, 10_000),
        ("Quadratic of 200 outputs", wide, 1, 3_500),
        ("Curve of 10,001 values", replace(curve, output_names=t.columns("T")), 4, 49),
    ]


def peak(server):
    """The most resident megabytes since the last call."""
    folder = Path(f"/proc/{server.process.pid}")
    kibibytes = int(re.search(r"VmHWM:\s*(\d+)", (folder / "status").read_text())[1])
    (folder / "clear_refs").write_text("5")
    return round(kibibytes * 1024 / 1e6)


def ask(server, client, surrogate, count, size):
    """Fit small surrogates in a job, put the large one in their files, and ask four at a time."""
    fits = {f"fit{number}": {"method": "quadratic", "data": "doe"} for number in range(count)}
    study = {
        "inputs": {name: {"distribution": "uniform", "low": 0, "high": 1} for name in ("x0", "x1")},
        "model": {"formula": {"y": "x0 + x1"}},
        "steps": {"doe": {"method": "design", "size": 8}, **fits},
    }
    pattern = "runs/*/steps/*/*.surrogate.json"
    earlier = set(server.workspace.glob(pattern))
    job = client.post("/jobs", json={"study": study}).raise_for_status().json()["id"]
    until(lambda: client.get(f"/jobs/{job}?wait=60").json()["ended"])
    for file in set(server.workspace.glob(pattern)) - earlier:
        file.write_text(dumps(surrogate))
    body = {"points": [{"x0": 0.5, "x1": number / size} for number in range(size)]}
    with ThreadPoolExecutor(4) as pool:
        paths = [f"/jobs/{job}/steps/{step}/predict" for step in fits]
        statuses = set(pool.map(lambda path: client.post(path, json=body).status_code, paths))
    return ", ".join(map(str, sorted(statuses)))


def main():
    given = options(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), queue=1)
        server.start("--max-memory-mb", LIMIT_MB, "--no-tracking")
        try:
            with server.client() as client:
                until(lambda: client.get("/health"))
                idle = peak(server)
                rows = [
                    (name, count, f"{size:,}", ask(server, client, one, count, size), peak(server))
                    for name, one, count, size in cases(given.quick)
                ]
        finally:
            server.end(signal.SIGTERM)
    added = max(row[-1] for row in rows) - idle
    target = f"Predictions add at most {LIMIT_MB} MB to the idle server"
    sections = [
        targets([(target, f"{added} MB added to {idle} MB", added <= LIMIT_MB)]),
        table(["Surrogate", "How many", "Points for each", "Status", "Server's peak (MB)"], rows),
    ]
    publish(sections, write=given.write, packages=("fastapi",))


if __name__ == "__main__":
    main()
