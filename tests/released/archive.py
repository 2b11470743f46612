"""A project and its workspace as text files: each SQLite database is kept as its dump."""

import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

FOLDER = Path(__file__).parent / "releases"
#: Stands for the folder in which a release was recorded, as in a workspace that has been moved.
ELSEWHERE = "/recorded"
#: Git keeps no empty folder.
_EMPTY = ".empty"
_LEFT_OUT = shutil.ignore_patterns(
    "*.png", "*.html", "*.lock", "*-wal", "*-shm", "__pycache__", "mlflow.db", "mlflow-artifacts"
)


def releases():
    return sorted(folder for folder in FOLDER.iterdir() if folder.is_dir())


def pack(project, target):
    shutil.copytree(project, target, ignore=_LEFT_OUT)
    for file in list(target.rglob("*.sqlite")):
        with closing(sqlite3.connect(project / file.relative_to(target))) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            (journal,) = database.execute("PRAGMA journal_mode").fetchone()
            header = [f"PRAGMA user_version = {version};", f"PRAGMA journal_mode = {journal};"]
            file.with_suffix(".sql").write_text("\n".join([*header, *database.iterdump(), ""]))
        file.unlink()
    # The service takes a job's report as the sign that it has results. Its pictures can go.
    for report in project.glob("workspace/runs/*job-*/report.html"):
        page = re.sub(rb'src="data:[^"]*"', b'src=""', report.read_bytes())
        (target / report.relative_to(project)).write_bytes(page)
    for folder in list(target.rglob("*")):
        if folder.is_dir() and not any(folder.iterdir()):
            (folder / _EMPTY).touch()


def unpack(release, project):
    shutil.copytree(release / "project", project)
    for dump in list(project.rglob("*.sql")):
        with closing(sqlite3.connect(dump.with_suffix(".sqlite"))) as database:
            database.executescript(dump.read_text())
        dump.unlink()
    for mark in list(project.rglob(_EMPTY)):
        mark.unlink()
    return project


def disguise(project, folder):
    """Replace the project's path in every file under `folder`."""
    for file in folder.rglob("*"):
        if file.is_file():
            file.write_bytes(file.read_bytes().replace(bytes(project), ELSEWHERE.encode()))
