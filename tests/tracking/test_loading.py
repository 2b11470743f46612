import os
import subprocess
import sys

import psutil

from uq_service.tracking.environment import LOCAL_ADDRESS, QUIET

PROGRAM = """
import sys
from uq_service.tracking.loading import load_mlflow

load_mlflow()
assert "mlflow.store.tracking.sqlalchemy_store" in sys.modules
assert not {"pandas", "scipy", "fastapi"} & sys.modules.keys()
from mlflow.models import ModelSignature
from mlflow.gateway import *
"""


def test_mlflow_loads_without_its_heavy_parts_which_can_follow():
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | QUIET, check=True)


# The store needs Alembic, and asks for it when most of MLflow has been loaded.
FALLING_BACK = """
import pathlib, sys
from uq_service.tracking import loading

loading._OPTIONAL += ("alembic",)
loading.load_mlflow()
assert "mlflow" not in sys.modules and "google.protobuf" in sys.modules
from uq_service.tracking.recorder import Recorder
from mlflow.models import ModelSignature
from mlflow.telemetry import get_telemetry_client

client = Recorder(pathlib.Path.cwd(), lambda: None).client
run = client.create_run("0").info.run_id
client.log_metric(run, "probability", 0.25)
assert client.get_run(run).data.metrics == {"probability": 0.25}
assert get_telemetry_client() is None
"""


def test_a_release_that_cannot_be_loaded_in_part_is_loaded_whole(tmp_path):
    environment = os.environ | QUIET | {"MLFLOW_TRACKING_URI": LOCAL_ADDRESS}
    subprocess.run([sys.executable, "-c", FALLING_BACK], cwd=tmp_path, env=environment, check=True)


def test_a_sender_that_has_loaded_mlflow_touches_nothing_until_the_study_begins(tmp_path):
    command = [sys.executable, "-m", "uq_service.tracking.sender", str(tmp_path / "workspace")]
    environment = os.environ | QUIET | {"MLFLOW_TRACKING_URI": ""}
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, input=b"", capture_output=True, check=True
    )
    assert not done.stdout
    assert not list(tmp_path.iterdir())


def test_a_study_that_is_refused_leaves_no_store_and_no_process(uq_here, tmp_path):
    (tmp_path / "study.yaml").write_text("steps: 3")
    before = psutil.Process().children()
    assert uq_here("run", "study.yaml").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]
    assert psutil.Process().children() == before
