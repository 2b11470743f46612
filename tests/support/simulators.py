"""Small simulators written to disk, and ways to watch their processes."""

import os
import shutil
import subprocess
import textwrap
import time

import psutil
import pytest


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def script(path, text):
    write(path, "#!/bin/sh\n" + textwrap.dedent(text)).chmod(0o755)
    return path


def installed(*names):
    """The first of these programs that is there. Without any, skip the test; in CI, fail it."""
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {names[0]}")
    return found


def compile_c(source, target, *options):
    compiler = installed("cc", "gcc", "clang")
    target.parent.mkdir(parents=True, exist_ok=True)
    subprocess.run([compiler, source, "-o", target, *options, "-lm"], check=True)
    return target


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def until(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return outcome


def alive(pids):
    def running(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in pids if running(pid)]
