import ipaddress
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from support.simulators import alive, lines, script, until, write

from uq_service.axes import read_axes
from uq_service.errors import InputError, RunError
from uq_service.execution import ray_executor, session
from uq_service.execution.cores import usable_cores
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Lost, Workload
from uq_service.execution.ray_executor import RayExecutor
from uq_service.execution.ray_pool import LOCAL_ENVIRONMENT
from uq_service.execution.session import ExecutionSettings
from uq_service.models.captured import CapturedFunction
from uq_service.models.formula import FormulaModel
from uq_service.models.guarded import GuardedProcess
from uq_service.progress import Progress
from uq_service.report.run_folder import RunFolder
from uq_service.report.standing import standing

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
COMMAND = {"command": ["./solver", "{{x:d}}"], "outputs": {"y": {"pattern": "y ="}}}


def column(*values):
    return np.array(values, dtype=float)[:, None]


def descendants():
    return set(psutil.Process().children(recursive=True))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """Ray with two workers; `.home` and `.processes()` are what it was given and what it runs."""
    others = descendants()
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        executor = RayExecutor(2)
    with closing(executor):
        executor.connect()
        executor.home = home
        executor.processes = lambda: descendants() - others
        yield executor
        started = [process.pid for process in executor.processes()]
    assert not alive(started)


def test_a_function_in_memory_runs_on_the_workers(local, evaluator):
    gains = {"x": 3.0}
    function = CapturedFunction(lambda x: gains["x"] * x)
    x = column(*range(12))
    for options in ({}, {"vectorized": True, "chunk_size": 4}):
        model = evaluator({"python": function, "outputs": ["y"], **options}, executor=local)
        np.testing.assert_array_equal(model(x), 3 * x)


def test_curves_are_the_same_on_the_workers(local, evaluator):
    function = CapturedFunction(lambda x, t: np.multiply.outer(x, t))
    x, axes = column(*range(12)), {"t": [0, 1, 2, 4]}
    for options in ({}, {"vectorized": True, "chunk_size": 4}):
        entries = {"python": function, "outputs": {"T": {"over": "t"}}, **options}
        np.testing.assert_array_equal(
            evaluator(entries, executor=local, axes=axes)(x), x * axes["t"]
        )
    formulas = FormulaModel({"area": "integral(x * t)"}, ["x"], axes=read_axes(axes))
    formulas.chunk_size = 4
    np.testing.assert_array_equal(Evaluator(formulas, executor=local)(x), 8 * x)


