"""Points a workspace's MLflow store at its own artifacts, wherever the workspace now is.

MLflow records absolute paths, and has no call that changes them. They go stale when a workspace is
moved or copied, or was mounted elsewhere in a container.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import unquote

from uq_service.tracking.environment import ARTIFACT_FOLDER, STORE_FILE

#: Each table's column of paths, and which of its rows nobody is still writing to.
_FINISHED = {
    "runs": ("artifact_uri", "status != 'RUNNING'"),
    "logged_models": ("artifact_location", "1"),
    "model_versions": ("storage_location", "1"),
}
_EXPERIMENTS = {"experiments": ("artifact_location", "1")}
_BUSY_SECONDS = 10


def relocate_artifacts(workspace: Path, *, for_new_runs: bool) -> None:
    """Mend the paths whose files are here. `for_new_runs` also sends later runs' files here."""
    folder = workspace.resolve() / ARTIFACT_FOLDER
    here = f"{folder.as_uri()}/"
    tables = _FINISHED | (_EXPERIMENTS if for_new_runs else {})
    with closing(sqlite3.connect(workspace / STORE_FILE, _BUSY_SECONDS)) as store:
        for table, (column, settled) in tables.items():
            elsewhere = f"{column} GLOB 'file:*' AND instr({column}, ?) != 1"
            query = f"SELECT rowid, {column} FROM {table} WHERE {elsewhere} AND {settled}"
            update = f"UPDATE {table} SET {column} = ? WHERE rowid = ?"
            # A store that is read-only, or laid out otherwise, is left as MLflow finds it.
            with suppress(sqlite3.Error), store:
                for row, old in store.execute(query, (here,)).fetchall():
                    if inner := _part_under(folder, old):
                        store.execute(update, (here + inner, row))


def _part_under(folder: Path, address: str) -> str | None:
    """The address below its artifact folder, if `folder` has that experiment's files."""
    _, found, inner = address.rpartition(f"/{ARTIFACT_FOLDER}/")
    experiment = folder / unquote(inner.partition("/")[0])
    return inner if found and experiment.is_dir() else None
