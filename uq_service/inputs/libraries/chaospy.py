"""chaospy's distributions, each of which is cut off at a finite range."""

from math import inf
from typing import Any

import chaospy
import numpy as np

from uq_service.errors import InputError
from uq_service.inputs.libraries.law import (
    THIN,
    Function,
    Law,
    discrete,
    invalid,
    several_variables,
    short,
)
from uq_service.inputs.libraries.standard_form import Form

#: SciPy's name for each of chaospy's standard distributions.
_STANDARD = {
    "normal": "norm",
    "log_normal": "lognorm",
    "triangle": "triang",
    "beta_": "beta",
    "weibull": "weibull_min",
    "log_weibull": "gumbel_r",
    "logistic": "genlogistic",
    "student_t": "t",
    "pareto1": "pareto",
    "generalized_extreme": "genextreme",
    "inverse_gamma": "invgamma",
} | {name: name for name in ("uniform", "gamma", "laplace", "cauchy", "chi", "levy", "fisk")}
#: Where the density is compared, as shares of the way from that end to the median.
_NEAR_END = np.array([1e-9, 1e-6])


def read(distribution: Any) -> Law:
    if not isinstance(distribution, chaospy.Distribution):
        raise InputError(
            f"a {type(distribution).__name__} is not a distribution. Give one such as "
            "chaospy.Normal(7, 2)."
        )
    text = short(f"chaospy.{distribution}")
    if len(distribution) != 1:
        raise several_variables(text)
    if distribution.interpret_as_integer:
        raise discrete(text)
    low, high = float(distribution.lower[0]), float(distribution.upper[0])
    if not low < high:
        raise invalid(text)

    pdf, cdf, ppf = _functions(distribution)
    median = float(ppf(np.array([0.5]))[0])
    support = (
        -inf if _is_cut(pdf, low, median) else low,
        inf if _is_cut(pdf, high, median) else high,
    )
    form = _form(distribution)
    return Law("chaospy", text, support, pdf, cdf, lambda x: 1 - cdf(x), ppf, form=form)


def _functions(distribution: Any) -> tuple[Function, Function, Function]:
    """The density, the CDF and its inverse."""

    def flat(method: Any) -> Function:
        return lambda x: np.ravel(method(np.array(x, dtype=float)))

    if type(distribution) is not chaospy.Trunc:
        return flat(distribution.pdf), flat(distribution.fwd), flat(distribution.inv)
    # With two bounds, chaospy's own CDF falls short of 1 at the upper one.
    pdf, cdf, ppf = _functions(distribution._dist)
    low, high = distribution.lower[0], distribution.upper[0]
    start, end = cdf(np.array([low, high]))
    return (
        lambda x: pdf(x) * (x >= low) * (x <= high) / (end - start),
        lambda x: np.clip((cdf(x) - start) / (end - start), 0, 1),
        lambda p: ppf(start + p * (end - start)),
    )


def _is_cut(pdf: Function, end: float, median: float) -> bool:
    nearer, further = pdf(end + (median - end) * _NEAR_END)
    return bool(further / 2 <= nearer < THIN / abs(median - end))


def _form(distribution: Any) -> Form | None:
    kind = type(distribution)
    given = {
        name: float(value.item())
        for name, value in distribution._parameters.items()
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiu"
    }
    if not kind.__module__.startswith("chaospy."):
        return None
    if kind.__name__ in _STANDARD:
        return Form(_STANDARD[kind.__name__], tuple(given.values()))
    if kind.__name__ == "trunc_normal" and {"a", "b", "mu", "sigma"} <= set(given):
        return Form("norm", (), given["mu"], given["sigma"], given["a"], given["b"])
    inner = _form(distribution._dist) if hasattr(distribution, "_dist") else None
    if inner and {"shift", "scale"} <= set(given):
        return inner.moved(given["shift"], given["scale"])
    if inner and kind is chaospy.Trunc:
        # A bound that is left out is filled in with the end of chaospy's range.
        whole, low, high = distribution._dist, given.get("lower", -inf), given.get("upper", inf)
        return inner.cut(
            -inf if low == whole.lower[0] else low, inf if high == whole.upper[0] else high
        )
    if inner and {"lower", "upper"} <= set(given):
        return inner.moved(given["lower"], given["upper"] - given["lower"])
    return None
