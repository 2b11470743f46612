"""POST /tables/preview: how a table is read, and the study that fits it."""

import json

import numpy as np
import pytest
from support.workbooks import workbook

from uq_service.server import table_preview
from uq_service.server.admission import Submitted
from uq_service.study.document import parse_document

MESSY = """\
Rig 4, second campaign;;;;
run;speed (m/s);alloy;lift (N);notes
1;1,5;steel;3,25;
2;2,5;brass;#N/A;rig stalled
3;3,5;Steel;13,25;
4;4,5;brass;21,25;
5;5,5;steel;31,25;
6;6,5;brass;43,25;
"""


def send(service, content, name="runs.csv", **options):
    files, data = {"table": (name, content)}, {"options": json.dumps(options)}
    return service.client.post("/tables/preview", files=files, data=data)


def preview(service, content, name="runs.csv", **options):
    answer = send(service, content, name, **options)
    assert answer.status_code == 200, answer.text
    return answer.json()


def each(found, *keys):
    return [tuple(column[key] for key in keys) for column in found["table"]["columns"]]


def test_a_spreadsheet_export_is_described(service):
    found = preview(service, MESSY.encode("utf-16"))
    table = found["table"]
    assert (table["separator"], table["decimal"], table["header_row"]) == (";", "comma", 2)
    assert (table["rows"], table["line_span"], table["failed_runs"]) == (6, [3, 8], 1)
    assert each(found, "name", "unit", "kind", "role", "left_out") == [
        ("run", "", "numbers", "ignored", "counts the runs"),
        ("speed", "m/s", "numbers", "input", ""),
        ("alloy", "", "text", "category", ""),
        ("lift", "N", "numbers", "output", ""),
        ("notes", "", "text", "ignored", "holds notes"),
    ]
    assert table["columns"][2]["labels"] == ["brass", "steel"]
    lift = table["columns"][3]
    assert (lift["low"], lift["high"], lift["missing"]) == (3.25, 43.25, 1)
    assert lift["first_cells"][:3] == [3.25, "#N/A", 13.25]
    assert any("count as failed (line 4 " in note for note in found["notes"])


