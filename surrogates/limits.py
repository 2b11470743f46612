"""Sizes that can be refused before any run is made. This module is quick to import."""

from surrogates.monomials import require_runs, term_count

MOST_RUNS = 5_000_000
#: Interpolation takes time as the cube of the runs, and memory as their square.
MOST_RUNS_INTERPOLATED = 10_000
MOST_GP_INPUTS = 100
MOST_CHAOS_INPUTS = 300
MOST_CHAOS_DEGREE = 30
#: On fewer runs, trees lose to the other methods.
FEWEST_BOOSTING_RUNS = 500
#: Curves that need more modes than this are too rough for them.
MOST_MODES = 63
#: Filling what aligned curves lack takes time as the cube of their number.
MOST_RUNS_ALIGNED = 2_000

#: The polynomial terms of each kriging trend.
TRENDS = {"none": "none", "constant": "constant", "linear": "linear", "quadratic": "full"}


def _check_runs(what: str, runs: int) -> None:
    if runs > MOST_RUNS:
        raise ValueError(
            f"{what} takes at most {MOST_RUNS:,} runs; these are {runs:,}. Fit a subset, and test "
            "it on the rest."
        )


def check_boosting_size(runs: int) -> None:
    _check_runs("Boosting", runs)
    require_runs(runs, FEWEST_BOOSTING_RUNS, "Boosting", "Add runs, or fit a Gaussian process.")


def check_gp_size(trend: str, runs: int, inputs: int, *, interpolates: bool = False) -> None:
    _check_runs("A Gaussian process", runs)
    if interpolates and runs > MOST_RUNS_INTERPOLATED:
        raise ValueError(
            f"A Gaussian process interpolates at most {MOST_RUNS_INTERPOLATED:,} runs, because its "
            f"time grows with their cube; these are {runs:,}. Set noise to auto."
        )
    if inputs > MOST_GP_INPUTS:
        raise ValueError(
            f"A Gaussian process takes at most {MOST_GP_INPUTS} inputs; these are {inputs}. "
            "Screen the inputs first, or fit polynomial chaos (pce)."
        )
    what = f"A Gaussian process with a {trend} trend in {inputs} inputs"
    remedy = "Add runs." if trend in ("none", "constant") else "Add runs, or use a constant trend."
    require_runs(runs, term_count(TRENDS[trend], inputs) + 1, what, remedy)


def check_chaos_size(runs: int, inputs: int) -> None:
    _check_runs("Polynomial chaos", runs)
    if inputs > MOST_CHAOS_INPUTS:
        raise ValueError(
            f"Polynomial chaos takes at most {MOST_CHAOS_INPUTS} inputs; these are {inputs}. "
            "Screen the inputs first."
        )
    require_runs(runs, 3, "Polynomial chaos", "Add runs.")


def check_curve_runs(runs: int) -> None:
    require_runs(runs, 5, "A surrogate of a curve", "Add runs.")
