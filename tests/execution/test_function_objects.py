"""A function in memory, as in a notebook, as a study's model."""

import functools
import importlib
import os
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.simulators import script, write

from uq_service.errors import InputError, RunError
from uq_service.models.captured import CapturedFunction
from uq_service.study.loader import load_study
from uq_service.study.repeating import past_study

CELL = """
import dataclasses, enum, functools, math
import numpy as np, pandas as pd
from scipy import stats

GAIN = 2.0
TABLE = np.array([1.0, 2.0])
FRAME = pd.DataFrame({"k": [3.0, 4.0], "name": ["p", "q"]})
SETTINGS = {"offset": 0.5, "tags": {"red", "green", "blue"}}
SCATTER = stats.norm(0, 7)
UNUSED = 1

class Mode(enum.Enum):
    SOFT = 11

@dataclasses.dataclass
class Beam:
    length: float = 1.5
    @property
    def stiffness(self):
        return self.length**3

@functools.cache
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)

def make(power):
    def solver(x, bias=0.25):
        parts = [TABLE[i] * FRAME.k[i] for i in range(2)]
        known = "red" in {"red", "amber", "grey"} and len(SETTINGS["tags"])
        extras = SETTINGS["offset"] + SCATTER.std() + Mode.SOFT.value + Beam().stiffness
        return GAIN * x**power + bias + sum(parts) + known + extras + factorial(3) + math.sin(0)
    return solver

solver = make(1)
"""
AT_TWO = 2 * 2 + 0.25 + 11 + 3 + (0.5 + 7 + 11 + 1.5**3) + 6


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def defined(cell, file="<cell 1>"):
    namespace = {"__name__": "__main__"}
    exec(compile(textwrap.dedent(cell), file, "exec"), namespace)
    return namespace["solver"]


def study(function, **options):
    return {
        "inputs": {"x": 2},
        "model": {"python": function, "outputs": ["y"], **options},
        "steps": {"at": {"method": "evaluate"}},
    }


@pytest.fixture
def answer(run):
    """The output at x = 2, and whether the store gave it."""

    def answer(function, **options):
        step = run(study(function, **options))["steps"]["at"]
        answer.warnings = step["warnings"]
        return step["rows"][0]["outputs"]["y"], bool(step["reused"])

    return answer


def test_a_cell_that_is_run_again_or_moved_reuses_its_runs(answer):
    assert answer(defined(CELL)) == (AT_TWO, False) and answer.warnings == []
    moved = defined("\n# A remark.\n" + CELL.replace("UNUSED = 1", "UNUSED = 2"), "<cell 9>")
    moved(1.0)
    assert answer(moved) == (AT_TWO, True)
    assert answer(defined(CELL.replace("GAIN = 2.0", "GAIN = 3.0"))) == (AT_TWO + 2, False)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ bias", "- bias"),
        ("bias=0.25", "bias=0.5"),
        ("solver(x,", "solver(x: int,"),
        ("make(1)", "make(2)"),
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ("[3.0, 4.0]", "[3.0, 4.5]"),
        ('"q"', '"r"'),
        ('"offset": 0.5', '"offset": 0.6'),
        ('"blue"', '"pink"'),
        ('"amber"', '"pink"'),
        ("norm(0, 7)", "norm(0, 8)"),
        ("norm(0, 7)", "laplace(0, 7)"),
        ("SOFT = 11", "SOFT = 12"),
        ("= 1.5", "= 1.6"),
        ("length**3", "length**2"),
        ("n < 2", "n < 3"),
        ("math.sin", "math.cos"),
    ],
)
def test_each_edit_changes_the_key(old, new):
    edited = defined(CELL.replace(old, new))
    assert CapturedFunction(edited).key != CapturedFunction(defined(CELL)).key


def test_the_key_is_the_same_under_any_hash_seed(tmp_path):
    ending = "from uq_service.models.captured import CapturedFunction as C; print(C(solver).key)"
    write(file := tmp_path / "script.py", CELL + ending)
    processes = [
        subprocess.Popen(
            [sys.executable, file],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
        )
        for seed in "12"
    ]
    first, second = (process.communicate()[0] for process in processes)
    assert first and first == second


def test_lambdas_partials_and_callable_objects(answer):
    class Spring:
        def __init__(self, rate):
            self.rate = rate

        def __call__(self, x):
            return self.rate * x

    assert answer(Spring(3)) == (6, False)
    assert answer(Spring(4).__call__, vectorized=True) == (8, False)
    assert answer(functools.partial(lambda rate, x: rate * x, 5), timeout=60) == (10, False)
    pairs = [(Spring(rate), functools.partial(np.multiply, rate)) for rate in (3, 4)]
    assert len({CapturedFunction(each).key for pair in pairs for each in pair}) == 4


def test_a_counter_is_a_warning_and_stays_as_it_was(answer):
    seen = []

    def solver(x):
        seen.append(x)
        return x

    assert answer(solver) == (2, False) and "changed 'seen'" in answer.warnings[0]
    assert answer(solver) == (2, True) and seen == []


