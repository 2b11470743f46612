"""Records that were opened and never completed, as when a study's machine is lost.

A run's folder names its record until its result does, and the record says when it was last fed.
"""

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from uq_service.errors import InputError
from uq_service.report.run_folder import RunFolder
from uq_service.report.status import is_alive
from uq_service.tracking.experiments import search

POINTER_FILE = ".mlflow.json"
#: The tags for the run's folder, and for the Unix time at which its study was last heard from.
FOLDER_TAG, HEARD_TAG = "uq.run", "uq.heard"
PARENT_TAG = "mlflow.parentRunId"
HEARD_EVERY_SECONDS = 300
#: Twelve missed turns: a short outage must not make a living study look dead.
_ABANDONED_SECONDS = 3_600


def pointed_at(client: MlflowClient, run: RunFolder) -> Run | None:
    """The run's unfinished record, if it is in this store."""
    try:
        found = client.get_run(run.read(POINTER_FILE)["run_id"])
    except InputError:
        return None
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "PERMISSION_DENIED"):
            raise
        return None
    return found if found.info.lifecycle_stage == "active" else None


def close_abandoned(
    client: MlflowClient,
    experiment: str,
    workspace: Path,
    spared: Collection[RunFolder],
    alive: Callable[[], None],
) -> None:
    """Mark as killed the workspace's dead runs, and the experiment's long silent ones."""
    stale = time.time() - _ABANDONED_SECONDS
    running = search(client, experiment, "attributes.status = 'RUNNING'")
    parents = {each.info.run_id: each for each in running if _heard(each) < stale}
    for pointer in workspace.glob(f"runs/*/{POINTER_FILE}"):
        run = RunFolder(pointer.parent)
        with suppress(InputError):  # a later release's folder is for that release to judge
            parent = None if run in spared or is_alive(run) else pointed_at(client, run)
            if parent and parent.info.status == "RUNNING":
                parents[parent.info.run_id] = parent
        alive()
    for run_id, parent in parents.items():
        below = f"tags.`{PARENT_TAG}` = '{run_id}' and attributes.status = 'RUNNING'"
        # Someone else's run may be closed to us.
        with suppress(MlflowException):
            for each in [*search(client, parent.info.experiment_id, below), parent]:
                ended = max(int(1000 * min(_heard(parent), time.time())), each.info.start_time)
                client.set_terminated(each.info.run_id, "KILLED", ended)
                alive()


def _heard(run: Run) -> float:
    """Infinite for a run that is not one of our parents."""
    heard = run.data.tags.get(HEARD_TAG, "")
    return int(heard) if heard.isdecimal() else float("inf")
