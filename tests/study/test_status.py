import time
from pathlib import Path

import pytest
from scipy.stats import binomtest
from support.small_study import small_study

from uq_service.execution.session import ExecutionSettings
from uq_service.progress import Progress
from uq_service.report.run_folder import RunFolder
from uq_service.report.standing import standing, standing_rows
from uq_service.report.status import STATUS_FILE, state_of
from uq_service.study.loader import load_study
from uq_service.study.runner import Runner
from uq_service.study.status_keeper import Pace, keeping_status


class Estimates(Progress):
    def __init__(self):
        self.heard = []

    def estimate(self, probability, interval):
        self.heard.append((probability, interval))


def watched(folder, study):
    progress, run = Estimates(), RunFolder.create(folder, "bar")
    Runner(load_study(study), run, progress).execute(ExecutionSettings(folder, "off"))
    return progress.heard, run.result()["steps"]["risk"]


@pytest.mark.parametrize(
    "step",
    [
        {"method": "monte_carlo", "size": 300_000},
        {"method": "subset_simulation"},
        {"method": "importance_sampling"},
    ],
)
def test_the_last_estimate_so_far_is_the_result(tmp_path, step):
    heard, result = watched(tmp_path, small_study(steps={"risk": step | {"event": "fails"}}))
    assert heard[-1][0] == result["probability"]
    assert heard[-1][1] == pytest.approx(result["interval"])


def test_a_costly_models_estimate_moves_with_every_run(tmp_path):
    study = small_study(
        model={"python": lambda R, S: R - S, "outputs": ["g"]},
        derived={"shortfall": "2 - g"},
        steps={"risk": {"method": "monte_carlo", "event": "shortfall > S - 2", "size": 30}},
    )
    heard, result = watched(tmp_path, study)
    assert len(heard) == 30
    assert heard[-1] == (result["probability"], pytest.approx(result["interval"]))


def test_failed_runs_widen_the_estimate_so_far_or_take_its_interval(tmp_path):
    study = small_study(model={"formula": {"g": "R - S + 0 * sqrt(5 - R)"}})
    heard, _ = watched(tmp_path, study)
    assert heard and all(interval is None for _, interval in heard)
    study["steps"] = {"risk": {"method": "monte_carlo", "event": "fails", "size": 100_000}}
    heard, result = watched(tmp_path, study)
    worst = binomtest(round(result["bounds"][1] * 100_000), 100_000)
    assert heard[-1][1][1] == pytest.approx(worst.proportion_ci().high)


def test_a_surrogates_probability_is_no_estimate_so_far(tmp_path):
    steps = {
        "doe": {"method": "design", "size": 12},
        "fit": {"method": "quadratic", "data": "doe"},
        "risk": {"method": "subset_simulation", "event": "fails", "using": "fit"},
    }
    heard, result = watched(tmp_path, small_study(steps=steps))
    assert result["probability"] and not heard


def test_the_time_left_counts_whole_rounds_of_the_workers():
    pace = Pace(now=0)
    pace.see(1, made=0, under_way=16)
    assert pace.seconds_for(20, now=1) is None
    pace.see(60, made=16, under_way=4)
    assert pace.seconds_for(4, now=70) == 50
    assert pace.seconds_for(17, now=60) == 120
    assert pace.seconds_for(4, now=121) is None


def test_a_run_is_alive_by_its_lock_here_and_by_its_heartbeat_elsewhere(tmp_path):
    study, run = load_study(small_study()), RunFolder.create(tmp_path, "bar")
    with keeping_status(study, run, Progress()) as status:
        Runner(study, run, status)
        assert state_of(run) == "running"
        last = run.read(STATUS_FILE)
    for changes, state in (
        ({}, "killed"),
        ({"host": "elsewhere", "updated": time.time()}, "running"),
        ({"host": "elsewhere", "updated": time.time() - 3600}, "killed"),
    ):
        run.write(STATUS_FILE, last | changes)
        assert state_of(run) == state


def test_a_run_with_no_status_file_is_told_from_its_result(run):
    result = run(small_study())
    heading, rows = standing_rows(standing(RunFolder(Path(result["folder"]))))
    assert heading.startswith("bar finished after")
    assert dict(rows)["Model runs"].startswith(f"{result['steps']['risk']['model_calls']:,} done;")
