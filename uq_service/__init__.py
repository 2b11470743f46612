"""Failure probabilities, surrogates and sensitivities from one study file.

The names below are the public interface. Each is imported on first use, to keep the start quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uq_service.errors import InputError, RunError, UQError

if TYPE_CHECKING:
    from uq_service.aero.engine.fleet import simulate_fleet
    from uq_service.aero.fleet_records.level import reliability_level
    from uq_service.analysis.active_learning import active_learning
    from uq_service.analysis.designs import design
    from uq_service.analysis.failure_probability import failure_probability
    from uq_service.analysis.form import form
    from uq_service.analysis.importance_sampling import importance_sampling
    from uq_service.analysis.monte_carlo import monte_carlo
    from uq_service.analysis.sensitivity.drivers import failure_drivers
    from uq_service.analysis.sensitivity.given_data import given_data
    from uq_service.analysis.sensitivity.morris import morris
    from uq_service.analysis.sensitivity.shapley import shapley
    from uq_service.analysis.sensitivity.sobol import sobol
    from uq_service.analysis.subset_simulation import subset_simulation
    from uq_service.analysis.sweeps import evaluate
    from uq_service.analysis.sweeps_roots import solve
    from uq_service.analysis.verification import verify
    from uq_service.inputs.joint import Inputs
    from uq_service.study.builtins._engine import read_engine
    from uq_service.study.conduct import run_study

_HOMES = {
    "Inputs": "inputs.joint",
    "active_learning": "analysis.active_learning",
    "design": "analysis.designs",
    "evaluate": "analysis.sweeps",
    "failure_drivers": "analysis.sensitivity.drivers",
    "failure_probability": "analysis.failure_probability",
    "form": "analysis.form",
    "given_data": "analysis.sensitivity.given_data",
    "importance_sampling": "analysis.importance_sampling",
    "monte_carlo": "analysis.monte_carlo",
    "morris": "analysis.sensitivity.morris",
    "read_engine": "study.builtins._engine",
    "reliability_level": "aero.fleet_records.level",
    "run_study": "study.conduct",
    "shapley": "analysis.sensitivity.shapley",
    "simulate_fleet": "aero.engine.fleet",
    "sobol": "analysis.sensitivity.sobol",
    "solve": "analysis.sweeps_roots",
    "subset_simulation": "analysis.subset_simulation",
    "verify": "analysis.verification",
}

__all__ = [
    "InputError",
    "Inputs",
    "RunError",
    "UQError",
    "active_learning",
    "design",
    "evaluate",
    "failure_drivers",
    "failure_probability",
    "form",
    "given_data",
    "importance_sampling",
    "monte_carlo",
    "morris",
    "read_engine",
    "reliability_level",
    "run_study",
    "shapley",
    "simulate_fleet",
    "sobol",
    "solve",
    "subset_simulation",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
