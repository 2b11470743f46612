"""Negative controls: each kind of break is caught and named, and an addition is none."""

import copy
import json
from dataclasses import make_dataclass

import pytest
from released.interface.commands import page_listing
from released.interface.listing import breaks, read_listing, write_listing
from released.interface.objects import note_signature, note_value
from released.interface.schemas import file_keys, routes
from released.running import command


def listed(take, thing):
    listing = {}
    take(listing, "f", thing)
    return listing


def signature(function):
    function.__module__ = "uq_service.anywhere"
    return listed(note_signature, function)


def result(name, **values):
    kind = make_dataclass(name, values)
    kind.__module__ = "uq_service.anywhere"
    return kind(**values)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["f > (c): is gone"]),
        (lambda x, b=1, *, c=2: 0, ["f > (a): is gone", "f > (x): is newly required"]),
        (lambda a, b=1, *, c=2, d: 0, ["f > (d): is newly required"]),
        (lambda a, b=1, *, c=3: 0, ["f > (c): default was 2, and is 3"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["f > (b): position was 1, and is 2"]),
        (lambda a, *, b=1, c=2: 0, ["f > (b): position was 1, and is gone"]),
        (lambda a, /, b=1, *, c=2: 0, ["f > (a): keyword was True, and is gone"]),
    ],
)
def test_arguments(function, expected):
    assert breaks(signature(lambda a, b=1, *, c=2: 0), signature(function)) == expected


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        (result("Renamed", p=0.5, more=1), []),
        (result("Level", chance=0.1), ["f > .levels > * > .p: is gone"]),
        (result("Level", p="0.1"), ["f > .levels > * > .p: gives ['text'], not ['number']"]),
    ],
)
def test_nested_result_fields(level, expected):
    old, new = (result("Result", levels=[each]) for each in (result("Level", p=0.1), level))
    assert breaks(listed(note_value, old), listed(note_value, new)) == expected


def test_flags(tmp_path):
    page = command(tmp_path, "run", "--help")

    def after(old, new):
        return breaks(page_listing("run", page), page_listing("run", page.replace(old, new)))

    assert after("--fresh", "--anew ") == ["run > --fresh: is gone"]
    assert after("auto|off|", "auto|") == ["run > --parallel: choices lost ['off']"]
    assert after("UQ_WORKSPACE", "UQ_FOLDER") == ["run > $UQ_WORKSPACE: is gone"]


def test_study_keys(tmp_path):
    schema = json.loads(command(tmp_path, "schema"))

    def after(edit):
        edited = copy.deepcopy(schema)
        (gp,) = (each for each in edited["$defs"].values() if "kernel" in each["properties"])
        edit(gp)
        found = breaks(file_keys("study", schema), file_keys("study", edited))
        return [text.removeprefix("study > steps > * > method=gp > ") for text in found]

    assert after(lambda gp: gp["properties"].update(more={"type": "number"})) == []
    assert after(lambda gp: gp["properties"].pop("trend")) == ["trend: is gone"]
    assert after(lambda gp: gp["required"].append("trend")) == ["trend: is newly required"]
    assert after(lambda gp: gp["properties"]["trend"]["enum"].remove("linear")) == [
        "trend: choices lost ['linear']"
    ]
    assert after(lambda gp: gp["properties"]["restarts"].update(minimum=1)) == [
        "restarts: minimum was 0, and is 1"
    ]


def test_routes():
    def served(address="/jobs", needed=False, always=("id",)):
        job = {"properties": {"id": {"type": "string"}}, "required": always}
        operation = {
            "parameters": [{"in": "query", "name": "limit", "required": needed, "schema": {}}],
            "responses": {"200": {"content": {"application/json": {"schema": job}}}},
        }
        return routes({"paths": {address: {"get": operation}}})

    assert breaks(served(), served("/tasks")) == ["GET /jobs: is gone"]
    assert breaks(served(), served(needed=True)) == ["GET /jobs > query limit: is newly required"]
    assert breaks(served(), served(always=())) == [
        "GET /jobs > 200 > id: always was True, and is gone"
    ]


def test_a_listing_is_read_as_it_was_written(tmp_path):
    listing = signature(lambda a, b=None: 0)
    (tmp_path / "interface").mkdir()
    write_listing(listing, tmp_path / "interface" / "part.txt")
    assert read_listing(tmp_path, "part") == listing
