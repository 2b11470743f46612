"""The form's changes to a study's text: what they say, and that nothing else moves."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from uq_service.server.form.editing import Source
from uq_service.server.form.entries import Entries, TextOnly
from uq_service.server.form.schemas import (
    Form,
    FormCorrelation,
    FormFormula,
    FormInput,
    FormLimit,
)
from uq_service.study import examples
from uq_service.study.document import parse_document

STUDY = """\
# Heading
name:   rod   # its name
seed: 007

inputs:
    # About R
    R:    {distribution: normal,  unit: m, mean: 4.0, std: 1e-1}   # after R
    S:
        distribution: lognormal   # family
        mean: 2
        # before cov
        cov: 10%
    alloy:
        distribution: categorical
        values:
        - 007   # first
        - "no"  # second
    life: {distribution: weibull, data: a.csv, where: {base: D},  # inside
           unit: h}
    k: 3   # fixed

# Before the correlations
correlation:
  - [R, S, .3]   # measured
  - [R, life, 0.1, pearson]   # guessed
model:
  formula:
    g: R - S   # margin
derived: &shared {h: 2 * g}
events:
  broken: g<=0   # the limit
steps:
  doe: {method: design, size: 20}
  risk: {method: failure_probability, event: broken, precision: 10%}
# The end"""


def form_of(text):
    return Entries.of(Source(text).root).form()


def written(text, form):
    source = Source(text)
    return source.changed(Entries.of(source.root).with_form(form))


def plainly(text):
    """As a reader that is not the product's has it."""
    return YAML(typ="safe", pure=True).load(text)


def test_a_changed_field_changes_its_own_characters_alone():
    form = form_of(STUDY)
    assert written(STUDY, form) == STUDY
    form.inputs[0].fields["mean"] = "4,5"
    form.inputs[1].name = "load"
    form.inputs[4].fields["value"] = "1e3"
    form.formulas[0].formula = "min(R, 9) - load"
    form.limits[0].value = "-1"
    expected = STUDY
    for old, new in [
        ("mean: 4.0", "mean: 4.5"),
        ("    S:\n", "    load:\n"),
        ("k: 3", "k: 1e3"),
        ("R - S", '"min(R, 9) - load"'),
        ("g<=0", "g <= -1"),
    ]:
        expected = expected.replace(old, new)
    assert written(STUDY, form) == expected + "\n"


def test_comments_stay_with_their_entries_as_others_come_and_go():
    form = form_of(STUDY)
    del form.inputs[4], form.correlations[0], form.inputs[2].values[0]
    form.inputs[1].fields = {"mean": "2", "std": "0.2"}
    form.inputs[3].fields["column"] = "hours"
    form.inputs.append(FormInput(name="n", fields={"value": "2", "unit": "m"}))
    form.require = "1e-4"
    text = written(STUDY, form)
    gone = {"# fixed", "# measured", "# first"}
    assert set(re.findall("#.*", text)) == set(re.findall("#.*", STUDY)) - gone
    assert "  - [R, life, 0.1, pearson]   # guessed\n" in text
    assert '- "no"  # second\n' in text
    expected = plainly(STUDY)
    del expected["inputs"]["k"], expected["correlation"][0], expected["inputs"]["S"]["cov"]
    expected["inputs"]["S"]["std"], expected["inputs"]["life"]["column"] = 0.2, "hours"
    expected["inputs"]["alloy"]["values"] = ["no"]
    expected["inputs"]["n"] = {"value": 2, "unit": "m"}
    expected["steps"]["risk"]["require"] = 1e-4
    assert plainly(text) == expected


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("1,5", 1.5),
        ("0,125", 0.125),
        ("1.234", 1.234),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("200 000", 200_000),
        ("−2,5e-3", -0.0025),
        ("12,5 %", "12.5%"),
        ("1,234", "1,234"),
        ("1 000,500", "1 000,500"),
        ("1.5-100", "1.5-100"),
        ("no", "no"),
    ],
)
def test_a_number_is_written_with_a_point_unless_it_is_in_doubt(typed, meant):
    form = Form(inputs=[FormInput(name="x", distribution="normal", fields={"mean": typed})])
    assert plainly(written("", form))["inputs"]["x"]["mean"] == meant


