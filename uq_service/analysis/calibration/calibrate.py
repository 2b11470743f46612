"""Bayesian calibration of a model's parameters to measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uq_service.analysis.arguments import chosen, whole_number
from uq_service.analysis.learning.earlier_runs import EarlierRuns, runs_in_columns
from uq_service.analysis.learning.learner import BATCH, MOST_BATCH
from uq_service.analysis.problem import InputsLike, ModelLike, bind, units_of
from uq_service.curves import Quantity, grouped
from uq_service.errors import InputError, under
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from uq_service.exhibits.wording import Units, counted
from uq_service.inputs import Inputs, Marginal
from uq_service.models.function import FunctionModel
from uq_service.models.protocol import Array
from uq_service.tables import DataTable
from uq_service.tables.columns import Column
from .conclusion import conclude
from .earlier_runs import left_out, usable_points
from .held import held_warnings, reserved
from .inferred import MOST_PARAMETERS, least_budget
from .measurements import Measurements, as_table, check_units, condition, read_measurements
from .observed import Noise, Observed
from .result import Calibration, Setting
from .rig import Rig
from .stated_noise import StatedNoise, read_noise

#: The default budget, in runs for each parameter and case. Most calibrations stop well before it.
RUNS_EACH = 100
MOST_BUDGET = 10**9
STOCHASTIC = (
    "the model draws its own random numbers, which would pass for the measurements' noise. Fit a "
    "surrogate to its runs, and calibrate that."
)


@with_bar
def calibrate(
    model: ModelLike,
    inputs: InputsLike,
    *,
    measured: Any,
    parameters: Sequence[str] | None = None,
    noise: Any = None,
    budget: int | None = None,
    batch: int = BATCH,
    data: EarlierRuns | None = None,
    ignore: Sequence[str] = (),
    seed: int = 0,
    vectorized: bool = True,
) -> Calibration:
    """The posterior of a model's parameters given measurements, from few runs.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`. A parameter's distribution is its prior.
        A scattered input that is neither a parameter nor a condition is held at its nominal value.
    measured : path, pandas.DataFrame or dict of columns
        A column for each measured output, and for each condition: an input, or a curve's axis.
        Rows may repeat a condition. Empty cells of an output are skipped.
    parameters : list of str, optional
        The inputs to calibrate. By default, every scattered input that `measured` does not set.
    noise : dict, optional
        By output, the standard deviation of a reading's error, or a distribution for it. What is
        left out is estimated. With one measured output, the name may be left out.
    budget : int, optional
        The most calls of `model`. By default, 100 for each parameter and distinct setting of the
        inputs in `measured`.
    batch : int
        The runs that are asked for at a time.
    data : Dataset, pandas.DataFrame or (x, y), optional
        Earlier runs to start from, such as a `design` or another calibration's `runs`.
    ignore : list of str
        Columns of `measured` to leave out. Any other unknown column of numbers is refused.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.

    Returns
    -------
    Calibration
        `posterior` and `noise`, each by name with `mean`, `std`, `median` and a 95% `interval`;
        `correlation`, `best_fit`, `samples`, `identified`, `combinations`, `modes`, `matches`,
        `converged`, `basis`, `model_calls` and `warnings`. Its `inputs` hold the joint posterior,
        for any other function.

    Notes
    -----
    Cost: at most `budget` calls. Each point of the parameters takes a call for each distinct
    setting of the inputs in `measured`; a curve gives all its readings in one call.

    The errors are taken as additive, normal and independent. A Gaussian process learns the model's
    predictions, its own error is added to the noise as in [1]_, and new runs go where the posterior
    lies. Unlike [1]_, no discrepancy term is fitted: a model that cannot match the data is
    reported. With a large budget, the model itself is sampled.

    References
    ----------
    .. [1] M. C. Kennedy and A. O'Hagan, "Bayesian calibration of computer models", Journal of the
           Royal Statistical Society B 63(3), 425-464, 2001.

    Examples
    --------
    A spring's compliance from two loads. The exact posterior has mean 2.04 and std 0.045.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"c": stats.norm(2, 1), "load": 1.0}
    >>> measured = {"load": [1, 2], "y": [2.0, 4.1]}
    >>> tuned = uq.calibrate(lambda c, load: c * load, inputs, measured=measured, noise=0.1)
    >>> c = tuned.posterior["c"]
    >>> abs(c.mean - 2.04) < 0.005, abs(c.std - 0.045) < 0.005, tuned.identified
    (True, True, {'c': 'fixed'})
    """
    model, inputs = bind(model, inputs, vectorized, seed=seed)
    batch = whole_number("batch", batch, 1, MOST_BATCH)
    if model.model.stochastic:
        raise InputError(STOCHASTIC)
    ignore = [ignore] if isinstance(ignore, str) else ignore
    table = as_table(measured, [*inputs.names, *grouped(model.output_names)])
    prior = prior_of(inputs, parameters, table, ignore)
    before, first = model.calls, None
    if isinstance(model.model, FunctionModel) and not model.output_names:
        # Only a call names a function's outputs.
        first = (x := _first_point(inputs, prior, table, ignore)), model(x)
        model.model.answer_to(table.names)
        table = as_table(measured, [*inputs.names, *grouped(model.output_names)])
    outputs = grouped(model.output_names, model.model.units)
    task = Task.of(table, inputs, prior, outputs, noise, ignore)
    calls = task.budget(budget, started=data is not None)
    if first and data is None:
        first = _at_every_case(Rig(model, inputs, prior, task.setting.measured), *first)
    return task.run(model, calls, batch, seed, data, first, before)


def _first_point(inputs: Inputs, prior: Inputs, table: DataTable, ignore: Sequence[str]) -> Array:
    """The priors' medians, at a measured condition: its nominal value may be a mere placeholder."""
    values = inputs.by_name(x := inputs.nominal[None].copy())
    medians = prior.by_name(prior.from_standard(np.zeros((1, prior.dimension))))
    for name, value in values.items():
        if name in medians:
            value[:] = medians[name]
        elif name in table and name not in ignore:
            column = condition(Column(table, name), inputs.categories.get(name))
            value[:] = next(iter(column[np.isfinite(column)]), value)
    return x


