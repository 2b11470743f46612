"""Numbers in a deck, read back as a solver would."""

import json
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.simulators import script, write

from uq_service.models.command_template import Template

FINITE = st.floats(-1e300, 1e300)


def filled(text, value):
    return Template(text, ["x"]).fill({"x": value})


def as_nastran_reads(field):
    mantissa, exponent = re.fullmatch(r" *(-?\d*\.\d*)([-+]\d+)?", field).groups()
    return float(f"{mantissa}e{exponent or 0}")


@given(FINITE)
@example(8.312345678901234e-09)
@example(-0.00012345678901234567)
@example(-1.2345678901234567e-100)
def test_a_plain_placeholder_fits_20_characters(value):
    text = filled("{{x}}", value)
    assert len(text) <= 20 and len(filled("{{x:+}}", value)) <= 20
    assert json.loads(text) == pytest.approx(value, rel=5e-13, abs=0)
    if len(repr(value)) <= 20:
        assert text == repr(value)
    assert float(filled("{{x:.17g}}", value)) == value


@given(FINITE, st.sampled_from([8, 16]))
def test_no_usual_format_of_that_width_is_closer_than_a_nastran_field(value, width):
    field = filled(f"{{{{x:nastran{width}}}}}", value)
    assert len(field) == width
    rivals = [f"{value:#.{places}{style}}" for places in range(width) for style in "ef"]
    best = min(abs(float(text) - value) for text in rivals if len(re.sub("e", "", text)) <= width)
    assert abs(as_nastran_reads(field) - value) <= best


@pytest.mark.parametrize(
    ("value", "field"),
    [
        (7.851234e-9, "7.8512-9"),
        (1.234567e-10, ".12346-9"),
        (-0.0987654, "-.098765"),
        (210000.0, " 210000."),
        (2.1e11, "  2.1+11"),
        (12345678.0, "1.2346+7"),
        (9999999.7, "    1.+7"),
        (0.0, "      0."),
    ],
)
def test_small_fields(value, field):
    assert filled("{{x:nastran8}}", value) == field


@pytest.mark.parametrize(
    ("deck", "form", "said"),
    [
        ("a.inp", "", None),
        ("a.inp", ":.12e", None),
        ("a.bdf", ":nastran16", None),
        ("a.bdf", ":nastran8", "as few as 5 digits"),
        ("a.txt", ":.6f", "as few as 0 digits"),
        ("a.inp", ":.16e", "CalculiX and Abaqus read 20"),
        ("a.bdf", "", "nastran8 or nastran16"),
    ],
)
def test_only_a_format_that_does_harm_draws_advice(tmp_path, build, deck, form, said):
    script(tmp_path / "solver", "")
    write(tmp_path / deck, f"{{{{rho{form}}}}}")
    inputs = {"rho": {"distribution": "lognormal", "mean": 7.85e-9, "cov": 0.02}}
    model = build({"command": ["./solver"], "templates": [deck], "outputs": ["y"]}, inputs)
    assert [said in text for text in model.warnings] == ([True] if said else [])
