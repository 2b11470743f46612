"""No key of a submitted study reaches a file that was not sent.

Every key that takes free text is found from the schema, and must be listed here: with a study that
tries it, or as one that names no file.
"""

import re
from io import BytesIO
from zipfile import ZipFile

import pytest
from openpyxl import Workbook
from openpyxl.packaging.relationship import Relationship
from openpyxl.workbook.external_link.external import ExternalBook, ExternalLink
from support.small_study import small_study
from support.text_keys import text_keys

from uq_service.aero.engine.engine_data import EngineData
from uq_service.inputs.families import PARAMETERS
from uq_service.study import examples
from uq_service.study.catalogue import MODEL_KINDS
from uq_service.study.document import parse_document, write_document
from uq_service.study.schema import study_schema

OUTSIDE = "is outside the study"


def _step(method, **options):
    return {"steps": {"a": {"method": method, **options}}}


def _chain(**entries):
    chain = {
        "start": "a",
        "transitions": [{"from": "a", "to": "b", "rate": 1}],
        "measures": {"m": {"mean_time_to": ["b"]}},
    }
    return {"model": {"markov": chain | entries}, **_step("evaluate")}


def _system(**unit):
    return _chain(start=None, transitions=None, components={"u": unit}, down_when="u")


def _builtin(name, path):
    return {"model": {"builtin": name, "options": {"engine": path}}, **_step("evaluate")}


def _fit(path, family="fit"):
    return {"distribution": family, "data": path}


def _forecast(**options):
    return _step("fleet_forecast", turnaround_days=60, **options)


def _with_table(study):
    return study, {"runs.csv": "x,y\n1,2\n2,3\n3,5\n"}


#: A study, or one with its files, that names the path under this key.
READERS = {
    "table.file": lambda path: _step("table", file=path),
    "table.outputs_file": lambda path: _with_table(
        _step("table", file="runs.csv", outputs_file=path)
    ),
    "reliability_level.records": lambda path: _step("reliability_level", records=path),
    "calibrate.measured": lambda path: small_study(**_step("calibrate", measured=path)),
    "fleet_simulation.engine": lambda path: _step("fleet_simulation", engine=path),
    "fleet_forecast.fleet": lambda path: _forecast(fleet=path),
    "fleet_forecast.engine": lambda path: _with_table(_forecast(fleet="runs.csv", engine=path)),
    "engine_cycle.engine": lambda path: _builtin("engine_cycle", path),
    "engine_fleet.engine": lambda path: _builtin("engine_fleet", path),
    "surrogate.surrogate": lambda path: small_study(model={"surrogate": path}),
    "WrittenChain.transitions": lambda path: _chain(transitions=path),
    "TableFile.file": lambda path: _chain(transitions={"file": path}),
    "WrittenMeasure.reward": lambda path: _chain(measures={"m": {"reward": path}}),
    "FittedInput.data": lambda path: small_study(inputs={"R": _fit(path), "S": 1}),
    "EmpiricalInput.data": lambda path: small_study(inputs={"R": _fit(path, "empirical"), "S": 1}),
    "Transition.after.data": lambda path: _chain(
        transitions=[{"from": "a", "to": "b", "after": _fit(path)}]
    ),
    "WrittenComponent.fails": lambda path: _system(fails=_fit(path)),
    "WrittenComponent.repair": lambda path: _system(fails=1, repair=_fit(path)),
}
#: These take anything, and refuse a file of their own accord.
REFUSERS = {"calibrate.noise"}
#: Whole definitions that only a model which runs code has; no such model is admitted.
OF_CODE = {name for name in MODEL_KINDS.names() if MODEL_KINDS.find(name).runs_code}
OF_CODE |= {"CommandOutput", "FmuOutput", "FmuSeries", "ReturnedOutput", "TableOutput"}
#: Keys that name no file, under whichever definition.
NOWHERE_A_FILE = {
    "numbers and formulas": " ".join(PARAMETERS) + " values weights event events derived formula "
    "correlation constraints minimize subject_to vary investment down_when common_cause dormancy",
    "words for people": "name description unit",
    "earlier steps": "given using",
    "the product's own names": "method builtin registered",
    "the study's own names": "inputs outputs output parameters derivatives groups categories "
    "causes show from to states probability_in stays_in time_in mean_time_to",
    "parts of a table": "sheet encoding column columns along failed censored until count "
    "where ignore",
}
#: And those whose name might elsewhere be a file's.
NO_FILE_HERE = {
    "earlier steps": "active_learning.data best_surrogate.data calibrate.data given_data.data "
    "gp.data pce.data quadratic.data best_surrogate.test gp.test pce.test quadratic.test "
    "gp.coarse design.augment",
    "numbers and formulas": "FixedTime.after Transition.after WrittenMeasure.at WrittenMeasure.by "
    "evaluate.at evaluate.over solve.at solve.over design.include reliability_level.start",
    "the study's own names": "solve.for WrittenChain.start bleed_air.history",
    "listed under each built-in model": "builtin.options",
    "refused in a submitted study": "best_surrogate.register gp.register pce.register "
    "quadratic.register",
}


def _words(table):
    return {word for words in table.values() for word in words.split()}


def unweighed(schema):
    listed = {*READERS, *REFUSERS, *_words(NO_FILE_HERE)}
    return {
        key
        for key in text_keys(schema) - listed
        if key.partition(".")[0] not in OF_CODE
        and key.rpartition(".")[2] not in _words(NOWHERE_A_FILE)
    }


