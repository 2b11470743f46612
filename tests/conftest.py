import os
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

from uq_service.execution.session import ExecutionSettings
from uq_service.progress import Progress
from uq_service.report.run_folder import RunFolder
from uq_service.study.loader import load_study
from uq_service.study.runner import Runner
from uq_service.tracking.environment import QUIET

# Before any test can import MLflow; and no test may touch the developer's own stores.
os.environ.update(QUIET)
for name in list(os.environ):
    if name.startswith(("MLFLOW_TRACKING_", "MLFLOW_EXPERIMENT_", "MLFLOW_HTTP_", "SLURM_")):
        del os.environ[name]
for name in ("UQ_WORKSPACE", "RAY_ADDRESS"):
    os.environ.pop(name, None)

# A shell starts a background job with Ctrl-C ignored, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run(tmp_path):
    """Run a study's steps in this process, with no report or tracking; return the result."""

    def run(study, *, seed=None, overrides=None, parallel="off", workspace=None, **execution):
        loaded = load_study(study, seed=seed, overrides=overrides)
        workspace = workspace or tmp_path / "workspace"
        folder = RunFolder.create(workspace, loaded.name)
        Runner(loaded, folder, Progress()).execute(
            ExecutionSettings(workspace, parallel, **execution)
        )
        return folder.result()

    return run


@pytest.fixture
def uq(tmp_path):
    """Run the `uq` command in the test's own folder."""

    def uq(*arguments, env=None):
        return subprocess.run(
            [sys.executable, "-m", "uq_service", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | (env or {}),
            capture_output=True,
            text=True,
            timeout=300,
        )

    return uq
