"""OpenTURNS' distributions."""

from collections.abc import Callable
from math import exp, inf
from typing import Any

import numpy as np
import openturns as ot

from uq_service.errors import InputError
from uq_service.inputs.libraries.law import Function, Law, discrete, several_variables, short
from uq_service.inputs.libraries.standard_form import Form

#: From each class's `getParameter()`.
_FORMS: dict[str, Callable[..., Form]] = {
    "Normal": lambda mean, std: Form("norm", (), mean, std),
    "TruncatedNormal": lambda mean, std, low, high: Form("norm", (), mean, std, low, high),
    "LogNormal": lambda mean, std, loc: Form("lognorm", (std,), loc, exp(mean)),
    "Gumbel": lambda scale, loc: Form("gumbel_r", (), loc, scale),
    "WeibullMin": lambda scale, shape, loc: Form("weibull_min", (shape,), loc, scale),
    "Gamma": lambda shape, rate, loc: Form("gamma", (shape,), loc, 1 / rate),
    "Exponential": lambda rate, loc: Form("expon", (), loc, 1 / rate),
    "Uniform": lambda low, high: Form("uniform", (), low, high - low),
    "Triangular": lambda a, mode, b: Form("triang", ((mode - a) / (b - a),), a, b - a),
    "Beta": lambda alpha, beta, low, high: Form("beta", (alpha, beta), low, high - low),
    "Student": lambda freedom, loc, scale: Form("t", (freedom,), loc, scale),
    "Pareto": lambda scale, shape, loc: Form("pareto", (shape,), loc, scale),
}


def read(given: Any) -> Law:
    if isinstance(given, ot.DistributionParameters | ot.DistributionParametersImplementation):
        given = given.getDistribution()
    if not isinstance(
        given, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution
    ):
        raise InputError(
            f"a {type(given).__name__} is not a distribution. Give one such as "
            "openturns.Normal(7, 2)."
        )
    distribution = ot.Distribution(given)
    text = short(f"openturns.{distribution}")
    if distribution.getDimension() != 1:
        raise several_variables(f"openturns.{type(given).__name__}")
    if not distribution.isContinuous():
        raise discrete(text)

    def on_column(method: Any) -> Function:
        return lambda x: np.array(method(np.array(x, dtype=float).reshape(-1, 1))).ravel()

    return Law(
        "OpenTURNS",
        text,
        _bounds(distribution.getRange()),
        on_column(distribution.computePDF),
        on_column(distribution.computeCDF),
        on_column(distribution.computeComplementaryCDF),
        lambda p: np.array(distribution.computeQuantile(np.array(p))).ravel(),
        form=_form(distribution),
    )


def _bounds(interval: Any) -> tuple[float, float]:
    """An open side has a numerical bound too, which is no part of the distribution."""
    return (
        interval.getLowerBound()[0] if interval.getFiniteLowerBound()[0] else -inf,
        interval.getUpperBound()[0] if interval.getFiniteUpperBound()[0] else inf,
    )


def _form(distribution: Any) -> Form | None:
    inner = distribution.getImplementation()
    kind = type(inner).__name__
    if kind == "TruncatedDistribution":
        whole = _form(inner.getDistribution())
        return whole and whole.cut(*_bounds(inner.getBounds()))
    return _FORMS[kind](*inner.getParameter()) if kind in _FORMS else None
