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
    tables = _FINISHED | (_EXPERIMENTS if for_new_runs else {})
    with closing(sqlite3.connect(workspace / STORE_FILE, _BUSY_SECONDS)) as store:
        for table, (column, settled) in tables.items():
            # A store that is read-only, or laid out otherwise, is left as MLflow finds it.
            with suppress(sqlite3.Error), store:
                query = f"SELECT rowid, {column} FROM {table} WHERE {column} GLOB 'file:*'"
                for row, old in store.execute(f"{query} AND {settled}").fetchall():
                    if new := _moved(old, folder):
                        update = f"UPDATE {table} SET {column} = ? WHERE rowid = ?"
                        store.execute(update, (new, row))


def _moved(address: str, folder: Path) -> str | None:
    """The address under `folder`, if it is elsewhere and its experiment's files are there."""
    if address.startswith(f"{folder.as_uri()}/"):
        return None
    _, found, inner = address.rpartition(f"/{ARTIFACT_FOLDER}/")
    experiment = folder / unquote(inner.partition("/")[0])
    return f"{folder.as_uri()}/{inner}" if found and experiment.is_dir() else None
