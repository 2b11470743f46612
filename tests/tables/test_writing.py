import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_service.tables import parse_table
from uq_service.tables.writing import csv_bytes

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\n=1", '"=1']


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_cell_starts_a_formula_whatever_separator_the_spreadsheet_uses(separator):
    text = csv_bytes({"n": range(len(FORMULAS)), "=head": FORMULAS}).decode()
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip(" ").startswith(tuple("=+-@\t"))]


def test_negative_numbers_stay_numbers():
    data = csv_bytes({"a": np.array([-1.5, -1e-300]), "b": [np.float64(-2), None], "c": [-3, "-4"]})
    assert data == b"a,b,c\n-1.5,-2.0,-3\n-1e-300,,-4\n"


words = st.text("ab é=+-@';,\"|\t\n#", min_size=1, max_size=8).map(str.strip).filter(bool)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), words), min_size=1))
def test_what_is_written_is_read_back_exactly(rows):
    numbers, texts = map(list, zip(*rows, strict=True))
    table = parse_table(csv_bytes({"-x": np.array(numbers), "text": texts}), "t.csv")
    assert table.numbers("-x").tolist() == numbers
    assert table.text("text") == texts
