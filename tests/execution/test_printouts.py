"""Columns of tables that stand among other text, and values over time."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_service.models.command_outputs import Results
from uq_service.models.host import RunFailed
from uq_service.study.model_kinds._command_output import CommandOutput

BLOCKS = """
 displacements (vx,vy,vz) for set TIP and time  0.5000000E+00

         7  1.0E-03 -2.0E+00  0.0E+00
         8  1.0E-03 -3.0E+00  0.0E+00

 total force (fx,fy,fz) for set ROOT and time  0.5000000E+00

            1.0E+01  2.0E+01-3.0E+01

 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

         7  2.0E-03 -4.0E+00  0.0E+00
         8  2.0E-03 -9.0E+00  0.0E+00

 total force (fx,fy,fz) for set ROOT and time  0.1000000E+01

            2.0E+01  4.0E+01-6.0E+01
"""
STEPS = "Load step 1\ntime u\n0 1\n1 2\n\nLoad step 2\ntime u\n2 3\n3 4\n\nAll done now\n"
TIMED = r"displacements .* time +(\S+)"
LOG = "Solver 2.1 starts\n\n time u v\n 0 1 5\n 1 2 6\n"
ANY_TIP = {"block": "for set TIP", "column": 3}
#: As ngspice prints a table that is too wide for the page.
WIDE = """Transient Analysis
Index time v(a)
0 0.0 1
1 0.5 2

Transient Analysis
Index time v(b)
0 0.0 7
1 0.5 8
"""
ABAQUS = """      N O D E   O U T P U T

   THE FOLLOWING TABLE IS PRINTED FOR ALL NODES

       NODE FOOT-  U1          U2          U3
            NOTE

         2      1.0E-3     -2.0E-2     0.000
         3      2.0E-3     -5.0E-2     0.000

 MAXIMUM        2.0E-3     -2.0E-2     0.000
 AT NODE            3           2          2