TRAPS = [
    "no",
    "1e3",
    "a: b",
    "#",
    "a #b",
    "null",
    "~",
    "007",
    "true",
    "- a",
    "[1",
    "*a",
    "2020-01-01",
]
TRAPS += ["0x1F", "it's", 'a "b"', "a\\n", "a\nb", "a, b", "<<", "1_000", ".inf", "\x85a\u2028b"]
TEXTS = (st.sampled_from(TRAPS) | st.text(max_size=8)).map(lambda t: t.replace("\xa0", " ").strip())


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(["", STUDY]), TEXTS.filter(bool))
def test_text_stays_text(base, text):
    form = form_of(base)
    form.name, form.formulas = text, [FormFormula(name="g", formula=f"f({text})")]
    fields = {"unit": text, "column": text}
    form.inputs.append(
        FormInput(name="c", distribution="categorical", values=[text], fields=fields)
    )
    result = written(base, form)
    for data in (parse_document(result).data, plainly(result)):
        assert (data["name"], data["model"]) == (text, {"formula": {"g": f"f({text})"}})
        assert data["inputs"]["c"] == {"distribution": "categorical", "values": [text], **fields}


LAYOUTS = [
    STUDY,
    STUDY.replace("\n", "\r\n"),
    "---\n" + STUDY + "\n...\n",
    "# only a comment",
    "inputs:\nmodel:   # none yet\ncorrelation: []\nsteps: {}\n",
    "  inputs:\n    a:\n    b: {value: 1}\n  model:\n    formula:\n"
    "      g: >\n        a +\n        b\n\n  seed: 1",
    '{"inputs": {"a": 1, "b": {"distribution": "normal", "mean": 1e-5, "std": 2}},\n\t"seed": 3}',
    '{"inputs": {"a": 1},  # JSON with a comment\n'
    ' "steps": {"x": {"method": "form", "event": "a < 1"}}}',
    "inputs: {a: 1,  # one\n  b: 2}\ncorrelation:\n- - a\n  - b  # two\n  - 0.5\n",
]


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.sampled_from(LAYOUTS), st.randoms(use_true_random=False))
def test_any_changes_read_back_and_leave_the_rest(base, random):
    def sometimes():
        return random.random() < 0.3

    form = form_of(base)
    for rows in (form.inputs, form.correlations, form.formulas):
        rows[:] = [row for row in rows if not sometimes()]
    for row in form.inputs:
        row.name += "2" * sometimes()
        if sometimes():
            row.distribution, row.fields, row.values, row.kept = "", {"value": "5"}, [], []
        elif sometimes():
            row.distribution, row.fields, row.values, row.kept = "discrete", {}, ["1", "2"], []
        row.fields |= {"unit": "m"} if sometimes() else {}
    for row in form.correlations:
        row.measure = "pearson" * sometimes()
    form.inputs += [FormInput(name="new", fields={"value": "1"})] * sometimes()
    form.correlations += [FormCorrelation(first="a", second="b", value="0.2")] * sometimes()
    form.formulas += [FormFormula(name="new", formula="max(a, 1)")] * sometimes()
    if sometimes():
        form.model, form.registered, form.formulas = "registered", "wing", []
    if sometimes():
        form.limits = [FormLimit(quantity="g", value="1"), FormLimit(quantity="h", value="R")]
    form.description = "d" * sometimes()

    text = written(base, form)
    origins = {rows: {"__all__": {"origin"}} for rows in ("inputs", "correlations", "formulas")}
    assert form_of(text).model_dump(exclude=origins) == form.model_dump(exclude=origins)
    before, after = (parse_document(each).data or {} for each in (base, text))
    for key in ("seed", "derived"):
        assert after.get(key) == before.get(key)
    assert after.get("steps", {}).get("doe") == before.get("steps", {}).get("doe")
    for comment in ("# Heading", "# Before the", "# The end", "# only a", "# JSON", "# none yet"):
        assert (comment in text) == (comment in base)


@pytest.mark.parametrize("name", examples.descriptions())
def test_every_example_is_kept_to_the_letter(name):
    text = (examples.FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    try:
        form = form_of(text)
    except TextOnly as reason:
        assert "anchor" in str(reason)
        assert "&" in text
        return
    form.inputs.append(FormInput(name="added", fields={"value": "1"}))
    lines = written(text, form).splitlines()
    added = [line for line in lines if line not in text.splitlines()]
    assert [line.strip() for line in added] in (["added: 1"], ["inputs:", "added: 1"])
    assert [line for line in lines if line not in added] == text.splitlines()


@pytest.mark.parametrize(
    "text",
    [
        "inputs: {a: &n 1, b: *n}",
        "seed: &n 1\nmodel: {formula: {g: *n}}",
        "inputs: {a: {<<: {value: 1}}}",
        "inputs: [a]",
        "inputs: {a: [1]}",
        "correlation: [[a, b]]",
        "model: {formula: {g: a}, surrogate: s.json}",
        "a,b\n1,2",
        r'{"inputs": {"a": {"value": 1, "unit": "\ud83d\ude00"}}}',
        "inputs: {" + ", ".join(f"x{n}: 1" for n in range(201)) + "}",
    ],
)
def test_what_the_form_cannot_show_is_left_to_the_text(text):
    with pytest.raises(TextOnly):
        form_of(text)
