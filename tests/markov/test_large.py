from math import expm1

import numpy as np
import pytest
from support.chains import solved, study, sweep, tandem_queue

from uq_service.errors import RunError
from uq_service.tables import write_csv


def near(expected, rel=1e-11):
    return pytest.approx(expected, rel=rel, abs=0)


def independent_units(count, lam, mu):
    """A state's bits say which units are down."""
    bits = [1 << unit for unit in range(count)]
    return [(s, s ^ bit, mu if s & bit else lam) for s in range(1 << count) for bit in bits]


@pytest.mark.parametrize(("capacity", "storm"), [(5, 5.679249959967679), (31, 31.81500388515128)])
def test_the_tandem_queue_from_tables(run, tmp_path, capacity, storm):
    transitions, jobs = tandem_queue(capacity)
    columns = zip(("from", "to", "rate"), zip(*transitions, strict=True), strict=True)
    write_csv(tmp_path / "queue.csv", dict(columns))
    write_csv(tmp_path / "jobs.csv", {"state": list(jobs), "reward": list(jobs.values())})
    measures = {"jobs": {"reward": str(tmp_path / "jobs.csv")}}
    step = run(study(str(tmp_path / "queue.csv"), measures, start="s0_1_0"))["steps"]["s"]
    assert step["rows"][0]["outputs"]["jobs"] == near(storm, 1e-13)
    assert step["warnings"] == []


def test_a_long_stiff_ladder():
    ladder = [t for s in range(999) for t in [(s, s + 1, "up"), (s + 1, s, 1e-3)]]
    measures = {"p": {"probability_in": 990}, "T": {"mean_time_to": 999}}
    result = sweep(ladder, measures, {"up": 1e3}, derivatives=["up"])
    assert result.outputs["p"][0] == near(1e-54 * (1 - 1e-6))
    ratio = 1e-6
    assert result.outputs["T"][0] == near((999 - ratio / (1 - ratio)) / (1e3 - 1e-3))
    assert result.elasticities["p"]["up"][0] == near(-9 + ratio / (1 - ratio), 1e-9)


def test_two_groups_of_states_that_barely_meet():
    """Iteration would seem to have converged here long before it has."""
    ring = [
        (f"{side}{s}", f"{side}{(s + step) % 150}", 1e3)
        for side in "ab"
        for s in range(150)
        for step in (1, 7, 41)
    ]
    chain = [*ring, ("a0", "b0", 1e-12), ("b0", "a0", 3e-12)]
    assert solved(chain, {"p": {"probability_in": "b9"}})[0]["p"] == near(0.25 / 150)


def test_twelve_independent_units_in_the_long_run_and_over_time():
    measures = {f"t{t}": {"probability_in": 4095, "at": t} for t in (1, 10**7)}
    measures |= {
        "all": {"probability_in": 4095},
        "D": {"time_in": list(range(1, 4096, 2)), "by": 1e7},
    }
    values, _ = solved(independent_units(12, 1e-3, 1), measures)
    down = 1e-3 / 1.001
    expected = [(-down * expm1(-1.001)) ** 12, down**12, down**12, down * (1e7 - 1 / 1.001)]
    assert list(values.values()) == near(expected, 1e-10)


def test_a_course_that_would_take_hours_is_refused_at_once():
    line = [(state, state + 1, rate) for state, rate in enumerate(np.geomspace(1e-9, 1e3, 3000))]
    with pytest.raises(RunError, match="would take too long"):
        solved(line, {"p": {"probability_in": 1, "at": 1e9}})
