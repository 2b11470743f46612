"""Direct Monte Carlo, streamed in constant memory."""

from functools import partial
from typing import Any

import numpy as np

from uq_service.analysis.arguments import need_scatter, whole_number
from uq_service.analysis.problem import InputsLike, ModelLike, Problem, as_event, bind, units_of
from uq_service.curves import grouped
from uq_service.errors import InputError, RunError
from uq_service.events import Event
from uq_service.execution.evaluator import Evaluator
from uq_service.exhibits.bars import with_bar
from .estimate import check_require
from .monte_carlo_chunks import PILOT, Counts, Sampler, run_task
from .monte_carlo_looks import Look, looks
from .monte_carlo_result import MonteCarloResult
from .monte_carlo_statistics import bands, doubt, said_once, statistics
from .running_bands import RunningBands
from .running_estimate import report_counts, reporting_each_run

MOST_POINTS = 10**10
NO_EVENT = "this limits the probability of an event. Add `event`, or leave `require` out."


@with_bar
def monte_carlo(
    model: ModelLike,
    inputs: InputsLike,
    *,
    event: Event | str | None = None,
    size: int = 10_000,
    require: float | None = None,
    seed: int = 0,
    vectorized: bool = True,
    stochastic: bool = False,
) -> MonteCarloResult:
    """Each output's statistics from `size` random points and, with `event`, its probability.

    Parameters
    ----------
    model : callable
        Takes an array for each input by name, or one array ``(n, inputs)``. Returns an array
        ``(n,)``, named ``y``, or a dict or frame of outputs. NaN marks a failed run.
    inputs : dict, pandas.Series or Inputs
        Numbers and distributions by name; see `Inputs`.
    event : str, optional
        A condition such as ``"stress > 250 or sag > 0.1"``.
    size : int
        The number of points. Memory does not grow with it.
    require : float, optional
        The most that the probability may be. The result's `verdict` is then ``"met"``,
        ``"not met"`` or ``"undecided"``. Sampling stops once that is decided.
    seed : int
        Fixes every random draw.
    vectorized : bool
        If False, `model` is called for one point at a time, with floats.
    stochastic : bool
        If True, `model` draws its own random numbers. Each call is handed an int `seed` if it takes
        one; given arrays, it must draw afresh for every point.

    Returns
    -------
    MonteCarloResult
        ``statistics[output]`` has `mean`, `std` and `quantiles`, with 95% intervals. With an event,
        `estimate` has its `probability`, `interval` and `converged`. For a curve (see
        `with_axes`), each statistic is an array along its `axis`.

    Notes
    -----
    Cost: `size` calls, or fewer with `require`. A probability p needs about 400 / p for a
    coefficient of variation of 5%. Its interval is the exact binomial one [1]_.

    References
    ----------
    .. [1] C. J. Clopper and E. S. Pearson, "The use of confidence or fiducial limits illustrated in
           the case of the binomial", Biometrika 26(4), 404-413, 1934.

    Examples
    --------
    The sum of two uniform variables has a mean of 1, and is under 1 half of the time.

    >>> import uq_service as uq
    >>> from scipy import stats
    >>> inputs = {"a": stats.uniform(), "b": stats.uniform()}
    >>> result = uq.monte_carlo(lambda a, b: a + b, inputs, event="y < 1")
    >>> print(f"{result.statistics['y'].mean:.1f} {result.estimate.probability:.1f}")
    1.0 0.5
    """
    model, inputs = bind(model, inputs, vectorized, stochastic=stochastic, seed=seed)
    size = whole_number("size", size, 2, MOST_POINTS)
    need_scatter(inputs)
    event = Event(event) if isinstance(event, str) else event
    if event and model.output_names:
        as_event(event, model, inputs)
    if (require := check_require(require)) is not None and event is None:
        raise InputError(NO_EVENT, key=("require",))
    rows = max(min(16_384, 2**21 // len(inputs.names)), 1024)
    sampler = Sampler(inputs, event, size, rows, seed, require)
    with reporting_each_run(model, event):
        curves: dict[str, RunningBands] = {}
        sampler, total, look, history = _sample(model, sampler, curves)
    if not any(
        [*(each.size for each in total.outputs), *(len(c.samples) for c in curves.values())]
    ):
        raise RunError(f"all {total.size:,} runs of the model failed. Try it at its nominal point.")
    found: dict[str, tuple[Any, str | None]] = {}
    numbers, axes = iter(total.outputs), model.curves
    for name in grouped(model.output_names):
        if name in curves:
            found[name] = bands(name, axes[name], curves[name], look.error)
        else:
            output = next(numbers)
            found[name] = statistics(output, look.error), doubt(name, output, bool(curves))
    doubts = said_once({name: said for name, (_, said) in found.items()})
    risk = sampler.estimate(total, look.error, Problem.of(model, inputs, event)) if event else None
    return MonteCarloResult(
        {name: entry for name, (entry, _) in found.items()},
        total.size,
        risk and risk.concluded(require),
        (*doubts, *inputs.sampling_warnings(total.size)),
        tuple(history) if event else (),
        units_of(model, inputs),
        size,
    )


def _sample(
    model: Evaluator, sampler: Sampler, curves: dict[str, RunningBands]
) -> tuple[Sampler, Counts, Look, list[tuple[int, int]]]:
    """Count points up to the first look that decides; also give the running counts.

    The `curves` take in their runs as they come, and only the numbers are kept as a pilot.
    """
    size, rows, require = sampler.size, sampler.rows, sampler.require
    if sampler.inputs.rest_on_data or model.model.holds_fits:
        # The verdict then rests on the data's interval, which needs all the points it can get.
        require = None
    first = min(size, PILOT // rows * rows)
    # A task is some tens of the model's chunks, and the whole has a bounded number of them.
    stride = rows * int(np.clip(16 * model.model.chunk_size // rows, 1, 8))
    pilot, total, history = None, None, []
    for look in [Look(size)] if require is None else looks(size, first, rows):
        model.expect(look.size - (total.size if total else 0))
        done, kept = total.size if total else 0, min(look.size, first)
        if done < kept:
            batch = sampler.draw(model, range(done, kept), curves)
            pilot = pilot.plus(batch, sampler.inputs.dimension) if pilot else batch
            sampler = sampler.fitted(pilot)
            total = sampler.count(pilot, keep_all=look.size == kept)
            running = np.cumsum(np.concatenate(pilot.inside)) if sampler.event else np.zeros(kept)
            history = [(n, int(running[n - 1])) for n in _marks(kept)]
        elif pilot and done == first:
            total = sampler.count(pilot)
        assert total
        grids = {name: each.grid for name, each in curves.items()}
        task = partial(run_task, sampler, grids, stride, look.size)
        for part, more in model.map(task, range(total.size, look.size, stride)):
            for name, each in curves.items():
                each.merge(more[name])
            total = total.plus(part, sampler.inputs.dimension)
            if total.size >= 1.2 * history[-1][0] or total.size == look.size:
                history.append((total.size, total.inside))
                if sampler.event:
                    report_counts(model, total.size, total.inside, total.undecided)
        if require is not None and look.decides(require, total.inside, total.undecided):
            break
    assert total
    return sampler, total, look, history


def _marks(size: int) -> list[int]:
    return np.unique(np.geomspace(min(10, size), size, 40).round().astype(int)).tolist()
