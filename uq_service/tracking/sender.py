"""The process behind a Tracker: reads requests on standard input and answers them."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

from filelock import FileLock

from uq_service.report.run_folder import RunFolder
from uq_service.tracking.environment import (
    ARTIFACT_FOLDER,
    LOCAL_ADDRESS,
    QUIET,
    STORE_FILE,
    creation_lock,
    store_file,
)
from uq_service.tracking.relocation import relocate_artifacts

_LONGEST_CAUSE = 200


def main(workspace: Path) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints

    def answer(**content: Any) -> None:
        print(json.dumps(content), file=answers, flush=True)

    try:
        os.environ.update(QUIET)
        if not os.environ.get("MLFLOW_TRACKING_URI"):
            os.chdir(workspace)
            os.environ["MLFLOW_TRACKING_URI"] = LOCAL_ADDRESS
        address = os.environ["MLFLOW_TRACKING_URI"]
        from mlflow import MlflowClient

        from uq_service.tracking.records import Recorder

        if not address.startswith("sqlite:"):
            answer()  # the wait for a server starts here
        with FileLock(creation_lock(address, workspace)):
            if (file := store_file(address)) and not file.exists():
                # A store whose creation was killed halfway is of no use, so it appears whole.
                partial = file.with_name(f"{file.name}.new")
                for leftover in (partial, Path(f"{partial}-journal")):
                    leftover.unlink(missing_ok=True)
                MlflowClient(f"sqlite:///{partial}")
                partial.replace(file)
            client = MlflowClient(address)
            if file and file.resolve() == (workspace / STORE_FILE).resolve():
                relocate_artifacts(workspace, for_new_runs=True)
        served = address.startswith(("http", "databricks"))
        recorder = Recorder(client, None if served else workspace / ARTIFACT_FOLDER, alive=answer)
        answer()
        for line in sys.stdin:
            request, *arguments = json.loads(line)
            if request == "open":
                answer(value=recorder.open(RunFolder(Path(arguments[0]))))
            elif request == "fill":
                answer(value=recorder.fill())
            else:
                answer(value=client.download_artifacts(arguments[0], "", arguments[1]))
    except Exception as error:
        cause = re.sub(r"://[^/\s]*@", "://", " ".join(str(error).split()))
        if "Connection refused" in cause:
            cause = "connection refused"
        answer(error=cause[:_LONGEST_CAUSE] or type(error).__name__)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
