"""The outlet's temperature as a curve."""

from pathlib import Path

import numpy as np
import pytest

from uq_service.aero.bleed_air.model import BleedAir
from uq_service.aero.bleed_air.parameters import Parameters, Resolution
from uq_service.aero.bleed_air.transient import history
from uq_service.curves import Axis
from uq_service.errors import InputError
from uq_service.study.loader import load_study

STUDY = Path(__file__).parents[2] / "experiments" / "bleed_air_warm_up.yaml"


def test_the_history_follows_a_fine_run_and_changes_no_other_output():
    t = np.array([*np.linspace(0, 300, 301), 1e5])
    x = np.array([[600.0], [760.0], [5.0]])
    y = BleedAir(["T0"], history=Axis("t", t))(x)
    assert np.array_equal(y[:, :5], BleedAir(["T0"])(x), equal_nan=True)
    assert (y[0, 5], y[0, -1]) == (255, y[0, 0])
    assert y[1, 4] == 1 and np.isfinite(y[1]).all() and np.isnan(y[2]).all()
    fine = history(Parameters(), Resolution(steps=200))
    exact = np.interp(t, [now.time for now in fine], [now.T_out for now in fine])
    assert y[0, 5:] == pytest.approx(exact, abs=1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"axes.t.unit": "min"}, "Give the axis in s"),
        ({"axes.t.from": -1}, "Start the axis at 0"),
        ({"model.options.history": "time"}, "'time' is not an axis"),
    ],
)
def test_a_wrong_axis_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_study(STUDY, overrides=overrides)


def test_the_study_starts_from_ambient_and_ends_ruled_by_the_inlet(run):
    steps = {
        "band": {"method": "monte_carlo", "size": 200},
        "phases": {"method": "sobol", "size": 32},
    }
    band, phases = run(STUDY, overrides={"steps": steps})["steps"].values()
    assert band["statistics"]["T_history"]["mean"][0] == pytest.approx(258, abs=4 * 0.62)
    along = phases["along"]["T_history"]
    assert along["T0"]["total"][0] == 0 and along["T0"]["total"][-1] > 0.8
