import json
import shutil

import pytest
from support.simulators import script

import uq_service
from uq_service.errors import InputError
from uq_service.study import sources
from uq_service.study.repeating import past_study


@pytest.fixture
def project(tmp_path):
    """Write files into a project's folder; its study is `study/study.yaml`."""

    def project(model, files):
        study = {"inputs": {"x": 2}, "model": model, "steps": {"e": {"method": "evaluate"}}}
        for name, text in (files | {"study/study.yaml": json.dumps(study)}).items():
            path = tmp_path / "project" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return tmp_path / "project/study/study.yaml"

    return project


@pytest.fixture
def repeated(tmp_path, run):
    """The outputs of a past run made again, with the project gone."""

    def repeated(result):
        shutil.rmtree(tmp_path / "project")
        with past_study(result["folder"], tmp_path, "") as (study, _):
            again = run(study.document.file, workspace=tmp_path / "other")
        return again["steps"]["e"]["rows"][0]["outputs"]

    return repeated


def test_a_python_model_above_the_study_repeats_with_its_modules(project, run, repeated):
    model = {"python": "../lib/m.py:f", "outputs": ["y"], "files": ["../study/k.txt"]}
    files = {
        "lib/m.py": "from part import A\ndef f(x): return A * x + float(open('k.txt').read())",
        "lib/part.py": "A = 10",
        "study/k.txt": "3",
    }
    assert repeated(run(project(model, files))) == {"y": 23}


def test_a_program_repeats_with_its_linked_and_empty_folders(project, run, repeated):
    outputs = {"y": {"file": "case/out/y", "pattern": "y"}}
    model = {"command": ["./solver"], "files": ["../study/case"], "outputs": outputs}
    study = project(model, {"meshes/fine": "y = 5"})
    script(study.parent / "solver", "cp case/mesh/fine case/out/y")
    (study.parent / "case/out").mkdir(parents=True)
    (study.parent / "case/mesh").symlink_to("../../meshes")
    assert repeated(run(study)) == {"y": 5}


def test_a_run_that_could_not_keep_every_file_is_not_repeated(project, run, repeated, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES_KEPT", 100)
    model = {"python": "m.py:f", "outputs": ["y"], "files": ["data"]}
    files = {"study/m.py": "def f(x): return x", "study/data/a": "1", "study/data/b": "1" * 200}
    with pytest.raises(InputError, match="'data/b' was too large"):
        repeated(run(project(model, files)))


def test_a_workspace_inside_a_folder_of_the_model_is_refused(project):
    model = {"command": ["true"], "outputs": ["y"], "files": ["case"]}
    study = project(model, {"study/case/mesh": "1"})
    with pytest.raises(InputError, match="is inside 'case'"):
        uq_service.run_study(study, workspace=study.parent / "case/results", tracking=False)
    assert not (study.parent / "case/results").exists()


def test_unlisted_data_outside_the_studys_folder_gets_a_warning(project, run):
    source = """import os, numpy
def f(x):
    os.system("sleep 0.05; echo 1 > ../scratch")
    return x * numpy.loadtxt("../data/k.txt") * float(open("../scratch").read())
"""
    model = {"python": "m.py:f", "outputs": ["y"]}
    result = run(project(model, {"study/m.py": source, "data/k.txt": "3"}))
    (warning,) = result["steps"]["e"]["warnings"]
    assert "'../data/k.txt', whose changes the store cannot see" in warning
