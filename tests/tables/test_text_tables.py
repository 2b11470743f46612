"""Files as people save them give the clean file's values, or a message that says where."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_service.errors import InputError
from uq_service.tables import TableFormat, decode_text, parse_number, parse_table, read_table

CLEAN = "load,span,sag\n1500.5,2,-0.25\n2000,3.5,0.001\n12000.25,4,1.234\n"
VALUES = {"load": [1500.5, 2000, 12000.25], "span": [2, 3.5, 4], "sag": [-0.25, 0.001, 1.234]}
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")

SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"{HEADER}\nN,µm,°C\n{BODY}".encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1500", "1.500").replace("\n2000", "\n2.000"),
    "thousands spaces": GERMAN.replace("12000", "12\xa0000"),
    "thousands commas": CLEAN.replace("1500.5", '"1,500.5"').replace("\n2000", '\n"2,000"'),
    "spaces": "  " + SPACED.replace("\n", "\n  "),
    "lined up with tabs": CLEAN.replace(",", "\t").replace("\n2000", "\n2000\t"),
    "spaces and units": SPACED.replace("load", "load (N)").replace("sag", "sag [mm]"),
    "spaces and a row of units": SPACED.replace("sag", "sag\n[N] [m] [mm]"),
    "numpy header": "# made by a script\n# " + SPACED,
    "comments": f'# a "note, here\n{CLEAN}# the end\n',
    "title": "Beam tests, series 2\n\n" + CLEAN,
    "padded title": "Beam tests,,\n,,\n" + CLEAN,
    "title with commas": "Beams, series 2, March\n" + GERMAN,
    "settings": "Runs,3\nDate,2024-03-01\n\n" + CLEAN,
    "groups": "inputs,,outputs\n" + CLEAN,
    "units": f"{HEADER}\nkN,m,kg/m^3\n{BODY}",
    "bracketed units": f"{HEADER}\n[furlong],[-],\n{BODY}",
    "rule": SPACED.replace("sag", "sag\n----  ----  ---"),
    "markdown": "|load|span|sag|\n|---|---|---|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.split()),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n   \n"),
    "repeated header": CLEAN.replace("\n2000", f"\n{HEADER}\n2000"),
    "case and spaces": " LOAD , Span ,S_A G\n" + BODY.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.split()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "index column": f",{HEADER}\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split())),
    "declared separator": "sep=;\n" + GERMAN,
    "fortran": CLEAN.replace("1500.5", "1.5005D+03").replace("0.001", ".1d-2"),
    "typographic minus": CLEAN.replace("-", "−"),
    "totals": CLEAN.replace("\n", ",a\n") + "15500.75,9.5,0.985,Total\n",
}


def parse(content, expect=(), **options):
    data = content if isinstance(content, bytes) else content.encode()
    return parse_table(data, "t.csv", expect=expect, format=TableFormat(**options))


@pytest.mark.parametrize("expect", [(), tuple(VALUES)], ids=["unaided", "expected"])
@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_values(form, expect):
    table = parse(SAME[form], expect)
    assert {name: table.numbers(name).tolist() for name in VALUES} == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,x\n4,5\n", r"line 4: column 2 \('b'\): 'x' is not a number"),
        ("a,b\n1,\n3,4\n", r"line 2: column 2 .*empty"),
        ("a,b\n1,2\n3,1_0\n", "'1_0' is not a number"),
        ("a,b\n1,2\n3,100-200\n", "not a number"),
        ("a,b\n1,2\n3,10²\n", "not a number"),
        ("a,b\n1,2\n3,1e999\n", "not a number"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: column 3: this row has 3 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "line 3: column 3"),
        ('a,b\n1,"1,234"\n2,"2,500"\n', "line 2: column 2 .*could be 1.234 or 1234"),
        ("a;b\n1;1.234\n2;2.500\n", "could be 1.234 or 1234"),
        ("a;b\n1,5;1.234\n2;2\n", "could be 1.234 or 1234"),
        ("a;b\n03.2024;10.000\n04.2024;12.000\n", "could be 10.000 or 10000"),
        ("b\n1,5\n2,5\n", "line 1: this line has 1 names"),
        ('a,b,c\n1,2,"open\n3,4,x\n', "line 2: a quoted cell"),
        ("a,b,b\n1,2,3\n", "columns 2 and 3 could each be 'b'"),
        ("a,c\n1,2\n", "no column 'b'"),
        ("a,b\n", "no rows"),
        (" \n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe\x81 and so on", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
    ],
)
def test_what_is_wrong_or_doubtful_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        parse(content).numbers("b")


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("comma", 1.234)])
def test_the_decimal_option_settles_a_doubt(decimal, value):
    assert parse("a\tb\n1\t1,234\n", decimal=decimal).numbers("b")[0] == value


def test_names_that_differ_only_in_case_stay_apart():
    table = parse("d,D\n1,2\n", ["D", "d"])
    assert (table.numbers("D")[0], table.numbers("d")[0]) == (2, 1)
    assert "D" not in parse("d,y\n1,2\n", ["D", "d"])


@pytest.mark.parametrize(
    ("name", "header"), [("s (MPa)", "s [N/mm2]"), ("s(MPa)", "s(N/mm2)"), ("T [K]", "T (Kelvin)")]
)
def test_a_unit_that_is_written_otherwise_is_read_with_a_warning(name, header):
    table = parse_table(f"x;{header}\n1;7\n".encode(), "a.csv", expect=(name,))
    assert table.numbers(name).tolist() == [7] and table.unit(name) in header
    assert table.warnings == [
        f"Column '{header}' of a.csv is read as '{name}'; nothing was converted."
    ]


def test_brackets_choose_among_columns_and_a_subscript_is_no_unit():
    table = parse_table(b"T [C];T [K];v(out);u[1]\n1;2;3;4\n", "a.csv")
    assert table.numbers("T (K)").tolist() == [2] and not table.warnings
    assert "v(in)" not in table and "u[2]" not in table


def test_a_file_without_a_header_keeps_its_first_row():
    content = "800\t0\t0.3\n1000\t1.5\t0.2\n"
    table = parse(content)
    assert table.names == ("x1", "x2", "x3")
    assert [table.numbers(name)[0] for name in table.names] == [800, 0, 0.3]
    assert parse(content, columns=("f", "a", "c")).numbers("f").tolist() == [800, 1000]


@pytest.mark.parametrize("mark", ["", "NaN", "-nan(ind)", "********", "#N/A", "#DIV/0!", "inf"])
def test_a_failed_first_run_is_neither_a_header_nor_a_comment(mark):
    table = parse(f"y,x\n{mark},1\n5,2\n6,3\n")
    np.testing.assert_array_equal(table.numbers("y", missing=True), [np.nan, 5, 6])


def test_a_header_is_found_whatever_its_names_and_its_title_say():
    assert parse("x,error\n1,2\n3,4\n").numbers("error").tolist() == [2, 4]
    assert parse("Values of y against x\nx y\n1 2\n", ["x", "y"]).numbers("y").tolist() == [2]


def test_rows_that_look_like_units_or_totals_are_kept_when_they_are_data():
    table = parse("from,to,rate\nA,K,m\nK,A,2\nA,B,3\n", ["from", "to", "rate"])
    values, formulas = table.numbers_or_text("rate")
    assert formulas == {0: "m"} and values[1:].tolist() == [2, 3]
    table = parse("state,reward\ngood,3\nbad,1\naverage,2\n", ["state", "reward"])
    assert table.text("state") == ["good", "bad", "average"]
    assert len(parse("case,x\nmin,1\nnominal,2\nmax,3\n")) == 3


def test_a_guessed_code_page_is_said_and_can_be_corrected():
    data = "name,n\nТу,1\n".encode("cp1251")
    assert "Windows-1252" in parse(data).warnings[0]
    table = parse(data, encoding="cp1251")
    assert table.text("name") == ["Ту"] and not table.warnings
    assert decode_text("é ".encode() + b"\xe9", "f") == "é é"


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-03", "2024/4"),
        ("Mar 2024", "April 2024"),
        ("03/2024", "4.2024"),
        ("Mar-24", "Apr-24"),
        ("März 2024", "avril 2024"),
        ("202403", "2024M04"),
        ("2024-03-01T00:00:00", "2024-04-30 12:00"),
        ("01/03/2024", "01/04/2024"),
        ("3/1/2024", "4/1/2024"),
        ("31.03.2024", "02.04.2024"),
        ("1 Mar 2024", "Apr 30th, 2024"),
        ("45352", "45383.5"),
    ],
)
def test_months_as_people_write_them(cells):
    table = parse("month;n\n" + "".join(f"{cell};1\n" for cell in cells))
    assert table.months("month").astype(str).tolist() == ["2024-03", "2024-04"]


@pytest.mark.parametrize("cell", ["03/04/2024", "2024-13", "24-Mar", "2024.1", "March", "2024"])
def test_a_doubtful_month_is_refused(cell):
    with pytest.raises(InputError, match="line 2: column 1"):
        parse(f"month,n\n{cell},1\n").months("month")


def test_one_number_as_a_solver_prints_it():
    assert parse_number(" 1.5D+03") == 1500
    assert parse_number("0.15-102") == 0.15e-102
    assert np.isnan([parse_number("NaN"), parse_number("********")]).all()
    with pytest.raises(ValueError, match="not a number"):
        parse_number("1,500")


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: "a\n" + "1\n" * 2_001_000, "2,000,000 rows"),
        (lambda: "a," * 17_000 + "b\n" + "1," * 17_000 + "1\n", "16,384 columns"),
        (lambda: "a,b\n" + "1" * 3_000_000, "characters in a line"),
    ],
)
def test_limits(content, limit):
    with pytest.raises(InputError, match=limit):
        parse(content())


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="512 MB"):
        read_table(tmp_path / "huge.csv")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text('ab12.,;\t |"#-\n[]', max_size=40), st.sampled_from([(), ("a", "b")]))
def test_any_text_gives_whole_columns_or_an_input_error(text, expect):
    try:
        table = parse(text, expect)
        for name in table.names:
            assert len(table.numbers_or_text(name, missing=True)[0]) == len(table) > 0
    except InputError as error:
        assert error.file == "t.csv"
