import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uq_service.exhibits.along import curve_panel, traces
from uq_service.exhibits.figures import draw
from uq_service.exhibits.kinds import Chart, Layer
from uq_service.exhibits.plain import described
from uq_service.report.run_folder import RunFolder


def test_a_long_curve_is_thinned_without_losing_a_spike_or_a_gap():
    x = np.linspace(0, 1, 10_001)
    y = np.sin(40 * x)
    y[[1234, 9999]], y[5000:5200] = (7, -9), np.nan
    layers = [Layer("band", x, low=y - 1, high=y + 1), *traces(x, [y], "runs")]
    band, trace = curve_panel(layers, "t", "y").layers
    assert len(band.x) < 1_500 and len(trace.x) < 700
    assert (np.nanmax(trace.y), np.nanmin(band.low)) == (7, -10)
    assert np.isnan(trace.y).any() and (trace.x[0], trace.x[-1]) == (0, 1)
    assert np.array_equal(trace.y, y[np.searchsorted(x, trace.x)], equal_nan=True)


def test_a_spectrum_gets_a_log_axis_and_many_runs_one_legend_entry():
    for x, scale in ((np.geomspace(1, 1e4, 50), "log"), (np.linspace(1, 1e4, 50), "linear")):
        layers = [Layer("band", x, label="90%", low=x, high=3 * x), *traces(x, [x, 2 * x], "runs")]
        (axes,) = draw(described(Chart("", [curve_panel(layers, "f", "y")]))).axes
        assert axes.get_xscale() == scale
        assert [text.get_text() for text in axes.get_legend().texts] == ["90%", "runs"]


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(max_size=3),
        lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=12,
    )
)
def test_a_result_file_is_indented_json_with_each_curve_on_one_line(tmp_path_factory, value):
    folder, curve = RunFolder(tmp_path_factory.mktemp("run")), [[0.5, None]] * 50
    folder.write("result.json", {"value": value, "curve": curve})
    expected = json.dumps({"format": 1, "value": value, "curve": "here"}, indent=2)
    text = (folder.path / "result.json").read_text(encoding="utf-8")
    assert text == expected.replace('"here"', json.dumps(curve)) + "\n"
