"""The parts of the public interface, each listed from whichever code is imported."""

import json
from functools import partial

import scipy.linalg  # noqa: F401  (its threads can be limited only once it is loaded)
from released.interface import calls
from released.interface.commands import commands
from released.interface.listing import below
from released.interface.objects import exports, note_value
from released.interface.schemas import file_keys
from released.running import command, printed, surrogate_file
from threadpoolctl import threadpool_limits

import surrogates
import uq_service as uq


def library(project):
    return exports(uq) | exports(surrogates)


def returned_objects(project):
    listing = {}
    # On a busy machine, threads of linear algebra wait for each other most of the time.
    with threadpool_limits(1):
        returned = calls.analyses() | calls.fleets(project) | calls.fits(project)
        for name, value in returned.items():
            note_value(listing, name, value)
    return listing


def study_file(project):
    return file_keys("study", json.loads(command(project, "schema")))


def engine_file(project):
    return file_keys("engine", uq.read_engine().model_json_schema())


def result_file(project, run=None):
    """`run` may stand in for `run_study`, which spends most of its time on pictures."""
    whole = partial(uq.run_study, workspace=project / "results", parallel="off", tracking=False)
    listing = {}
    note_value(listing, "result", whole(project / "methods" / "engine_cycle.yaml") | {"steps": {}})
    for study in sorted((project / "methods").glob("*.yaml")):
        if study.name != "engine.yaml":
            for name, step in (run or whole)(study)["steps"].items():
                note_value(listing, below(study.stem, name), step)
    return listing


def printed_fields(project):
    """The listing of what `--json` prints, where that is not a result file."""
    listing = {}
    for name, arguments in {
        "check": ["check", "fits.yaml"],
        "compare": ["compare", "python", "command"],
        "predict": ["predict", surrogate_file(project, "gp"), "points.csv"],
        "store list": ["store", "list"],
    }.items():
        document = printed(project, *arguments)
        if name == "compare":  # its keys are whatever differs between the runs
            document |= {key: type(document[key])() for key in ("settings", "results")}
        note_value(listing, f"uq {name} --json", document)
    return listing


PARTS = {
    "library": library,
    "returned_objects": returned_objects,
    "command_line": commands,
    "printed_fields": printed_fields,
    "study_file": study_file,
    "engine_file": engine_file,
    "result_file": result_file,
}
