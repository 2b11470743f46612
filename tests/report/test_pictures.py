import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support.service import until
from support.small_study import small_study

import uq_service as uq
from uq_service.report.pictures import Painter, draw_pictures
from uq_service.report.run_folder import RunFolder


def pictures(run):
    return {path: path.read_bytes() for path in run.path.glob("steps/*/*.png")}


def test_pictures_drawn_ahead_are_the_same_and_are_not_drawn_twice(run):
    folder = RunFolder(Path(run(small_study())["folder"]))
    assert draw_pictures(folder) == []
    expected, files = pictures(folder), set(folder.path.rglob("*"))
    assert expected
    for path in expected:
        path.unlink()
    with Painter(folder) as painter:
        process = psutil.Process(painter.start())
        until(lambda: pictures(folder) == expected)
    assert not process.is_running()
    assert set(folder.path.rglob("*")) == files
    (path := min(expected)).write_bytes(b"kept")
    draw_pictures(folder)
    assert path.read_bytes() == b"kept"
    draw_pictures(folder, again=True)
    assert pictures(folder) == expected


def test_an_interrupted_report_is_written_and_says_what_it_lacks(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("uq_service.exhibits.figures.png", interrupt)
    with pytest.raises(KeyboardInterrupt):
        uq.run_study(small_study(), workspace=tmp_path, tracking=False)
    assert "because the run was interrupted" in RunFolder.find(tmp_path, None).report.read_text()


def test_a_report_made_while_the_study_ran_leaves_no_stale_overview(run):
    form = {"method": "form", "event": "fails"}
    folder = RunFolder(Path(run(small_study(steps={"one": form, "two": form}))["folder"]))
    (overview := folder.path / "side_by_side.png").write_bytes(b"of the steps so far")
    draw_pictures(folder)
    assert overview.read_bytes().startswith(b"\x89PNG")


def test_the_painter_ends_when_its_owner_is_killed(run):
    program = (
        "import pathlib, sys; from uq_service.report.pictures import Painter, RunFolder;"
        "painter = Painter(RunFolder(pathlib.Path(sys.argv[1])));"
        "print(painter.start(), flush=True); input()"
    )
    command = [sys.executable, "-c", program, run(small_study())["folder"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        painter = psutil.Process(int(owner.stdout.readline()))
        owner.kill()
    with suppress(psutil.NoSuchProcess):
        until(lambda: painter.status() == psutil.STATUS_ZOMBIE)
