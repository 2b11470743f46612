import csv
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from scipy import stats

from uq_service.aero.engine.fleet.model import EngineFleet
from uq_service.aero.engine.fleet.simulation import simulate_fleet
from uq_service.aero.engine.life.flights import Draws, Flights
from uq_service.errors import InputError, RunError
from uq_service.execution.executor import Executor
from uq_service.study.builtins._engine import read_engine
from uq_service.study.loader import load_study

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
ENGINE_TEXT = (EXPERIMENTS / "engine_fleet" / "engine.yaml").read_text(encoding="utf-8")


def fleet_study(**options):
    step = {"method": "fleet_simulation", "engines": 6, "cycles": 24_000} | options
    return {"steps": {"fleet": step}}


def table(result, name):
    (path,) = Path(result["folder"]).glob(f"steps/fleet/{name}.csv")
    with path.open(encoding="utf-8-sig") as file:
        return path, list(csv.DictReader(file))


def test_the_assumed_engine_is_large_enough(engine):
    assert len(engine.parts) >= 12
    assert len(engine.mode_names) >= 20
    assert len({name.split(".")[1] for name in engine.mode_names}) == 6


def test_tables_agree_with_the_result_and_reliability_level_reads_the_records(run):
    result = run(fleet_study(engines=30, scenarios={"mild": None, "sandy": {"particles": 4e-4}}))
    step = result["steps"]["fleet"]
    sandy = step["scenarios"]["sandy"]
    assert step["assumed"]
    assert "assumed" in step["warnings"][0]
    visits = [row for row in table(result, "shop-visits")[1] if row["scenario"] == "sandy"]
    assert np.mean([float(row["cost"]) for row in visits]) == pytest.approx(sandy["cost_per_visit"])
    replaced = sum(int(row["hpc_blade_replaced"]) for row in visits)
    assert sum(sandy["spares"]["hpc_blade"]["demand"]) == pytest.approx(replaced)
    assert sandy["parts"]["hpc_blade"]["replacement_rate"] == pytest.approx(
        replaced / 60 / len(visits)
    )
    assert sum(cause["share"] for cause in sandy["causes"].values()) == pytest.approx(1)
    limited = [row for row in visits if row["cause"] == "operating_limit"]
    assert limited
    assert all(-1 < float(row["egt_margin_before"]) <= 0 for row in limited)
    assert all(float(row["egt_margin_after"]) > 0.59 * 42 for row in visits)
    margin = sandy["egt_margin"]
    assert margin["mean"][0] == pytest.approx(42, abs=2)
    assert margin["mean"][0] > margin["mean"][5] > margin["mean"][15] > 0

    records = str(table(result, "monthly-records")[0])
    rated = run({"steps": {"level": {"method": "reliability_level", "records": records}}})
    months = rated["steps"]["level"]["fleets"]["sandy"]["months"]
    assert len(months) == 120
    assert sum(month["takeoffs"] for month in months) == 30 * 24_000 / 2
    assert sum(month["engine_hours"] for month in months) == pytest.approx(
        30 * 24_000 * 1.4, rel=0.002
    )
    planned = ("life_limit", "operating_limit", "fixed_interval")
    removals = sum(row["cause"] not in planned for row in visits)
    assert sum(month["counts"]["removals"] for month in months) == removals


class Travelling(Executor):
    """Sends everything through pickles, and works backwards."""

    def map(self, task, shared, items, workload=None):
        assert workload.expected == len(items)
        task, shared = cloudpickle.loads(cloudpickle.dumps((task, shared)))
        return reversed(
            [cloudpickle.loads(cloudpickle.dumps(task(shared, i))) for i in items[::-1]]
        )


def test_results_do_not_depend_on_the_executor_or_on_other_scenarios(engine):
    size = {"engines": 5, "cycles": 20_000, "seed": 2}
    alone = simulate_fleet(engine, {"a": {}}, **size).scenarios["a"]
    scenarios = {"hot": {"temperature": 300}, "a": {}, "dearer": {"visit_cost": 190_000}}
    among = simulate_fleet(engine, scenarios, executor=Travelling(), **size).scenarios
    assert among["a"].estimates == alone.estimates
    # With common random numbers, a change of price alone is known without any scatter.
    change = among["dearer"].changes_from(alone)["cost_per_visit"]
    assert change.interval == pytest.approx((10_000, 10_000))
    other = simulate_fleet(engine, **size | {"seed": 3}).scenarios["baseline"]
    assert other.estimates != alone.estimates


def test_flights_have_the_operators_means_and_scatter(engine):
    draws = Draws.of(0, 0, 100_000)
    flights = Flights.of(dict(engine.operator) | {"derate": 0.02}, draws.normal, draws.uniform[0])
    time, particles = np.exp(flights.log_time), np.exp(flights.log_particles)
    samples = [flights.temperature, flights.altitude, flights.derate, time, particles]
    for sample, mean, std in zip(
        samples, [288.15, 250, 0.02, 1.4, 5e-5], [8, 250, 0.02 / 3**0.5, 0.42, 7.5e-5], strict=True
    ):
        assert abs(sample.mean() - mean) < 4 * std / 100_000**0.5
        assert sample.std() == pytest.approx(std, rel=0.05)


