"""What a calibration returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from uq_service.exhibits.kinds import Findings, Table
from uq_service.exhibits.result import Result
from uq_service.exhibits.wording import Units
from uq_service.inputs import Inputs
from uq_service.inputs.posterior import Posterior
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from . import charts, sentences, tables
from .estimates import Estimate, Mode
from .fit import Fit
from .identified import Combination, Learnt
from .inferred import Check
from .measurements import Measurements
from .stated_noise import StatedNoise


@dataclass(frozen=True)
class Setting:
    """What was calibrated, and to what."""

    inputs: Inputs
    measured: Measurements
    noise: Mapping[str, StatedNoise]
    units: Units
    #: Whether the user's own surrogate stood in for the model.
    stand_in: bool = False


@dataclass(frozen=True)
class Calibration(Result):
    """The parameters' posterior, how well the model then fits, and how far both can be trusted."""

    posterior: Mapping[str, Estimate]
    #: By measured output; a stated noise has no spread.
    noise: Mapping[str, Estimate]
    correlation: Mapping[str, Mapping[str, float]]
    #: Where the posterior peaks, in the priors' normal scores.
    best_fit: Mapping[str, float]
    #: What the data did for each parameter: "fixed" it, narrowed it "partly", left it at the
    #: "prior", fixed it only in a "combination", or left a choice of "modes".
    identified: Mapping[str, Learnt]
    combinations: tuple[Combination, ...]
    #: The heaviest first.
    modes: tuple[Mode, ...]
    #: By measured output, whether no test found that the model misses it.
    matches: Mapping[str, bool]
    #: The value of each scattered input that is neither a parameter nor a condition.
    held: Mapping[str, float | str]
    converged: bool
    basis: Literal["surrogate", "model"]
    #: None if the model itself was sampled.
    check: Check | None
    model_calls: int
    earlier_runs: int
    warnings: tuple[str, ...]
    #: Equally weighted draws of each parameter, and of each noise that was not stated.
    samples: Mapping[str, Array] = field(repr=False, compare=False)
    #: The model's runs, to start another calibration from; None if they were thousands.
    runs: Dataset | None = field(repr=False, compare=False)
    joint: Posterior = field(repr=False, compare=False)
    fits: Mapping[str, Fit] = field(repr=False, compare=False)
    setting: Setting = field(repr=False, compare=False)

    @cached_property
    def inputs(self) -> Inputs:
        """All inputs, with the joint posterior in place of the priors, for any later analysis."""
        return self.setting.inputs.given(self.joint)

    @cached_property
    def findings(self) -> Findings:
        names = "posterior noise correlation best_fit identified combinations modes matches held"
        fields = {name: getattr(self, name) for name in names.split()}
        measured, units = self.setting.measured, self.setting.units
        fields |= {"readings": len(measured), "earlier_runs": self.earlier_runs}
        fields |= {"converged": self.converged, "basis": self.basis, "check": self._check}
        priors = {name: self.setting.inputs.marginals[name] for name in self.posterior}
        unknown = {n: law for n, law in self.setting.noise.items() if not isinstance(law, float)}
        summary = [
            *sentences.answer(self.posterior, len(measured), self.converged, units),
            *sentences.match(self.matches),
            *sentences.learnt(self.identified, self.posterior, priors, self.combinations),
            *sentences.ties(self.correlation, self.identified),
            *sentences.modes(self.modes, self.identified, units),
            *sentences.noise({name: self.noise[name] for name in unknown}, units),
            *sentences.held(self.held, units),
            sentences.basis(self.check, self.model_calls, self.earlier_runs, self.setting.stand_in),
            sentences.ONE_VALUE,
        ]
        parameters = {name: self.samples[name] for name in self.posterior}
        labels = Units(units | {noise_heading(name): units[name] for name in unknown})
        all_priors = priors | {noise_heading(name): law for name, law in unknown.items()}
        exhibits = {
            **tables.posterior(self.posterior, priors, self.best_fit, self.identified, units),
            **charts.marginals(self.samples, all_priors, self.best_fit, labels),
            **charts.pairs(parameters, self.best_fit, units),
            **charts.fits(self.fits, measured.categories, units),
            **tables.noise(self.noise, unknown, self.fits, self.matches, units),
            **tables.correlation(self.correlation),
            **tables.modes(self.modes),
            **tables.readings(self.fits, measured.categories),
            "samples": Table("Posterior samples", self.samples, shown=False),
        }
        if self.runs and len(self.runs.x):
            exhibits["runs"] = Table("The model's runs", self.runs.labelled_columns, shown=False)
        return Findings(fields, summary, self.warnings, exhibits)

    @property
    def _check(self) -> Check | None:
        return self.check if self.check and np.isfinite(self.check.error) else None


def noise_heading(output: str) -> str:
    """No input can be called so."""
    return f"noise of {output}"
