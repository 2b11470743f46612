"""Failure probabilities, surrogates and sensitivities from one study file.

The names below are the public interface. Each is imported on first use, to keep the start quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uq_service.errors import InputError, RunError, UQError

if TYPE_CHECKING:
    from uq_service.aero.engine.fleet.simulation import simulate_fleet
    from uq_service.aero.engine.forecast.forecast import forecast_fleet
    from uq_service.aero.fleet_records.level import reliability_level
    from uq_service.analysis.calibration.calibrate import calibrate
    from uq_service.analysis.designs.design import design
    from uq_service.analysis.fitting.distribution import fit_distribution
    from uq_service.analysis.learning.active_learning import active_learning
    from uq_service.analysis.learning.failure_probability import failure_probability
    from uq_service.analysis.learning.verification import verify
    from uq_service.analysis.optimization.optimize import optimize
    from uq_service.analysis.probability.drivers import failure_drivers
    from uq_service.analysis.probability.form import form
    from uq_service.analysis.probability.importance_sampling import importance_sampling
    from uq_service.analysis.probability.monte_carlo import monte_carlo
    from uq_service.analysis.probability.subset_simulation import subset_simulation
    from uq_service.analysis.sensitivity.given_data import given_data
    from uq_service.analysis.sensitivity.morris import morris
    from uq_service.analysis.sensitivity.shapley import shapley
    from uq_service.analysis.sensitivity.sobol import sobol
    from uq_service.analysis.sweeps.evaluate import evaluate
    from uq_service.analysis.sweeps.solve import solve
    from uq_service.inputs.joint import Inputs
    from uq_service.models.curve_function import with_axes
    from uq_service.study.builtins._engine import read_engine
    from uq_service.study.conduct import run_study

_HOMES = {
    "Inputs": "inputs.joint",
    "active_learning": "analysis.learning.active_learning",
    "calibrate": "analysis.calibration.calibrate",
    "design": "analysis.designs.design",
    "evaluate": "analysis.sweeps.evaluate",
    "failure_drivers": "analysis.probability.drivers",
    "failure_probability": "analysis.learning.failure_probability",
    "fit_distribution": "analysis.fitting.distribution",
    "forecast_fleet": "aero.engine.forecast.forecast",
    "form": "analysis.probability.form",
    "given_data": "analysis.sensitivity.given_data",
    "importance_sampling": "analysis.probability.importance_sampling",
    "monte_carlo": "analysis.probability.monte_carlo",
    "morris": "analysis.sensitivity.morris",
    "optimize": "analysis.optimization.optimize",
    "read_engine": "study.builtins._engine",
    "reliability_level": "aero.fleet_records.level",
    "run_study": "study.conduct",
    "shapley": "analysis.sensitivity.shapley",
    "simulate_fleet": "aero.engine.fleet.simulation",
    "sobol": "analysis.sensitivity.sobol",
    "solve": "analysis.sweeps.solve",
    "subset_simulation": "analysis.probability.subset_simulation",
    "verify": "analysis.learning.verification",
    "with_axes": "models.curve_function",
}

__all__ = [
    "InputError",
    "Inputs",
    "RunError",
    "UQError",
    "active_learning",
    "calibrate",
    "design",
    "evaluate",
    "failure_drivers",
    "failure_probability",
    "fit_distribution",
    "forecast_fleet",
    "form",
    "given_data",
    "importance_sampling",
    "monte_carlo",
    "morris",
    "optimize",
    "read_engine",
    "reliability_level",
    "run_study",
    "shapley",
    "simulate_fleet",
    "sobol",
    "solve",
    "subset_simulation",
    "verify",
    "with_axes",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
