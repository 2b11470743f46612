"""The HTTP service under load, with a kill in the middle; and predictions beside running jobs."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import httpx
import numpy as np
from figures import options, publish, table, targets

CLIENTS = 10
RUNS = 8
PATIENCE = 600
LATENCY_TARGET_MS = 50

MODEL = """\
import time
from pathlib import Path

def logged(x, job):
    time.sleep(0.02)
    with Path(__file__).with_name("calls").open("a") as file:
        print(int(job), repr(x), file=file)
    return job + x
"""
REGISTRY = {
    "models": {
        "logged": {"inputs": ["x", "job"], "model": {"python": "m.py:logged", "outputs": ["y"]}}
    }
}


class Server:
    """`uq serve` on loopback, always on the same port, with MLflow tracking."""

    def __init__(self, folder, queue):
        self.folder, self.workspace, self.queue = folder, folder / "workspace", queue
        (folder / "m.py").write_text(MODEL)
        (folder / "models.yaml").write_text(json.dumps(REGISTRY))
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def start(self, *flags):
        command = [sys.executable, "-m", "uq_service", "serve", "--port", self.port]
        command += ["--workspace", self.workspace, "--models", self.folder / "models.yaml"]
        # Without Ray, each job's model runs one point at a time, so a kill cuts short one a job.
        command += ["--max-queue", self.queue, "--max-calls", 10**12, "--parallel", "off"]
        unset = ("UQ_TOKEN", "MLFLOW_TRACKING_URI")
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, [*command, *flags])),
                env={name: value for name, value in os.environ.items() if name not in unset},
                stdout=subprocess.PIPE,
                stderr=log,
            )
        with self.process.stdout as output:
            if not output.readline():
                sys.exit((self.folder / "log").read_text())

    def end(self, how):
        self.process.send_signal(how)
        self.process.wait()

    def client(self):
        url = f"http://127.0.0.1:{self.port}"
        return httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False)

    def query(self, file, statement):
        with closing(sqlite3.connect(self.workspace / file, timeout=60)) as connection:
            return connection.execute(statement).fetchall()


def until(condition, pause=0.25):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(pause)
    raise TimeoutError("the service made no progress")


def submit_all(server, numbers):
    """One client: it sends each study, under one key, until the service has taken it."""
    jobs, answers = {}, Counter()

    def accepted(number):
        study = {
            "name": "load",
            "inputs": {"x": {"distribution": "uniform", "low": 0, "high": 1}, "job": number},
            "model": {"registered": "logged"},
            "steps": {"runs": {"method": "design", "size": RUNS}},
        }
        key = {"Idempotency-Key": f"load-{number}"}
        try:
            answer = client.post("/jobs", json={"study": study}, headers=key)
        except httpx.TransportError:
            answers["none"] += 1
            return None
        answers[answer.status_code] += 1
        return None if answer.status_code == 429 else answer.raise_for_status().json()["id"]

    with server.client() as client:
        for number in numbers:
            jobs[number] = until(lambda number=number: accepted(number), pause=2)
    return jobs, answers


def is_right(client, job, number):
    """Whether the job's table holds its own runs: y = job + x."""
    answer = client.get(f"/jobs/{job}/files/steps/runs/runs.csv")
    if not answer.is_success:
        return False
    rows = np.genfromtxt(answer.content.decode("utf-8-sig").splitlines(), delimiter=",", names=True)
    return len(rows) == RUNS and np.allclose(rows["y"] - rows["x"], number, rtol=0, atol=1e-9)


def logged_calls(server):
    return Counter((server.folder / "calls").read_text().splitlines())