def test_the_fleet_model_is_the_same_simulation_and_a_plain_function(engine):
    model = EngineFleet(engine, ["derate"], engines=4, cycles=20_000, seed=9)
    x = np.array([[0.05], [0.5], [0.15], [0.05]])
    y = cloudpickle.loads(cloudpickle.dumps(model))(x)
    fleet = simulate_fleet(engine, {"a": {"derate": 0.05}}, engines=4, cycles=20_000, seed=9)
    assert y[0, 0] == y[3, 0] == fleet.scenarios["a"].estimates["cost_per_flight_hour"].value
    assert np.isnan(y).any(axis=1).tolist() == [False, True, False, False]
    assert model.remarks(x, y)["derate is outside its range, 0 to 0.3"] == 1


def test_the_step_takes_its_defaults_from_the_studys_fleet_model(run):
    options = {"cycles": 12_000, "settings": {"derate": 0.2}}
    model = {
        "inputs": {"temperature": 300},
        "model": {"builtin": "engine_fleet", "options": options},
    }
    step = run(fleet_study(cycles=None) | model)["steps"]["fleet"]
    assert step["cycles"] == 12_000
    assert step["scenarios"]["baseline"]["settings"] == {"derate": 0.2, "temperature": 300}


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"cycles": 500}, "shop visits are few"),
        ({"cycles": 3000}, "time on wing is a lower bound"),
        ({"settings": {"temperature": 325}}, "edge of the envelope"),
        ({"causes": [], "settings": {"particles": 1e-3}}, "wear beyond the envelope"),
        ({"causes": [], "settings": {"particles": 5e-3}}, "hotter than its material's data"),
        ({"settings": {"particles": 3e-3}}, "wear is too fast"),
    ],
)
def test_what_is_doubtful_is_a_warning(run, options, warning):
    warnings = run(fleet_study(**{"engines": 3, "cycles": 6000} | options))["steps"]["fleet"][
        "warnings"
    ]
    assert any(warning in each for each in warnings), warnings
    assert not any("Null because" in each for each in warnings)


def test_long_flights_oxidise_more_or_else_the_file_is_doubted(engine, entries):
    flights = {"short": {"flight_time": 0.5}, "long": {"flight_time": 8, "cycles_per_year": 500}}
    size = {"engines": 2, "cycles": 200, "causes": []}
    found = simulate_fleet(engine, flights, **size)
    short, long = (each.severity["hpt_vane.oxidation"].value for each in found.scenarios.values())
    assert long / short == pytest.approx((8 / 0.5) ** 0.5, rel=0.02)
    assert "hot time" not in str(found)
    del entries["parts"]["hpt_vane"]["oxidation"]["time_exponent"]
    del entries["parts"]["lpt_blade"]["creep"]["time_exponent"]
    found = simulate_fleet(engine.read(entries), flights, **size)
    assert "hpt_vane.oxidation and lpt_blade.creep ignores hot time" in str(found)


def test_a_plain_life_is_fitted_to_removals_and_survivors(tmp_path):
    hours = np.minimum(9000 * np.random.default_rng(0).weibull(1.8, 60), 10_000)
    rows = [f"{each},{int(each < 10_000)}" for each in hours]
    (tmp_path / "removals.csv").write_text("\n".join(["hours,removed", *rows]))
    life = "{unit: hours, failure: {data: removals.csv, column: hours, failed: removed}}"
    pump = f"\nparts:\n  pump: {{module: fan, price: 9000, life: {life}}}\n"
    (tmp_path / "mine.yaml").write_text(ENGINE_TEXT.replace("\nparts:\n", pump), encoding="utf-8")
    found = read_engine(tmp_path / "mine.yaml").parts["pump"].life
    seen = stats.CensoredData.right_censored(hours, hours >= 10_000)
    shape, _, scale = stats.weibull_min.fit(seen, 2, floc=0, scale=9000)
    assert (found.shape, found.failure) == pytest.approx((shape, scale), rel=1e-3)


@pytest.mark.parametrize("header", ["hours", "age (h)", "Flight_Hours"])
def test_lives_in_hours_are_not_taken_for_cycles(tmp_path, header):
    (tmp_path / "removals.csv").write_text(f"{header}\n900\n1200\n1700\n2100\n2300\n3000")

    def read(mode):
        pump = f"\nparts:\n  pump: {{module: fan, gas: T2, price: 9, {mode}}}\n"
        (tmp_path / "my.yaml").write_text(ENGINE_TEXT.replace("\nparts:\n", pump), encoding="utf-8")
        return read_engine(tmp_path / "my.yaml")

    with pytest.raises(InputError, match="data are in hours, but the life counts cycles"):
        read("life: {unit: cycles, failure: {data: removals.csv}}")
    found = read("erosion: {velocity_exponent: 2, failure: {data: removals.csv}}")
    assert "For pump.erosion, the data are in hours" in str(found.warnings)