def _at_every_case(rig: Rig, x: Array, y: Array) -> tuple[Array, Array]:
    """The first run with the rest of its point, without which it would serve nothing."""
    whole = rig.points(rig.values(np.zeros((1, rig.prior.dimension))))
    rest = whole[(whole != x).any(axis=1)]
    if not 0 < len(rest) < len(whole):
        return x, y
    return np.vstack([x, rest]), np.vstack([y, rig.model(rest)])


def prior_of(
    inputs: Inputs, parameters: Sequence[str] | None, table: DataTable, ignore: Sequence[str]
) -> Inputs:
    """The joint prior of the parameters alone."""
    if parameters is None:
        parameters = [name for name in inputs.random_names if name not in table or name in ignore]
        if not parameters:
            raise InputError(
                "nothing is left to calibrate. Give an input a distribution, its prior."
            )
    chosen("parameters", parameters, inputs.names, "input")
    with under("parameters"):
        if len(parameters) > MOST_PARAMETERS:
            raise InputError(
                f"at most {MOST_PARAMETERS} can be calibrated; found {len(parameters)}. Keep those "
                "that matter, which `morris` finds."
            )
        for name in parameters:
            if name in inputs.fixed:
                raise InputError(f"'{name}' is fixed. Give it a distribution, which is its prior.")
        prior = inputs.only(list(parameters))
        prior.require_continuous("calibration", "Calibrate once for each of them")
    return prior