def test_the_study_is_the_one_that_the_command_runs(service, uq_here, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text(MESSY)
    flags = ["--inputs", "speed", "--outputs", "lift", "--method", "quadratic", "--no-tracking"]
    uq_here("fit", "runs.csv", *flags, "--workspace", "made")
    (kept,) = tmp_path.glob("made/runs/*/sources/study.yaml")
    study = preview(service, MESSY, inputs=["speed"], outputs=["lift"], method="quadratic")["study"]
    assert {"format": 1} | parse_document(study).data == parse_document(kept.read_text()).data


def test_names_that_yaml_would_misread_survive_in_the_study(service):
    names = ["no", "1e3", "a: b", "~", "*x", "2024-01-01", "10%"]
    text = "\n".join(",".join(str(row**k) for k in range(7)) for row in range(2, 6))
    found = preview(service, text, columns=names, inputs=names[:-1], outputs=names[-1:])
    step = parse_document(found["study"]).data["steps"]["runs"]
    assert step["columns"] == step["inputs"] + step["outputs"] == names


@pytest.mark.parametrize(
    ("content", "option", "values", "first"),
    [
        ("x\ty\n1\t1,234\n2\t2,345\n3\t3,456\n", "decimal", ["point", "comma"], [1234, 1.234]),
        ("a,b\nx,y\n1,5\n2,6\n3,8\n", "header_row", [1, 2], [5, 5]),
        (
            workbook(Cold=[["x", "y"], [1, 5], [2, 6]], Hot=[["x", "y"], [1, 7], [2, 9]]),
            "sheet",
            ["Cold", "Hot"],
            [5, 7],
        ),
    ],
    ids=["decimal", "header", "sheet"],
)
def test_each_answer_to_an_ambiguity_settles_it(service, content, option, values, first):
    found = preview(service, content)
    answers = found["obstacle"]["answers"]
    assert found["study"] is None
    assert option != "decimal" or found["table"]["decimal"] is None
    assert [(a["option"], a["value"]) for a in answers] == [(option, value) for value in values]
    for answer, expected in zip(answers, first, strict=True):
        settled = preview(service, content, **{option: answer["value"]})
        assert settled["study"] and each(settled, "first_cells")[-1][0][0] == expected
        assert option != "decimal" or answer["meaning"].endswith(f": {expected}")


def test_a_table_that_cannot_be_fitted_is_still_shown(service):
    found = preview(service, "x,y\n1,2.5\n2,oops\n3,4.5\n")
    assert "line 3: column 2 ('y'): 'oops' is not a number" in found["obstacle"]["detail"]
    assert each(found, "name", "role") == [("x", None), ("y", None)]


def test_any_table_gives_a_study_or_an_obstacle(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    names = [
        "x",
        "x",
        "X",
        "y (m)",
        "y (s)",
        "",
        "run",
        "t",
        "T[t=0]",
        "T[t=1]",
        "%",
        "and",
        "notes",
    ]
    odd = ["", "1,234", "#N/A", "3 mm", "a", "1e999", "-999", "'=1"]
    (tmp_path / "files").mkdir()
    for _ in range(150):
        width = rng.integers(1, 6)
        cells = rng.integers(0, 4, (rng.integers(1, 14), width)).astype("U9")
        cells[rng.random(cells.shape) < rng.choice([0, 0.05, 0.9])] = rng.choice(odd)
        rows = [rng.choice(names, width), *cells]
        (tmp_path / "files" / "t.csv").write_text("\n".join(map("\t".join, rows)))
        options = table_preview.FitOptions.read({"along": "t"} if "t" in rows[0] else {})
        found = table_preview.preview("t.csv", options, Submitted(tmp_path, None, {}, 0), print)
        outcomes.add((bool(found.study), bool(found.obstacle)))
        assert not found.study or "output" in [column.role for column in found.table.columns]
    assert outcomes == {(True, False), (False, True)}


def test_a_long_table_has_a_run_for_each_curve(service):
    rows = "".join(f"{x},{t},{x * t}\n" for x in range(1, 6) for t in range(4))
    found = preview(service, "x,t (s),T (K)\n" + rows, along="t")
    assert (found["table"]["rows"], found["table"]["runs"]) == (20, 5)
    curve = ("T", "curve", "output", "4 values of t from 0 to 3 s")
    assert each(found, "name", "kind", "role", "axis")[-1] == curve


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("../runs.csv", {}, "cannot name a file"),
        ("runs.csv", {"file": "other.csv"}, "options.file"),
        ("runs.csv", {"outputs_file": "other.csv"}, "options.outputs_file"),
        ("runs.csv", {"decimal": "dot"}, "options.decimal"),
    ],
)
def test_only_the_table_that_was_sent_is_read(service, name, options, said):
    answer = send(service, MESSY, name, **options)
    assert answer.status_code == 422 and said in answer.json()["detail"]


def test_the_route_is_under_the_guard_and_keeps_nothing(service):
    before = set((service.workspace / "service" / "jobs").iterdir())
    assert "the file is empty" in preview(service, b"")["obstacle"]["detail"]
    assert send(service, b"1" * 3_100_000).status_code == 413
    assert service.client.post("/tables/preview", json={}).status_code == 415
    assert service.client.post("/tables/preview", headers={"Authorization": ""}).status_code == 401
    assert set((service.workspace / "service" / "jobs").iterdir()) == before


def test_an_input_that_looks_like_a_result_is_doubted_until_it_is_no_input(service):
    x = np.random.default_rng(0).random((30, 3))
    rows = np.column_stack([x, x[:, 0] + x[:, 1], x[:, 0] * x[:, 1]]).tolist()
    table = "\n".join(",".join(map(str, row)) for row in [[*"abc", "mass", "cost"], *rows])
    (note,) = preview(service, table, inputs=["mass", "b", "a"], outputs=["cost"])["notes"]
    assert "looks like another output, because the columns before it nearly fix it: 'mass'" in note
    assert preview(service, table, inputs=["a", "b"], outputs=["mass", "cost"])["notes"] == []