"""


def read(text, **entries):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stdout.txt").write_bytes(text.encode())
        results = Results(Path(folder))
        return results.read(CommandOutput.read(entries).reading("y")), results.remarks


@pytest.mark.parametrize(
    ("text", "entries", "value", "lines"),
    [
        (BLOCKS, {"block": "displacements", "column": "vy"}, -9, [14]),
        (BLOCKS, {"block": "displacements", "column": 3, "take": "max_abs"}, 9, [14]),
        (BLOCKS, {"block": "displacements", "column": "vy", "row": 7, "take": "min"}, -4, [13]),
        (BLOCKS, {"block": TIMED, "column": "vy", "row": 8, "at": 0.75}, -6, [5, 14]),
        (BLOCKS, {"block": TIMED, "column": "vy", "row": 7, "take": "integral"}, -1.5, [4, 13]),
        (BLOCKS, {"block": r"total force.* 0\.5", "column": "fz"}, -30, [9]),
        (BLOCKS[:210], {"column": "vy"}, -3, [5]),
        (STEPS, {"block": "step 1", "column": "u"}, 2, [4]),
        (STEPS, {"column": "u", "take": "time_mean"}, 2.5, [3, 4, 8, 9]),
        (LOG + "\n node a b\n 0 7 8\n\nDone\n", {"column": "u"}, 2, [5]),
        (LOG + "\nInertia\n 40 0 0 0\n 0 50 0 0\n", {"column": "u"}, 2, [5]),
        (WIDE, {"block": "Transient", "column": "v(b)"}, 8, [9]),
        (ABAQUS, {"block": "NOTE", "column": 3, "take": "min"}, -0.05, [9]),
        ("At t=1 s\n7 1 2\n\nAt t=2 s\n7 3 4\n", {"block": "At t", "column": 3}, 4, [5]),
        ("Load step 2\n7 1 5\n8 3 6\n", {"block": "Load", "column": 2}, 3, [3]),
        (LOG + " 2 ***** 7\n\nIt ended\n", {"column": "u", "take": "max"}, np.nan, [6]),
        ("Run 4\n| t | T (K) |\n|--|--|\n| 0 | 3 |\n| 1 | 4 |\nBye\n", {"column": "T"}, 4, [5]),
        ("0 1\n1 1\n1 5\n3 5\n", {"column": 2, "along": 1, "take": "integral"}, 11, [1, 2, 3, 4]),
        ("time,u\n0,1\n1,1\n1,5\n3,5\n", {"column": "u", "at": 1}, 5, [4]),
        ("time a time b\n0 0 0 0\n1 1 4 8\n", {"column": "b", "at": 1}, 2, [2, 3]),
        ("time V(OUT)\n0 3\n", {"column": "v(out)"}, 3, [2]),
        ("a\nT = -7\nT = 5\n", {"pattern": "T =", "take": "max_abs"}, 7, [2]),
        ("set TIP\n\n 21 4.5\n", {"pattern": r"TIP\s+21 (\S+)"}, 4.5, [3]),
    ],
)
def test_a_value_and_the_lines_that_it_is_from(text, entries, value, lines):
    found, remarks = read(text, **entries)
    np.testing.assert_equal((found.value, list(found.lines), remarks), (value, lines, []))


@pytest.mark.parametrize(
    ("text", "entries", "message"),
    [
        (
            "time v(out)\n0 3\n",
            {"column": "v(in)"},
            r"no column 'v\(in\)'. Choose from: time, v\(o",
        ),
        ("time,P (MW)\n0,3\n", {"column": "P (mW)"}, "no column"),
        ("time,1,2\n0,5,6\n", {"column": 3}, "names that are numbers"),
        ("0 1\n1 2\n", {"column": "u"}, "give a number from 1"),
        (BLOCKS, {"column": "vy"}, "line 13: a second table"),
        (BLOCKS, {"column": 3}, "title as `block`"),
        (BLOCKS, {"block": "stresses", "column": 3}, "no line matches"),
        (BLOCKS, {"block": "for set", "column": 3}, "other columns"),
        (BLOCKS, {"block": "displ", "column": 5}, "count from 1 to 4"),
        (BLOCKS, {"block": "displ", "column": "vy", "row": 9}, "no row starts with 9"),
        (BLOCKS, {"block": TIMED, "column": "vy", "at": 1}, "Choose among them with `row`"),
        ("strains\n" + BLOCKS, {"block": "strains", "column": 3}, "no table follows"),
        ("Go on\n\ntime u v\n0 9.0-8.0\n1 2 3\n\ntime u v\n2 1 1\n", {"column": "u"}, "2 cells"),
        (LOG + " 2 3", {"column": "u"}, "line 6: .* no whole row"),
        (LOG + "step was cut by half\n 2 3 7\n", {"column": "u"}, "may or may not belong"),
        (LOG + "step was cut\n 2 3 7\n", {"column": "u"}, "may or may not belong"),
        (LOG + "step was cut by half\n 0.5 3 7\n", {"column": "u"}, "may or may not belong"),
        (LOG + "\n 2 3 7 converged\n", {"column": "u"}, "line 7: .*may or may not belong"),
        (LOG + "cut\n 2 3 7 *\n 3 4 8 *\n", {"column": "u"}, "line 7: .*may or may not belong"),
        (LOG + "backflow\n9 faces\n4 cells\n 2 3 7\n", {"column": "u"}, "line 9: .*may or may"),
        (WIDE, {"block": "Transient", "column": 3}, "line 8: .*other columns"),
        (BLOCKS.replace("displacements (v", "forces (f", 1), ANY_TIP, "other columns"),
        (ABAQUS, {"column": "U2"}, "give a number from 1"),
        (STEPS.replace("Load step 2", "Outlet"), {"block": "step", "column": "u"}, "may or may"),
        (LOG, {"column": "u", "at": 1.5}, "run from 0 to 1"),
        ("T,u\n0,1\n1,2\n", {"column": "u", "take": "integral"}, "Name one as `along`"),
        ("time,u\n0,1\n2,2\n1,2\n", {"column": "u", "take": "integral"}, "line 4: the time falls"),
    ],
)
def test_what_is_in_doubt_is_refused(text, entries, message):
    with pytest.raises(RunFailed, match=message):
        read(text, **entries)


@pytest.mark.parametrize(
    ("text", "uneven"),
    [
        ("time u\n0 0\n1 4\n4 4\n", True),
        ("Zeit u\n0 0\n0.1 4\n0.4 4\n", True),
        ("time u\n0 0\n0.333 4\n0.667 4\n", False),
        ("node u\n1 0\n2 4\n9 4\n", False),
    ],
)
def test_a_mean_of_uneven_rows_is_remarked_on(text, uneven):
    found, remarks = read(text, column="u", take="mean")
    assert found.value == pytest.approx(8 / 3)
    assert ["time_mean" in remark for remark in remarks] == [True] * uneven


@settings(max_examples=60)
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=30),
    st.integers(1, 9),
    st.sampled_from(["", "\f", "\nPage {} of the run\n", "\f\n1  JOB ONE  PAGE {}\n"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([{}, {"block": "History"}]),
)
def test_pages_change_no_value(values, length, banner, end, block):
    text = "Solver 2.1\n3 nodes were read\n\nHistory\n"
    for row, value in enumerate(values):
        if row % length == 0:
            text += banner.format(row) * (row > 0) + "Index time v(a,b)\n-----------\n"
        text += f"{row} {row**2 / 8} {value!r}\n"
    text = (text + "\nTotal time = 3.1\n").replace("\n", end)
    found, _ = read(text, column="v(a,b)", take="integral", **block)
    assert found.value == np.trapezoid(values, np.arange(len(values)) ** 2 / 8)
