"""From the inference's samples to the result, with all that is doubtful about it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from uq_service.exhibits.wording import counted, listing
from uq_service.formulas.labels import labelled
from uq_service.inputs import Inputs, Marginal
from uq_service.inputs.posterior import Posterior
from uq_service.models.protocol import Array
from uq_service.streams import stream
from .best_fit import best_fit
from .blend import Blend
from .conflicts import conflict
from .estimates import Estimate, Mode
from .fit import Fit
from .identified import identified
from .inferred import DOUBTS, Inferred
from .misfit import Residuals, misfit
from .outskirts import outskirts
from .result import Calibration, Setting, noise_heading
from .rig import Rig

#: With fewer readings to spare, an estimated noise's posterior has no finite variance.
_LEAST_SPARE = 2.5
#: An error of interpolation matters once, over all readings, it amounts to this much of the noise.
_INTERPOLATION = 0.5
#: Residuals below this share of the readings' spread are the arithmetic's, and no instrument's.
_EXACT = 1e-5
_UNSURE = " The calibration has not converged, so a better fit may yet exist."


def conclude(
    inferred: Inferred, rig: Rig, setting: Setting, calls: int, earlier: int, notes: list[str]
) -> Calibration:
    prior, measured, names = rig.prior, setting.measured, rig.prior.random_names
    x = rig.values(inferred.u)
    samples = dict(zip(names, x.T, strict=True))
    noise = dict(zip(measured.readings, inferred.noise.T, strict=True))
    draws = rig.by_output(inferred.predictions)
    drawn = len(inferred.predictions)
    heaviest = inferred.modes[:drawn] == 0
    residuals = {
        name: Residuals(
            name,
            readings,
            draws[name][heaviest],
            float(np.median(noise[name][inferred.modes == 0])),
            isinstance(setting.noise[name], float),
            len(names),
        )
        for name, readings in measured.readings.items()
    }
    misses = {name: misfit(each, measured, setting.units) for name, each in residuals.items()}
    warnings = [
        *(DOUBTS[doubt] for doubt in inferred.doubts),
        *_costly_cases(inferred, rig, calls + earlier),
        *(miss + _UNSURE * (not inferred.converged) for miss in misses.values() if miss),
        *filter(None, _conflicts(inferred, rig, setting, samples, noise)),
        *_unknown_noise(residuals, setting),
        *_coarse_axes(rig, residuals, setting),
        *notes,
        *measured.warnings,
    ]
    learnt, combinations = identified(prior, inferred.u, inferred.modes, inferred.log_likelihood)
    correlation = np.atleast_2d(np.corrcoef(x.T)).tolist()
    peak = rig.points(rig.values(best_fit(inferred)[None]))[0]
    best = dict(zip(rig.inputs.names, peak.tolist(), strict=True))
    return Calibration(
        posterior={name: Estimate.of(each) for name, each in samples.items()},
        noise={name: Estimate.of(each) for name, each in noise.items()},
        correlation={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, correlation, strict=True)
        },
        best_fit={name: best[name] for name in names},
        identified=learnt,
        combinations=tuple(combinations),
        modes=tuple(
            Mode(float(own.mean()), {n: Estimate.of(each[own]) for n, each in samples.items()})
            for own in inferred.modes == np.unique(inferred.modes)[:, None]
        ),
        matches={name: not miss for name, miss in misses.items()},
        held=labelled({name: best[name] for name in rig.held}, rig.inputs.categories),
        converged=inferred.converged,
        basis="surrogate" if setting.stand_in else inferred.basis,
        check=inferred.check if inferred.basis == "surrogate" else None,
        model_calls=calls,
        earlier_runs=earlier,
        warnings=tuple(warnings),
        samples=samples | {noise_heading(n): noise[n] for n in noise if not residuals[n].stated},
        runs=rig.runs,
        joint=Posterior(
            prior,
            inferred.u,
            inferred.log_likelihood,
            partial(_outskirts, inferred.log_likelihood, inferred.u),
            _flaw(inferred, misses, prior),
        ),
        fits={
            name: Fit.of(readings, draws[name], noise[name][:drawn])
            for name, readings in measured.readings.items()
        },
        setting=setting,
    )


def _outskirts(log_likelihood: Callable[[Array], Array], u: Array) -> Array:
    rng = stream(0, "outskirts")
    return outskirts(log_likelihood, Blend.fitted(u, rng), rng)


def _flaw(inferred: Inferred, misses: Mapping[str, str | None], prior: Inputs) -> str | None:
    """Why nothing that rests on the posterior can be relied on."""
    if not inferred.converged:
        return "that has not converged"
    if missed := [name for name, miss in misses.items() if miss]:
        return f"whose model cannot match the measurements of {listing(missed)}"
    return next((earlier.flaw for earlier in prior.posteriors if earlier.flaw), None)


def _conflicts(
    inferred: Inferred,
    rig: Rig,
    setting: Setting,
    samples: Mapping[str, Array],
    noise: Mapping[str, Array],
) -> Iterator[str | None]:
    scores = inferred.u @ rig.prior.cholesky.T
    for (name, x), own in zip(samples.items(), scores.T, strict=True):
        yield conflict(name, name, rig.prior.marginals[name], x, own, setting.units)
    for name, law in setting.noise.items():
        if isinstance(law, Marginal):
            what, own = f"the {noise_heading(name)}", law.to_standard(noise[name])
            yield conflict(what, name, law, noise[name], own, setting.units)


def _costly_cases(inferred: Inferred, rig: Rig, runs: int) -> Iterator[str]:
    if rig.cost > 1 and {"budget", "search"} & {*inferred.doubts}:
        points = counted(runs // rig.cost, "point")
        yield f"The model was run at only {points} of the parameters. {rig.measured.cost_advice}"


def _unknown_noise(residuals: Mapping[str, Residuals], setting: Setting) -> Iterator[str]:
    free = {name: own for name, own in residuals.items() if setting.noise[name] is None}
    if few := [name for name, own in free.items() if own.spare < _LEAST_SPARE]:
        yield (
            f"There are too few readings of {listing(few)} to estimate a noise beside the "
            "parameters, so the intervals may be far too narrow or too wide. Give `noise`, as a "
            "number or a distribution."
        )
    spreads = {name: np.ptp(own.readings.values) or np.inf for name, own in free.items()}
    if exact := [n for n, own in free.items() if own.noise < _EXACT * spreads[n] and n not in few]:
        yield (
            f"The readings of {listing(exact)} show no noise, as if they were rounded or computed, "
            "so the intervals may be far too narrow. Give `noise`."
        )


def _coarse_axes(rig: Rig, residuals: Mapping[str, Residuals], setting: Setting) -> Iterator[str]:
    for name, error in rig.interpolation_errors().items():
        own = residuals[name]
        if error * np.sqrt(len(own.values)) > _INTERPOLATION * own.noise:
            size = setting.units.quantity(name, float(f"{error:.2g}"))
            yield (
                f"Readings of {name} lie between its axis's points, where a straight line is off "
                f"by about {size}: enough to move the posterior. Give the axis more points, or the "
                "measured ones as its `values`."
            )
