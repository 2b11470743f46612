import os
import pty
import re
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import islice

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


def on_a_terminal(program, kind):
    """All that the program writes, without colours."""
    reader, writer = pty.openpty()
    streams = {"stdin": subprocess.DEVNULL, "stdout": writer, "stderr": writer}
    environment, shown = os.environ | {"TERM": kind}, b""
    with subprocess.Popen([sys.executable, "-c", program], env=environment, **streams) as process:
        os.close(writer)
        with os.fdopen(reader, "rb", 0) as screen, suppress(OSError):
            while more := screen.read(4096):
                shown += more
    assert process.returncode == 0, shown
    return re.sub(r"\x1b\[([\d;]*m|\?25.)", "", shown.decode())


PRINTING = """
from surrogates.activity import Activity
from uq_service.exhibits import bars

bars._SECONDS_BETWEEN_LINES = 0
with bars.show_progress(1) as shown:
    shown.start("fit", "best_surrogate")
    for number in range(3):
        shown.pulse([Activity("fitting output", number, 200), Activity("and more " * 20)])
        print("the solver says", number, flush=True)
"""


def test_a_bar_erases_nothing_that_the_model_prints():
    rows = [""]
    for piece in re.split(r"(\n|\x1b\[1A|\x1b\[2K)", shown := on_a_terminal(PRINTING, "xterm")):
        if piece == "\n":
            rows.append("")
        elif piece == "\x1b[1A":  # up a row
            rows.pop()
        else:
            rows[-1] = "" if piece == "\x1b[2K" else rows[-1] + piece
    assert re.findall(r"solver says (\d)", "".join(rows)) == ["0", "1", "2"]
    assert "fitting output 3 of 200" in shown


def test_a_terminal_that_cannot_redraw_gets_lines():
    shown = on_a_terminal(PRINTING, "dumb")
    assert "[1/1] fit (best_surrogate): fitting output 2 of 200" in shown
    assert "\x1b" not in shown


# No pulse comes between the step's start and its call.
HOLDING_AT_ONCE = """
import ctypes
from uq_service.exhibits import bars

bars._SECONDS_BETWEEN_LINES = bars._Lines.every = bars._OVERDUE_SECONDS = 0.1
with bars.show_progress(2) as shown:
    shown.start("first", "design")
    shown.pulse([])
    shown.finish([], 0)
    shown.start("second", "design")
    ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)
"""


def test_the_deputy_names_the_step_that_has_just_begun_and_dies_with_its_owner():
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDING_AT_ONCE], **pipes) as process:
        try:
            assert any("second (design): started" in line for line in process.stderr)
            assert any("second (design): working" in x for x in islice(process.stderr, 5))
        finally:
            process.kill()
        assert len(list(islice(process.stderr, 50))) < 50  # which ends when the deputy does