def test_an_engine_that_lives_in_the_shop_ends_the_run(engine):
    with pytest.raises(RunError, match=r"scenario 'storm'.*more than 1,000 shop visits"):
        simulate_fleet(engine, {"storm": {"particles": 0.5}}, engines=2)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            fleet_study(scenarios={"a": {"derat": 0.1}}),
            r"scenarios.a.derat: .*Did you mean 'derate'",
        ),
        (fleet_study(settings={"temperature": 30}), "223.15 to 333.15 K"),
        (fleet_study(settings={"derate": 10}), "0 to 0.3"),
        (fleet_study(settings={"flight_time": 8}), "more than a year has"),
        (fleet_study(engines=10**7), "from 2 to 200,000"),
        (fleet_study(cycles=10**9), "from 100 to 200,000"),
        (fleet_study(causes=["part_failur"]), "Did you mean 'part_failure'"),
        (fleet_study(over={"derate": [0.1, 0, 0.2]}), "rising or falling"),
        (fleet_study(over={"derate": [0, 0.1]}, settings={"derate": 0}), "also set"),
        (fleet_study(over={"derate": [0, 0.1], "salt": [0, 0.1]}), "one setting"),
        (fleet_study(investment="log(derate - 1)"), "not a finite number"),
        (fleet_study(show=["hpt_van"]), "Did you mean 'hpt_vane'"),
        (fleet_study(engine="missing.yaml"), "does not exist"),
        (fleet_study() | {"inputs": {"derate": 0.2}}, "would not reach this step"),
        (
            fleet_study() | {"inputs": {"Tamb": 1}, "model": {"builtin": "engine_fleet"}},
            "inputs.Tamb",
        ),
        (
            fleet_study()
            | {
                "inputs": {
                    "altitude": {"distribution": "normal", "mean": 900, "std": 9, "unit": "ft"}
                },
                "model": {"builtin": "engine_cycle"},
            },
            "convert no units",
        ),
    ],
)
def test_bad_studies_are_refused_before_anything_runs(study, message):
    with pytest.raises(InputError, match=message):
        load_study(study)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("format: 1", "format: 2", "Upgrade"),
        ("thrust: 89410", "thrust: 89.41", "greater than or equal to 1000"),
        ("fuel_flow: 0.946", "fuel_flow: 0.4", "plausible efficiencies"),
        ("cycles_per_year: 2400", "cycles_per_year: 9000", "more than a year has"),
        ("life_limit: 15000", "lifelimit: 15000", "Did you mean 'life_limit'"),
        ("material: blade_alloy", "material: blade_aloy", "Did you mean 'blade_alloy'"),
        ("{repair: 17000", "{repair: 170000", "repair <= replacement <= failure"),
        ("hpt_vane, follows: oxidation", "hpt_vane, follows: creep", "'creep' is not defined"),
        ("[1400, 1290, 1230, 1100, 850]", "[1400, 1290]", "one for each temperature"),
        ("  oxidation: {repair: 14000", "  life: {failure: 9, shape: 1}\n#", "'unit' is missing"),
        ("price: 720000", "price: 720,000", "should be a number"),
    ],
)
def test_a_fault_in_an_engine_file_names_its_line(tmp_path, right, wrong, message):
    path = tmp_path / "mine.yaml"
    path.write_text(ENGINE_TEXT.replace(right, wrong, 1), encoding="utf-8")
    with pytest.raises(InputError, match=message) as caught:
        load_study(fleet_study(engine=str(path)))
    line = ENGINE_TEXT[: ENGINE_TEXT.index(right)].count("\n") + 1
    assert (caught.value.file, caught.value.line) == (str(path), line)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_engine_file_saved_on_windows_reads_the_same(tmp_path, engine, encoding):
    (tmp_path / "mine.yaml").write_text(ENGINE_TEXT, encoding=encoding, newline="\r\n")
    assert read_engine(tmp_path / "mine.yaml") == engine


def test_checking_the_studies_imports_nothing_heavy():
    code = (
        "import sys; from uq_service.study.loader import load_study\n"
        "for path in sys.argv[1:]: load_study(path)\n"
        "print(*{'numba', 'scipy', 'sklearn', 'openturns'} & set(sys.modules))"
    )
    studies = map(str, EXPERIMENTS.glob("engine_*.yaml"))
    done = subprocess.run([sys.executable, "-c", code, *studies], capture_output=True, text=True)
    assert (done.stdout.strip(), done.returncode) == ("", 0), done.stderr