def load(server, count):
    clock = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as pool, server.client() as client:

        def listed(**filters):
            return client.get("/jobs", params={"limit": 1000, **filters}).json()["jobs"]

        def is_time_to_kill():
            """Half of the jobs have finished, and another has made some of its runs."""
            made = Counter(call.split()[0] for call in logged_calls(server))
            return any(RUNS / 2 <= runs < RUNS for runs in made.values())

        work = [pool.submit(submit_all, server, range(n, count, CLIENTS)) for n in range(CLIENTS)]
        until(lambda: len(listed(status="finished")) >= count // 2)
        until(is_time_to_kill, pause=0.01)
        server.end(signal.SIGKILL)
        before = dict(server.query("service/jobs.sqlite", "SELECT id, status FROM jobs"))
        time.sleep(1)
        stored = Counter(server.query("store/runs.sqlite", "SELECT model, point, made FROM runs"))
        server.start()
        jobs = {number: job for part in work for number, job in part.result()[0].items()}
        answers = sum((part.result()[1] for part in work), Counter())
        until(lambda: all(job["ended"] for job in listed()), pause=1)
        seconds = time.monotonic() - clock
        final = {job["id"]: job for job in listed()}
        right = sum(
            final.get(job, {}).get("status") == "finished" and is_right(client, job, number)
            for number, job in jobs.items()
        )
    states = Counter(before.values())
    again = sum(final[job]["attempts"] > 1 for job in before if before[job] == "finished")
    # Running a stored point again would replace its row.
    after = Counter(server.query("store/runs.sqlite", "SELECT model, point, made FROM runs"))
    replaced = (stored - after).total()
    calls = logged_calls(server)
    twice = calls.total() - len(calls)
    ((tracked,),) = server.query(
        "mlflow.db",
        "SELECT count(*) FROM runs WHERE name = 'load' AND status = 'FINISHED' "
        "AND lifecycle_stage = 'active'",
    )
    figures = [
        ("Jobs in the service at the end", len(final)),
        ("At the kill: finished", states["finished"]),
        ("At the kill: running", states["running"]),
        ("At the kill: waiting", states["queued"]),
        ("At the kill: model runs in the store", stored.total()),
        ("Submissions answered 429", answers[429]),
        ("Submissions that got no answer, and were sent again", answers["none"]),
        ("Model calls, by the model's own log", f"{calls.total():,} for {count * RUNS:,} points"),
        ("Finished MLflow runs", tracked),
        ("Seconds, restart included", round(seconds)),
        ("Jobs a second", count / seconds),
    ]
    judged = [
        (
            f"None of {count} jobs from {CLIENTS} clients is lost or doubled",
            f"{right} right results, {len(final)} jobs",
            right == len(final) == count,
        ),
        ("No finished job runs again", f"{again} did", again == 0),
        (
            "No finished model run is repeated",
            f"{replaced} stored runs repeated; {twice} on their way to the store",
            replaced == 0 and twice <= states["running"],
        ),
    ]
    return table(["Load with a kill", "Measured"], figures), judged


def latencies(client, job, points, count):
    times = []
    for _ in range(count):
        clock = time.perf_counter()
        client.post(f"/jobs/{job}/steps/gp/predict", json={"points": points}).raise_for_status()
        times.append(1000 * (time.perf_counter() - clock))
        time.sleep(0.005)
    return np.percentile(times, [50, 95, 100]).tolist()


def predictions(server, count):
    names = [f"x{number}" for number in range(6)]
    study = {
        "inputs": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in names},
        "model": {"formula": {"y": "sin(x0) + x1 * x2 + exp(x3 / 3) + x4 - x5**2"}},
    }
    fit = {"doe": {"method": "design", "size": 200}, "gp": {"method": "gp", "data": "doe"}}
    busy = {f"s{number}": {"method": "monte_carlo", "size": 10**8} for number in range(50)}
    draws = np.random.default_rng(0).normal(size=(100, len(names)))
    points = [dict(zip(names, row, strict=True)) for row in draws.tolist()]
    rows = []
    with server.client() as client:

        def submit(steps):
            sent = client.post("/jobs", json={"study": study | {"steps": steps}})
            return sent.raise_for_status().json()["id"]

        job = submit(fit)
        until(lambda: client.get(f"/jobs/{job}?wait=60").json()["ended"])
        running = []
        for number in range(3):
            if number:
                running.append(submit(busy))
                until(
                    lambda: (client.get(f"/jobs/{running[-1]}").json()["progress"] or {}).get(
                        "done"
                    )
                )
            for size in (1, 100):
                rows.append((number, size, *latencies(client, job, points[:size], count)))
        if any(client.get(f"/jobs/{other}").json()["status"] != "running" for other in running):
            sys.exit("a job ended before the predictions did")
    worst = max(p95 for jobs, _, _, p95, _ in rows if jobs)
    target = f"A prediction's p95 is under {LATENCY_TARGET_MS} ms while jobs run"
    header = ["Jobs running", "Points a request", "Median (ms)", "p95 (ms)", "Slowest (ms)"]
    return table(header, rows), [(target, f"{worst:.1f} ms at worst", worst < LATENCY_TARGET_MS)]


def main():
    given = options(__doc__)
    jobs, requests = (12, 40) if given.quick else (200, 500)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), queue=jobs // 4)
        server.start()
        try:
            load_table, load_targets = load(server, jobs)
            latency_table, latency_targets = predictions(server, requests)
        finally:
            server.end(signal.SIGTERM)
    sections = [targets(load_targets + latency_targets), load_table, latency_table]
    publish(sections, write=given.write, packages=("fastapi", "uvicorn", "mlflow"))


if __name__ == "__main__":
    main()
