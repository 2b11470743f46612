import os
import subprocess
import sys

import psutil

from uq_service.tracking.environment import QUIET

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


def test_a_study_that_is_refused_leaves_no_store_and_no_process(uq_here, tmp_path):
    (tmp_path / "study.yaml").write_text("steps: 3")
    before = psutil.Process().children()
    assert uq_here("run", "study.yaml").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]
    assert psutil.Process().children() == before
