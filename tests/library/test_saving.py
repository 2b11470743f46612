"""Results, saved by the caller."""

import json
from dataclasses import asdict
from io import StringIO

import numpy as np
import yaml
from ruamel.yaml import YAML

import uq_service as uq

INPUTS = {"a": {"distribution": "normal", "mean": 0, "std": 2, "unit": "mm"}}


def test_a_design_and_drivers_are_plain_data():
    design = uq.design(lambda a: 3 * a, INPUTS, size=4)
    saved = json.loads(json.dumps(asdict(design), default=np.ndarray.tolist))
    assert saved["y"] == (3 * design.x).tolist()
    drivers = uq.failure_drivers(uq.subset_simulation(lambda a: 6 - a, INPUTS), INPUTS)
    assert json.loads(json.dumps(asdict(drivers)))["drivers"]["a"]["importance"] == 1
    assert "Lowering the mean of a by 0.2 mm" in str(drivers)


def test_a_studys_result_is_written_as_yaml_like_a_dict(tmp_path):
    steps = {"at": {"method": "evaluate"}}
    study = {"inputs": INPUTS, "model": {"formula": {"y": "a"}}, "steps": steps}
    result = uq.run_study(study, workspace=tmp_path, tracking=False)
    YAML().dump(result, text := StringIO())
    for written in (yaml.safe_dump(result), yaml.dump(result), text.getvalue()):
        assert yaml.safe_load(written) == result
