"""A program that calls every exported function and class. Add calls to it, and change none."""

import numpy as np
import pandas as pd

import surrogates
import uq_service as uq

INPUTS = {
    "R": {"distribution": "normal", "mean": 6, "std": 1},
    "S": {"distribution": "normal", "mean": 2, "std": 1},
}


def margin(R, S):
    return R - S - 0.02 * S**2


def analyses():
    risk = uq.subset_simulation(margin, INPUTS, size=1000)
    runs = uq.design(margin, INPUTS, kind="random", size=200)
    return {
        "Inputs": uq.Inputs(INPUTS, correlation=[["R", "S", 0.4]]),
        "InputError": uq.InputError("wrong", key=("steps",), file="study.yaml", line=1),
        "active_learning": uq.active_learning(margin, INPUTS, budget=60),
        "design": runs,
        "evaluate": uq.evaluate(margin, INPUTS, over={"R": [5, 6]}, derivatives=["S"]),
        "failure_drivers": uq.failure_drivers(risk, INPUTS),
        "failure_probability": uq.failure_probability(margin, INPUTS, budget=30_000),
        "form": uq.form(margin, INPUTS, sorm=True),
        "given_data": uq.given_data(runs.x, runs.y),
        "importance_sampling": uq.importance_sampling(margin, INPUTS),
        "monte_carlo": uq.monte_carlo(margin, INPUTS, event="y <= 2", size=2000),
        "morris": uq.morris(margin, INPUTS),
        "shapley": uq.shapley(margin, INPUTS, size=256),
        "sobol": uq.sobol(margin, INPUTS, size=64, second_order=True),
        "solve": uq.solve(margin, INPUTS, for_="R", equals=0, between=(0, 5)),
        "subset_simulation": risk,
        "verify": uq.verify(lambda R, S: R - S, margin, INPUTS, size=40),
    }


def fleets(project):
    engine = uq.read_engine(project / "methods" / "engine.yaml")
    scenarios = {"only": {"temperature": 300}}
    fleet = uq.simulate_fleet(engine, scenarios, engines=4, cycles=25_000)
    only = fleet.scenarios["only"]
    return {
        "read_engine": engine,
        "simulate_fleet": fleet,
        "simulate_fleet: changes_from": only.changes_from(only),
        "forecast_fleet": uq.forecast_fleet(
            engine, pd.DataFrame({"csn": [9000]}), turnaround_days=60, years=2, runs=10
        ),
        "reliability_level": uq.reliability_level(
            project / "methods" / "records.csv", window=3, start="2017-01"
        ),
    }


def fits(project):
    x = np.random.default_rng(0).random((16, 2))
    y = np.sin(3 * x[:, 0]) + x[:, 1] ** 2
    quadratic = surrogates.Quadratic("full").fit(x, y)
    chaos = surrogates.PolynomialChaos(degree=2, independent=True).fit(x, y)
    surrogates.save(quadratic, project / "saved.surrogate.json")
    loaded = surrogates.load(project / "saved.surrogate.json")
    return {
        "BestSurrogate": surrogates.BestSurrogate([surrogates.Quadratic("full")]).fit(x, y),
        "GaussianProcess": surrogates.GaussianProcess("matern52", restarts=0).fit(x, y),
        "PolynomialChaos": chaos,
        "PolynomialChaos: moments": chaos.fits_[0].moments(),
        "PolynomialChaos: sobol": chaos.fits_[0].sobol(),
        "Quadratic": quadratic,
        "Validation": surrogates.Validation(y, y + 0.1, np.ones_like(y)),
        "load": loaded,
        "load: test": loaded.test(x / 2, y[:, None]),
    }
