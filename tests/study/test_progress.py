import os
import pty
import subprocess
import sys
import threading

import numpy as np
import pytest
from support.service import until
from support.small_study import small_study

import uq_service as uq
from surrogates import BestSurrogate, GaussianProcess, Quadratic
from surrogates.activity import counting, doing, watching
from uq_service.progress import Progress, attending, in_words
from uq_service.report.run_folder import RunFolder
from uq_service.report.standing import standing, standing_rows
from uq_service.study.loader import load_study
from uq_service.study.runner import Runner
from uq_service.study.status_keeper import keeping_status


def heard_in(work):
    """What a watcher could have seen at each of the work's function calls, in order."""
    seen = {}
    with watching() as activities:
        sys.setprofile(lambda *_: seen.setdefault(in_words(activities)))
        try:
            work()
        finally:
            sys.setprofile(None)
        assert not activities
    return list(seen)


def test_a_fit_counts_its_outputs_candidates_and_folds_in_order():
    x = np.random.default_rng(0).uniform(size=(15, 2))
    best = BestSurrogate([Quadratic(), GaussianProcess()])
    heard = heard_in(lambda: best.fit(x, np.c_[np.sin(5 * x[:, 0]), np.abs(x[:, 1] - 0.4)]))
    expected = [
        f"fitting output {output} of 2, candidate {candidate}"
        for output in (1, 2)
        for candidate in ("1 of 2, quadratic", "2 of 2, Gaussian process")
    ]
    assert [text for text in heard if text in expected] == expected
    assert any("Gaussian process, fold 2 of" in text for text in heard)


@pytest.mark.parametrize("method", ["sobol", "shapley", "morris"])
def test_indices_count_their_outputs(method):
    inputs = {name: {"distribution": "uniform", "low": 0, "high": 1} for name in "ab"}

    def model(a, b):
        return {"p": a + b, "q": a * b, "r": a - b}

    heard = heard_in(lambda: getattr(uq, method)(model, inputs, size=64))
    counts = [text[-6:] for text in heard if text.startswith(("indices of", "effects of"))]
    assert counts == ["1 of 3", "2 of 3", "3 of 3"]


def test_a_loop_that_is_left_early_leaves_no_activity():
    with watching() as activities:
        with pytest.raises(KeyError), doing("fitting"):
            for letter in counting("abc", "letter"):
                for _ in counting(iter("xy"), "pass"):
                    break
                seen = in_words(activities)
                {"a": 1}[letter]
        assert seen == "fitting, letter 2 of 3"
        assert not activities


def test_there_is_a_pulse_inside_one_long_call():
    heard = threading.Event()

    class Listener(Progress):
        def pulse(self, activities):
            if in_words(activities) == "waiting":
                heard.set()

    with attending(Listener()), doing("waiting"):
        assert heard.wait(60)


def test_the_status_says_what_is_being_done_and_for_how_long(tmp_path):
    study, run = load_study(small_study()), RunFolder.create(tmp_path, "bar")
    with keeping_status(study, run, Progress()) as status, doing("output", 2, 200):
        Runner(study, run, status)
        now = until(lambda: (found := standing(run))["activity"] and found)
        assert dict(standing_rows(now)[1])["Now"].startswith("output 3 of 200 (")
        assert standing(run)["step_seconds"] > now["step_seconds"]
    assert standing(run)["activity"] is standing(run)["step_seconds"] is None


# PyDLL keeps the interpreter during the call, which lasts until the test writes a byte.
HOLDING = """
import ctypes, os, threading
from uq_service.exhibits import bars

bars._SECONDS_BETWEEN_LINES = bars._Lines.every = bars._Bars.every = bars._OVERDUE_SECONDS = 0.3
briefed, brief = threading.Event(), bars.Deputy.brief
bars.Deputy.brief = lambda self, text, *times: (
    brief(self, text, *times), "solving" in text and briefed.set()
)
with bars.show_doing("solving"):
    briefed.wait()
    os.write(2, b"held\\n")
    ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)
"""


@pytest.mark.parametrize("terminal", [False, True])
def test_a_call_that_holds_the_interpreter_is_not_silent(terminal):
    reader, writer = pty.openpty() if terminal else os.pipe()
    program, shown = [sys.executable, "-c", HOLDING], b""
    with subprocess.Popen(program, stdin=subprocess.PIPE, stderr=writer) as process:
        os.close(writer)
        limit = threading.Timer(60, process.kill)
        limit.start()
        while shown.partition(b"held")[2].count(b"solving (0:00:") < 3:
            more = os.read(reader, 4096)
            assert more, shown
            shown += more
        limit.cancel()
    os.close(reader)
    assert process.returncode == 0