def test_every_key_that_takes_text_has_been_weighed():
    schema = study_schema()
    assert not unweighed(schema), "add each to READERS if it names a file, folder or address"
    assert {*READERS, *REFUSERS, *_words(NO_FILE_HERE)} <= text_keys(schema)
    # Its fitted lives are turned into numbers before it is validated; see below.
    names = {"study.name", "Costs.currency", "Part.inspection", "Part.material"}
    assert text_keys(EngineData.model_json_schema()) == names | {"Feature.part", "RandomEvent.part"}


@pytest.mark.parametrize(
    "new",
    [
        {"type": "string"},
        {},
        {"anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "string"}}]},
        {"type": "object", "additionalProperties": True},
    ],
)
def test_a_new_key_is_noticed(new):
    schema = study_schema()
    schema["$defs"]["TableFile"]["properties"]["mesh"] = new
    assert unweighed(schema) == {"TableFile.mesh"}


@pytest.fixture(scope="module")
def private(service):
    """A table of the operator's: its absolute path, and the way to it from a job's uploads."""
    file = service.models / "private.csv"
    file.write_text("SECRET\n1\n2\n4\n")
    return str(file), "../../../../../models/private.csv"


def refusal(service, study, files, route="/jobs"):
    answer = service.post(write_document(study), files=files, route=route)
    assert answer.status_code == (200 if route == "/form" else 422)
    assert "SECRET" not in answer.text
    if route != "/form":
        return answer.json()["detail"]
    assert answer.json()["checked"] is None
    return " ".join(problem["detail"] or "" for problem in answer.json()["problems"])


@pytest.mark.parametrize("key", READERS)
def test_no_key_reads_a_file_of_the_servers(service, private, key):
    for path, route in zip(private, ("/form", "/jobs"), strict=True):
        made = READERS[key](path)
        study, files = made if isinstance(made, tuple) else (made, {})
        assert OUTSIDE in refusal(service, study, files, route)


@pytest.mark.parametrize("key", ["surrogate.surrogate", "TableFile.file", "engine_cycle.engine"])
def test_a_coarse_model_is_confined_like_the_model(service, private, key):
    study = small_study(coarse_model=READERS[key](private[0])["model"])
    assert re.search(f"coarse_model.*{OUTSIDE}", refusal(service, study, {}))


def test_a_noise_is_read_from_no_file(service, private):
    noise = {"g": _fit(private[0], "empirical")}
    study = small_study(**_step("calibrate", measured="m.csv", parameters=["R", "S"], noise=noise))
    assert "not read from a file" in refusal(service, study, {"m.csv": "g\n1\n2\n"})


@pytest.mark.parametrize("folder", ["", "engines/"])
def test_an_engine_file_names_no_file_of_the_servers(service, private, folder):
    text = (examples.FOLDER / "engine_fleet/engine.yaml").read_text(encoding="utf-8")
    engine = parse_document(text).data
    part = next(iter(engine["parts"].values()))
    for path in (private[0], "../" * bool(folder) + private[1]):
        part["life"] = {"failure": {"data": path}}
        study = _step("fleet_simulation", engine=f"{folder}engine.yaml")
        assert OUTSIDE in refusal(service, study, {f"{folder}engine.yaml": write_document(engine)})


def test_a_form_names_no_file_of_the_servers(service, private):
    rows = [
        {"name": f"x{number}", "distribution": family, "fields": {"data": path}}
        for number, (family, path) in enumerate(zip(("fit", "empirical"), private, strict=True))
    ]
    found = service.post("", route="/form", form={"inputs": rows}).json()
    assert (found["columns"], found["previews"]) == ([[], []], [None, None])
    assert [each["field"] for each in found["problems"] if OUTSIDE in each["message"]] == [
        ["inputs", 0, "data"],
        ["inputs", 1, "data"],
    ]


def test_a_workbooks_links_are_not_followed(service, private):
    book, saved = Workbook(), BytesIO()
    for row in (["x"], [5], [7], ["=[1]private!A2"]):
        book.active.append(row)
    link = ExternalLink(ExternalBook(id="rId1"))
    link.file_link = Relationship(
        type="externalLinkPath", Target=f"file://{private[0]}", TargetMode="External"
    )
    book._external_links.append(link)
    book.save(saved)
    assert b"private.csv" in ZipFile(saved).read("xl/externalLinks/_rels/externalLink1.xml.rels")
    study = write_document(small_study(inputs={"R": _fit("a.xlsx", "empirical"), "S": 1}))
    parts = [("study", ("s.yaml", study)), ("files", ("a.xlsx", saved.getvalue()))]
    found = service.client.post("/form", files=parts).json()
    assert "formula" in found["problems"][0]["message"]


def test_a_table_written_out_in_the_study_stays_with_the_job(service):
    study = _step("table", file={"x": [1, 2, 3], "y": [2, 4, 7]})
    job = service.submit(study)
    assert service.result(job)["steps"]["a"]["summary"]
    assert len(list((service.workspace / "service/jobs" / job / "files").rglob("frame-*"))) == 1
    # Sent again beside a changed table, it would be refused as a file that is not read.
    assert service.client.get(f"/jobs/{job}/study").json()["files"] == []