def test_a_module_of_the_users_runs_as_it_is_in_memory(answer, tmp_path, monkeypatch):
    text = "gain = 1\ndef solver(x):\n    return gain * x\n"
    write(tmp_path / "own_beam.py", text)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_beam")
    monkeypatch.setitem(sys.modules, "own_beam", sys.modules.pop("own_beam"))
    assert "gain * x" in CapturedFunction(module.solver).source
    write(tmp_path / "own_beam.py", text.replace("gain * x", "gain + x + 100"))
    module.gain = 3
    assert answer(module.solver) == (6, False)
    assert CapturedFunction(module.solver).source == ""

    def through_a_global(x):
        module.gain = x
        return module.solver(10)

    assert answer(through_a_global) == (20, False)


def test_programs_and_modules_that_it_loads_as_it_runs_are_in_the_key(
    answer, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)

    def solver(x):
        from own_law import gain

        return gain * x + float(subprocess.check_output("./offset"))

    for gain, offset in ((1, 1), (10, 1), (10, 5)):
        write(tmp_path / "own_law.py", f"gain = {gain}")
        script(tmp_path / "offset", f"echo {offset}")
        assert answer(solver) == (2 * gain + offset, False) and answer.warnings == []


def test_faults_name_their_cause(run):
    lock = threading.Lock()

    def helper():
        return lock

    with pytest.raises(InputError, match=r"^model\.python: .*'lock', which it uses, cannot be"):
        load_study(study(lambda x: helper()))
    with pytest.raises(InputError, match="takes 'z', which is not an input"):
        load_study(study(lambda z: z))
    steps = {"steps": {"at": {"method": "evaluate", "over": {"x": [1, 2, 3]}}}}
    with pytest.raises(InputError, match="Leave `vectorized` out"):
        run(study(lambda x: x if x > 0 else 0, vectorized=True) | steps)
    with pytest.raises(RunError, match=r"(?s)ZeroDivisionError in <lambda>, line \d+"):
        run(study(lambda x: x / 0) | steps)


def test_the_key_of_a_function_in_a_file_is_that_of_earlier_releases(build, tmp_path):
    (tmp_path / "beam.py").write_text("def f(x):\n    return x\n")
    assert (
        build({"python": "beam.py:f", "outputs": ["y"]}).key == "f6cc501f9ccb8a3400f4627c0e922ccd"
    )


def test_a_saved_study_shows_the_function_and_refuses_to_run_it(run, tmp_path):
    folder = Path(run(study(lambda x: x))["folder"])
    refusal = r"model\.python: this was a Python object \(lambda\(x\).*Call uq\.run_study again"
    with (
        pytest.raises(InputError, match=refusal),
        past_study(folder.name, tmp_path / "workspace", ""),
    ):
        pass
    with pytest.raises(InputError, match=refusal):
        load_study(folder / "sources/study.yaml")


def test_scipys_normal_keeps_its_parameters_in_the_models_process(answer):
    strength = stats.Normal(mu=2, sigma=5)
    assert answer(lambda x: strength.cdf(x)) == (0.5, False)


def test_a_module_in_a_folder_called_work_packages_is_the_users_own(answer, tmp_path, monkeypatch):
    (folder := tmp_path / "work-packages").mkdir()
    write(folder / "own_strut.py", "gain = 1\ndef solver(x):\n    return gain * x\n")
    monkeypatch.syspath_prepend(folder)
    module = importlib.import_module("own_strut")
    monkeypatch.setitem(sys.modules, "own_strut", sys.modules.pop("own_strut"))
    for module.gain in (3, 4):
        assert answer(module.solver) == (2 * module.gain, False)


def test_a_class_from_a_bare_exec_is_in_the_key(answer):
    for gain in (3, 4):
        exec(f"class Law:\n gain = {gain}\nsolver = lambda x: Law.gain * x", namespace := {})
        assert answer(namespace["solver"]) == (2 * gain, False)


def test_what_stays_behind_in_memory_is_a_warning(answer, tmp_path, monkeypatch):
    write(tmp_path / "own_alloy.py", "gain = 1")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("own_alloy").gain = 3
    monkeypatch.setitem(sys.modules, "own_alloy", sys.modules.pop("own_alloy"))

    def solver(x):
        import own_alloy

        return own_alloy.gain * x

    assert answer(solver) == (2, False) and "imports own_alloy as it runs" in answer.warnings[0]
    looked_up = defined("GAIN = 3\nsolver = lambda x: globals().get('GAIN', 1) * x")
    assert answer(looked_up) == (2, False) and "calls globals()" in answer.warnings[0]


def test_a_cached_property_travels_and_is_in_the_key(answer):
    cell = CELL.replace("@property", "@functools.cached_property")
    assert answer(defined(cell)) == (AT_TWO, False)
    assert answer(defined(cell.replace("length**3", "length**3 + 1"))) == (AT_TWO + 1, False)


def test_a_package_that_it_imports_is_in_the_key_and_is_not_run_here(answer, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_kit/laws").mkdir(parents=True)
    write(tmp_path / "own_kit/__init__.py", "")

    def solver(x):
        from own_kit.laws import steel

        return steel.gain * x

    for gain in (1, 10):
        write(tmp_path / "own_kit/laws/steel.py", f"gain = {gain}")
        assert answer(solver) == (2 * gain, False) and "own_kit" not in sys.modules