@dataclass(frozen=True)
class Task:
    """A calibration that has been checked, with no call of the model."""

    prior: Inputs
    setting: Setting

    @classmethod
    def of(
        cls,
        table: DataTable,
        inputs: Inputs,
        prior: Inputs,
        outputs: Mapping[str, Quantity],
        noise: Any,
        ignore: Sequence[str],
    ) -> "Task":
        """`outputs` are all that the model gives, derived ones included."""
        axes = {name: each.axis for name, each in outputs.items()}
        measured = read_measurements(table, inputs, prior.random_names, axes, ignore)
        for name in set(measured.set_inputs) & set(prior.fixed):
            raise InputError(
                f"a parameter's prior follows '{name}', which the table sets row by row; but a "
                "parameter has one value in all rows. Move the formula into the model.",
                key=("parameters",),
            )
        stated = read_noise(noise, list(measured.readings))
        for name, readings in measured.readings.items():
            if stated[name] is None and len(readings.values) == 1:
                raise InputError(
                    f"one reading of {name} cannot show its own noise. Give its standard "
                    f"deviation, as in {{{name}: 0.1}}, or a distribution for that.",
                    key=("noise",),
                )
        return cls(prior, Setting(inputs, measured, stated, Units()))

    @property
    def cost(self) -> int:
        """The calls for one point of the parameters."""
        return len(self.setting.measured.cases)

    @property
    def fewest(self) -> int:
        """The calls that any calibration takes, if no earlier run serves."""
        return least_budget(self.prior.dimension) * self.cost

    def budget(self, written: int | None, *, started: bool = False) -> int:
        """The most calls. With `started`, earlier runs may stand for some of the `fewest`."""
        if written is None:
            return RUNS_EACH * self.prior.dimension * self.cost
        budget = whole_number("budget", written, 1, MOST_BUDGET)
        if not started:
            self._need(budget, self.fewest)
        return budget

    def _need(self, budget: int, least: int) -> None:
        if budget < least:
            advice = f" {self.setting.measured.cost_advice}" if self.cost > 1 else ""
            raise InputError(
                f"{budget:,} is too few: calibrating {counted(self.prior.dimension, 'parameter')} "
                f"takes at least {least:,} calls, and twice that or more to converge. Raise "
                f"it.{advice}",
                key=("budget",),
            )

    def run(
        self,
        model: Evaluator,
        budget: int,
        batch: int,
        seed: int,
        data: EarlierRuns | None = None,
        known: tuple[Array, Array] | None = None,
        before: int = 0,
    ) -> Calibration:
        """`known` runs are used in silence if they serve. Calls count from `before`."""
        from .inference import infer

        inputs, measured = self.setting.inputs, self.setting.measured
        check_units(measured.units, units := units_of(model, inputs), measured.file)
        setting = replace(
            self.setting, units=Units({**measured.units, **units}), stand_in=model.stand_in
        )
        rig, notes = Rig(model, inputs, self.prior, measured), []
        earlier = [usable_points(rig, *known)] if known else []
        if data is not None:
            x, y = runs_in_columns(data, model, inputs)
            earlier.append(usable_points(rig, x, y))
            notes += left_out(rig, len(x), len(earlier[-1][0]) * self.cost)
        start = _joined(earlier)
        have, spent = len(start[0]) if start else 0, model.calls - before
        self._need(budget, spent + max(self.fewest - have * self.cost, self.cost))
        points = (budget - spent) // self.cost
        spare = points + have - least_budget(self.prior.dimension)
        observed = _observed(measured, setting.noise)
        model.expect(points * self.cost)
        inferred = infer(
            self.prior,
            rig,
            observed,
            budget=points - min(reserved(rig, points), spare),
            batch=-(-batch // self.cost),
            seed=seed,
            earlier=start,
        )
        left = (budget - model.calls + before) // self.cost
        stds = observed.cell_stds(np.median(inferred.noise, axis=0))
        notes += held_warnings(rig, left, inferred.best_u, inferred.best_prediction, stds)
        used = max(have * self.cost - spent, 0)
        return conclude(inferred, rig, setting, model.calls - before, used, notes)


def _joined(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array] | None:
    """Each point once."""
    if not any(len(u) for u, _ in parts):
        return None
    u, predictions = map(np.concatenate, zip(*parts, strict=True))
    rows = np.unique(u, axis=0, return_index=True)[1]
    return u[rows], predictions[rows]


def _observed(measured: Measurements, noise: Mapping[str, StatedNoise]) -> Observed:
    values = [each.values for each in measured.readings.values()]
    return Observed(
        np.concatenate(values),
        np.repeat(np.arange(len(values)), list(map(len, values))),
        tuple(
            Noise(prior=law.from_standard) if isinstance(law, Marginal) else Noise(law)
            for law in noise.values()
        ),
    )