def test_tasks_run_on_both_workers_with_one_thread_each(local, tmp_path):
    def meet(folder, item):
        (folder / str(os.getpid())).touch()
        while len(list(folder.iterdir())) < 2:
            time.sleep(0.05)
        return os.getpid(), os.environ["NUMBA_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]

    answers = [answer for _, answer in local.as_completed(meet, tmp_path, range(2), 2, Workload())]
    assert len({pid for pid, *_ in answers} - {os.getpid()}) == 2
    assert {tuple(threads) for _, *threads in answers} == {("1", "1")}


def test_local_ray_keeps_to_loopback_and_to_itself(local):
    assert list(local.map(lambda _, item: item, None, [1])) == [1]
    handler = signal.getsignal(signal.SIGTERM)
    assert not getattr(handler, "__module__", "").startswith("ray")
    names, addresses = set(), set()
    for process in local.processes():
        with suppress(psutil.NoSuchProcess):
            names |= {process.name(), *map(os.path.basename, process.cmdline())}
            for link in process.net_connections():
                addresses |= {end.ip for end in (link.laddr, link.raddr) if end}
    assert {"gcs_server", "raylet"} <= names
    # The API server is the process that would ask a metadata address.
    assert not [name for name in names if "dashboard.py" in name or "DashboardHead" in name]
    assert addresses
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    assert not list(local.home.iterdir())


def test_ray_is_not_started_if_the_guard_has_lost_its_hold():
    code = (
        "from ray._private.node import Node; del Node.start_api_server\n"
        "from uq_service.execution.ray_driver import keep_off_the_network; keep_off_the_network()"
    )
    environment = os.environ | LOCAL_ENVIRONMENT
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"cannot be kept off the network" in done.stderr


def test_many_quick_items_are_grouped_and_stay_in_order(local):
    before = local.describe().get("ray_tasks", 0)
    assert list(local.map(lambda a, b: a * b, 3, range(3000))) == list(range(0, 9000, 3))
    assert 2 <= local.describe()["ray_tasks"] - before < 300


def test_a_model_that_has_changed_is_sent_again(local):
    shared = [0]
    for shared[0] in [*range(7), 0]:
        assert list(local.map(lambda shared, _: shared[0], shared, [None])) == shared


def test_an_error_on_a_worker_arrives_as_itself(local):
    def refuse(_, item):
        raise InputError("no good.", key=("model",))

    with pytest.raises(InputError, match="model: no good"):
        list(local.map(refuse, None, [1]))


@pytest.mark.parametrize(
    "step",
    [
        {"method": "design", "kind": "random", "size": 50},
        {"method": "monte_carlo", "size": 600_000, "event": "g < 0"},
        {"method": "subset_simulation", "size": 100_000, "event": "g < 0"},
        {"method": "sobol", "size": 65_536},
    ],
    ids=lambda step: step["method"],
)
def test_each_method_runs_on_workers_and_gives_the_same_result(local, run, monkeypatch, step):
    study = {
        "seed": 5,
        "inputs": dict.fromkeys("abc", NORMAL),
        "model": {"formula": {"g": "14 - exp(a) - sin(b) * c"}},
        "steps": {"step": step},
    }
    alone = run(study)["steps"]["step"]
    before = local.describe().get("ray_tasks", 0)
    monkeypatch.setattr(session, "_executor", lambda *_: local)
    monkeypatch.setattr(local, "close", lambda: None)
    shared = run(study, parallel="ray")["steps"]["step"]
    assert shared | {"seconds": 0} == alone | {"seconds": 0}
    assert local.describe()["ray_tasks"] - before >= (1 if step["method"] == "design" else 2)


def test_a_vectorized_python_model_reports_its_failures_from_workers(local, tmp_path, evaluator):
    write(tmp_path / "model.py", "def f(x):\n    assert not (x == 37).any()\n    return x")
    entries = {"python": "model.py:f", "outputs": ["y"], "vectorized": True, "chunk_size": 10}
    model = evaluator(entries, executor=local)
    x = column(*range(40))
    np.testing.assert_array_equal(model(x), np.where(x == 37, np.nan, x))
    assert "1 of 40 points, the run failed: AssertionError" in model.warnings()[0]


def test_a_slow_run_holds_back_neither_its_neighbours_nor_their_storing(local, tmp_path, evaluator):
    script(
        tmp_path / "solver",
        f"""
        [ $1 = 0 ] && until [ -e {tmp_path}/workspace/store/*/*.log ]; do sleep 0.1; done
        [ $1 = 5 ] && exit 1
        echo y = $1
        """,
    )
    model = evaluator(COMMAND | {"timeout": 100}, executor=local)
    np.testing.assert_array_equal(model(column(*range(6))), column(*range(5), np.nan))


def test_runs_that_need_every_core_do_not_overlap(local, tmp_path, evaluator):
    script(
        tmp_path / "solver", f"mkdir {tmp_path}/in && sleep .2 && rmdir {tmp_path}/in; echo y = $?"
    )
    assert not evaluator(COMMAND | {"cores": 3}, executor=local)(column(1, 2, 3)).any()


def test_a_lost_worker_costs_no_run_unless_it_is_always_lost(local, tmp_path, evaluator):
    write(
        tmp_path / "model.py",
        """
        import os, psutil, time
        def f(x):
            if x == 2 or (x == 1 and not os.path.exists("once")):
                open("once", "a").close()
                next(p for p in psutil.Process().parents() if p.name().startswith("ray::")).kill()
                time.sleep(100)
            return x
        """,
    )
    model = evaluator({"python": "model.py:f", "outputs": ["y"]}, executor=local)
    assert model(column(0, 1)).tolist() == [[0], [1]]
    np.testing.assert_array_equal(model(column(2, 3)), column(np.nan, 3))
    assert "lost worker" in model.warnings()[0]


def test_a_worker_that_dies_among_quick_runs_costs_its_neighbours_nothing(local, tmp_path):
    def fatal(folder, item):
        with (folder / "started").open("a") as file:
            file.write(f"{item}\n")
        if item == 150:
            os.kill(os.getpid(), signal.SIGKILL)
        return -item

    before = local.describe().get("ray_tasks", 0)
    answers = dict(local.as_completed(fatal, tmp_path, range(300), 300, Workload()))
    assert isinstance(answers.pop(150), Lost)
    assert answers == {item: -item for item in range(300) if item != 150}
    assert sorted(map(int, lines(tmp_path / "started"))) == sorted([*range(300), *[150] * 3])
    assert local.describe()["ray_tasks"] - before <= 6


def test_large_items_and_answers_do_not_block_each_other(local):
    items = [bytes([byte]) * 500_000 for byte in range(20)]
    answers = local.as_completed(lambda _, item: item * 2, None, items, 20, Workload())
    assert sorted(answers) == [(item, item * 2) for item in items]


def test_a_campaign_that_gives_up_hands_its_workers_back(local, tmp_path, evaluator):
    script(tmp_path / "solver", "exit 1")
    with pytest.raises(RunError, match="all failed") as kept:
        evaluator(COMMAND, executor=local)(column(*range(100)))
    # The error still holds the campaign's frames, and this needs both workers' cores.
    both = local.as_completed(lambda _, item: item, None, [7], 1, Workload(cores=2))
    assert list(both) == [(7, 7)] and kept.value


def test_auto_leaves_quick_work_alone():
    before = descendants()
    with closing(RayExecutor(2, always=False)) as executor:
        model = Evaluator(FormulaModel({"y": "2 * x"}, ["x"]), executor=executor)
        model.expect(10**6)
        assert model(np.ones((10**6, 1))).sum() == 2e6
        assert descendants() <= before
        assert executor.describe() == {"ray": False, "workers": 1}


def test_auto_starts_ray_during_a_long_first_run(tmp_path, evaluator, monkeypatch):
    monkeypatch.setattr(ray_executor, "_LOAD_SECONDS", 0.2)
    # The first run ends only once another has, so only if Ray starts without waiting for it.
    script(
        tmp_path / "solver",
        f"""
        [ $1 = 0 ] && until [ -e {tmp_path}/other ]; do sleep 0.1; done
        touch {tmp_path}/other; echo y = $1
        """,
    )
    model = evaluator(COMMAND | {"timeout": 200}, parallel="auto", workers=2)
    model.expect(1000)
    np.testing.assert_array_equal(model(column(0, 1, 2)), column(0, 1, 2))
    assert model.executor.describe()["ray"]

    def slow(_, item):
        time.sleep(0.05)
        return os.getpid()

    # Once it runs, measured work that gains from it moves there in mid-batch.
    pids = list(model.executor.map(slow, None, range(8)))
    assert pids[0] == os.getpid() != pids[-1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_an_interrupted_study(tmp_path, number):
    script(tmp_path / "solver", f"sleep 600 & echo $! >> {tmp_path}/pids; wait")
    model = {"command": ["./solver"], "outputs": ["y"]}
    steps = {"doe": {"method": "design", "kind": "random", "size": 4}}
    write(
        tmp_path / "s.yaml", json.dumps({"inputs": {"x": NORMAL}, "model": model, "steps": steps})
    )
    command = [sys.executable, "-m", "uq_service", "run", "s.yaml", "--json", "--no-tracking"]
    with subprocess.Popen(
        [*command, "--parallel", "ray", "--workers", "2"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as driver:
        until(lambda: len(lines(tmp_path / "pids")) == 2 or driver.poll() is not None)
        family = psutil.Process(driver.pid).children(recursive=True)
        scratch = {process.cwd() for process in family if "warden.py" in str(process.cmdline())}
        os.killpg(driver.pid, number)
        printed = driver.communicate(timeout=100)[0]
    assert len(scratch) == 3 and (not printed or json.loads(printed))
    until(lambda: not alive(process.pid for process in family))
    assert not any(map(os.path.exists, scratch))
    assert not list(tmp_path.glob("uq-results/store/*/*.log"))


@pytest.fixture(scope="module")
def cluster():
    """Two nodes of one CPU. The last test that uses it kills one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "token")
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
        patch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
        process = GuardedProcess("support.ray_cluster", LOCAL_ENVIRONMENT, sockets=True)

        def demand():
            process.connection.send("demand")
            return process.connection.recv()

        try:
            yield *process.connection.recv(), demand
        finally:
            process.end()


@pytest.mark.parametrize(("flags", "waiting"), [([], 14), (["--workers", "5"], 3)])
def test_the_autoscaler_sees_waiting_runs_until_their_study_ends(cluster, tmp_path, flags, waiting):
    address, _, demand = cluster
    write(tmp_path / "slow.py", "import time\ndef f(x): time.sleep(600)")
    study = {
        "inputs": {"x": NORMAL},
        "model": {"python": "slow.py:f", "outputs": ["y"]},
        "steps": {"runs": {"method": "design", "size": 16}},
    }
    write(tmp_path / "study.yaml", json.dumps(study))
    command = [sys.executable, "-m", "uq_service", "run", "study.yaml", "--no-tracking"]
    with subprocess.Popen([*command, "--ray-address", address, *flags], cwd=tmp_path) as process:
        try:
            until(lambda: demand() == waiting)
            (run,) = RunFolder.all(tmp_path / "uq-results")
            until(lambda: standing(run)["runs"]["under_way"] == 2)
        finally:
            process.kill()
    until(lambda: demand() == 0)


def test_a_cluster_gets_the_models_files_and_survives_a_lost_node(cluster, tmp_path, evaluator):
    address, raylet, _ = cluster
    study = tmp_path / "study"
    write(study / "data/gain.txt", "3")
    write(study / "law.py", "def law(x): return x * float(open('data/gain.txt').read())")
    # The second node dies in the middle of its third run.
    write(
        study / "model.py",
        f"""
        import os, psutil, time
        from law import law
        made = []
        def f(x):
            above = [p.pid for p in psutil.Process().parents()]
            made.append(x)
            if {raylet} in above and len(made) == 3:
                open("{tmp_path}/killed", "w").close()
                node = psutil.Process({raylet})
                for process in [node, *node.children()]:
                    process.kill()
                time.sleep(100)
                return 0
            while len(made) > 3 and not os.path.exists("{tmp_path}/killed"):
                time.sleep(0.1)
            return law(x)
        """,
    )
    script(study / "solver", "echo y = $(cat data/gain.txt)$1")
    python = {"python": "model.py:f", "outputs": ["y"], "files": ["data"]}
    model = evaluator(python, folder=study, parallel="auto", ray_address=address)
    solver = evaluator(COMMAND | {"files": ["data"]}, folder=study, executor=model.executor)
    gain = 5
    in_memory = {"python": CapturedFunction(lambda x: gain * x), "outputs": ["y"]}
    captured = evaluator(in_memory, folder=study, executor=model.executor)
    shutil.rmtree(study)
    x = column(*range(20))
    np.testing.assert_array_equal(model(x), 3 * x)
    assert (tmp_path / "killed").exists() and model.warnings() == []
    assert solver(column(1, 2)).tolist() == [[31], [32]]
    assert captured(column(1, 2)).tolist() == [[5], [10]]
    evaluator.close()


def test_a_cluster_that_is_not_there_is_reported(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        settings = ExecutionSettings(tmp_path, ray_address=f"127.0.0.1:{unused.getsockname()[1]}")
        with (
            pytest.raises(RunError, match=r"cannot join the Ray cluster at 127\.0\.0\.1"),
            session.open_session(settings, Progress()) as opened,
        ):
            opened.evaluator(FormulaModel({"y": "x"}, ["x"]))(column(1))


def test_ray_client_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "ray://127.0.0.1:10001")
    for address in ("ray://127.0.0.1:10001", "auto"):
        with pytest.raises(InputError, match=r"Ray Client.*--ray-address HEAD:6379"):
            ExecutionSettings(tmp_path, ray_address=address)


@pytest.mark.parametrize(
    "settings",
    [
        {"workers": 0},
        {"workers": 10**6},
        {"parallel": "on"},
        {"parallel": "off", "workers": 2},
        {"parallel": "off", "ray_address": "auto"},
        {"ray_address": "local"},
        {"ray_address": "localhost:port"},
    ],
)
def test_bad_settings_are_refused(tmp_path, settings):
    with pytest.raises(InputError):
        ExecutionSettings(tmp_path, **settings)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 2),
        ({"pod/cpu.max": "300000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_default_workers_respect_affinity_and_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    write(tmp_path / "proc/self/cgroup", "0::/pod/box\n")
    for name, text in files.items():
        write(tmp_path / "sys/fs/cgroup" / name, text + "\n")
    assert usable_cores(tmp_path) == expected
