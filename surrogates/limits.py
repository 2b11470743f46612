"""Sizes that can be refused before any run is made. This module is quick to import."""

from surrogates.monomials import require_runs, term_count

MOST_GP_RUNS = 10_000
MOST_GP_INPUTS = 100
MOST_CHAOS_RUNS = 50_000
MOST_CHAOS_INPUTS = 300
MOST_CHAOS_DEGREE = 30

#: The polynomial terms of each kriging trend.
TRENDS = {"none": "none", "constant": "constant", "linear": "linear", "quadratic": "full"}


def check_gp_size(trend: str, runs: int, inputs: int) -> None:
    if runs > MOST_GP_RUNS:
        raise ValueError(
            f"A Gaussian process takes at most {MOST_GP_RUNS:,} runs, because its time grows with "
            f"their cube; these are {runs:,}. Fit polynomial chaos (pce) or a quadratic, or fit "
            "a subset and test it on the rest."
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
    if runs > MOST_CHAOS_RUNS:
        raise ValueError(
            f"Polynomial chaos takes at most {MOST_CHAOS_RUNS:,} runs; these are {runs:,}. "
            "Fit a quadratic, or fit a subset and test it on the rest."
        )
    if inputs > MOST_CHAOS_INPUTS:
        raise ValueError(
            f"Polynomial chaos takes at most {MOST_CHAOS_INPUTS} inputs; these are {inputs}. "
            "Screen the inputs first."
        )
    require_runs(runs, 3, "Polynomial chaos", "Add runs.")
