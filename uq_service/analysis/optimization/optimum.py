"""The design that was handed over, and all that is known of it."""

from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Literal, Self

import numpy as np

from uq_service.analysis.probability.estimate import Interval
from uq_service.analysis.probability.result import Probability
from uq_service.analysis.problem import units_of
from uq_service.exhibits.wording import Units
from uq_service.inputs import Inputs
from uq_service.models.dataset import Dataset
from .outlook import Price, Region, prices, region
from .rounds import Rounds
from .search import Search
from .statement import ALLOWANCE, Statement
from .trial import Trial
from .verification import trusted

#: A constraint within this share of its spread of being broken is active.
_ACTIVE = 1e-4


@dataclass(frozen=True)
class Start:
    """The design that the search began with, as the surrogate estimates it."""

    design: dict[str, float]
    #: NaN, as are the probabilities, where the model fails at the start.
    objective: float
    probabilities: dict[str, float]

    @classmethod
    def of(cls, search: Search) -> Self:
        statement, design = search.statement, search.statement.start
        objective, probabilities = search.objective(design[None]), search.probabilities(design)
        median = statement.points(design[None], np.zeros((1, statement.dimension)))
        if search.surrogate.failed[(search.x == median).all(axis=1)].any():
            probabilities = probabilities * np.nan
            objective = objective if statement.objective.kind == "formula" else objective * np.nan
        names = (each.name for each in statement.limits)
        by_name = dict(zip(names, probabilities.tolist(), strict=True))
        return cls(statement.named(design), float(objective[0]), by_name)


@dataclass(frozen=True, kw_only=True)
class Optimum:
    #: The best design; if it is not `feasible`, the nearest to being so.
    design: dict[str, float]
    objective: float
    #: The 95% interval of a statistic that true runs have checked; else None.
    objective_interval: Interval | None
    #: A constraint on outputs is among them, with 0 if it holds and 1 if it does not.
    probabilities: dict[str, Probability]
    #: Whether the search has settled, and true runs show that the design meets every target.
    converged: bool
    #: Whether true runs show that the design meets every condition; None if they leave it open.
    feasible: bool | None
    #: Whether the search ended with no doubt that could change its answer.
    settled: bool
    #: A settled search has ruled out, on its surrogate, a design that is better by this much.
    tolerance: float
    #: Whether most of that was given up to bring a wide interval under its target.
    backed_off: bool = field(repr=False)
    #: Whether the search took the targets for within reach.
    reachable: bool
    #: Whether true runs agree with the objective that the search went by.
    borne_out: bool
    basis: Literal["model", "surrogate", "verified"]
    #: The events and constraints that hold it back, and those that it misses, the worst first.
    active: tuple[str, ...]
    blocking: tuple[str, ...]
    #: `lowest` or `highest`, for each variable that is at a bound.
    at_bounds: dict[str, str]
    #: Whether designs beyond it were passed over because their runs fail.
    held_by_failures: bool
    start: Start
    prices: tuple[Price, ...]
    search_calls: int
    verification_calls: int
    surrogate_calls: int = field(repr=False)
    #: The constraints that some of the design's runs met, and others broke.
    unsteady: tuple[str, ...] = field(repr=False)
    #: Runs of the objective's check that gave no value.
    objective_failed: int = field(repr=False)
    #: The inputs of this design, for further analyses.
    inputs: Inputs = field(repr=False, compare=False)
    #: The runs that the surrogate is fitted to.
    runs: Dataset = field(repr=False, compare=False)
    region: Region | None = field(repr=False, compare=False)
    statement: Statement = field(repr=False, compare=False)
    units: Units = field(repr=False, compare=False)

    @property
    def model_calls(self) -> int:
        return self.search_calls + self.verification_calls

    @classmethod
    def of(cls, rounds: Rounds, trial: Trial, calls: int) -> Self:
        """`calls` are all that were made."""
        search, statement, found, model = rounds.search, rounds.statement, trial.found, trial.model
        names, design = [each.name for each in statement.limits], found.design
        checked = trial.objective if trial.objective and isfinite(trial.objective.value) else None
        objective = checked.value if checked else found.objective
        excess = search.space.excess(design[None])[0]
        conditions = list(zip(statement.constraints, excess, strict=True))
        blocking = [each.text for each, over in conditions if over > 0] + _missed(trial)
        active = [names[n] for n in found.active]
        active += [each.text for each, over in conditions if over > -_ACTIVE]
        feasible: bool | None = trial.sound or None
        if (excess > 0).any() or any(map(_refuted, trial.estimates, rounds.targets)):
            feasible = False
        verification_calls = sum(each.calls for each in rounds.trials)
        unchecked = any(each.basis == "surrogate" for each in trial.estimates)
        unchecked |= statement.objective.kind != "formula" and not checked
        priced = found.feasible and trial.events and not blocking
        given_up = rounds.given_up(design) if priced else 0.0
        sampled = statement.dimension and statement.needs_runs
        return cls(
            design=statement.named(design),
            objective=objective,
            objective_interval=checked.interval if checked and statement.dimension else None,
            probabilities={
                name: replace(each, converged=trusted(each))
                for name, each in zip(names, trial.estimates, strict=True)
            },
            converged=bool(feasible and found.settled and trial.borne_out),
            feasible=feasible,
            settled=found.settled,
            tolerance=search.tolerance + given_up,
            backed_off=given_up > search.tolerance,
            reachable=found.feasible or not blocking,
            borne_out=trial.borne_out,
            basis="surrogate" if unchecked else "verified" if sampled else "model",
            active=tuple(name for name in active if name not in blocking),
            blocking=tuple(blocking),
            at_bounds={
                each.name: "lowest" if value == each.low else "highest"
                for each, value in zip(statement.variables, design, strict=True)
                if value in (each.low, each.high)
            },
            held_by_failures=found.held_by_failures,
            start=Start.of(search),
            prices=prices(search, rounds.aims, design, objective) if priced else (),
            search_calls=calls - verification_calls,
            verification_calls=verification_calls,
            surrogate_calls=sum(
                each.verification.surrogate_calls for each in rounds.trials if each.verification
            ),
            objective_failed=trial.objective.failed if trial.objective else 0,
            unsteady=tuple(trial.unsteady),
            inputs=trial.inputs,
            runs=Dataset(
                model.input_names,
                model.output_names,
                search.x,
                search.y,
                categories=model.categories,
            ),
            region=region(search) if len(design) == 2 else None,
            statement=statement,
            units=units_of(model, statement.inputs),
        )


def _refuted(estimate: Probability, target: float) -> bool:
    """Whether true runs put the whole interval above the target, and it beyond the allowance."""
    if not estimate.interval or estimate.basis == "surrogate":
        return False
    return estimate.interval[0] > target and estimate.interval[1] > ALLOWANCE * target


def _missed(trial: Trial) -> list[str]:
    """The limits that true runs or the search show to be missed, the furthest first."""
    limits = trial.statement.limits
    ratios, least, most = trial.measured.T / trial.search.targets
    missed = (least > 1) & (most > ALLOWANCE) | (ratios > ALLOWANCE) & (not trial.found.feasible)
    order = np.lexsort([trial.found.slack, -ratios])
    return [limits[n].name for n in order if missed[n]]
