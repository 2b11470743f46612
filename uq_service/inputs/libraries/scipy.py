"""SciPy's frozen distributions, and its random variables such as `Normal(mu=1, sigma=2)`."""

from math import exp
from typing import Any

import numpy as np
from scipy import stats

from uq_service.errors import InputError
from uq_service.inputs.libraries.law import Law, discrete, invalid, several_variables, short
from uq_service.inputs.libraries.standard_form import Form


def read(distribution: Any) -> Law:
    kind = type(distribution).__name__
    if isinstance(getattr(distribution, "dist", distribution), stats.rv_discrete):
        raise discrete(f"scipy.stats.{getattr(distribution, 'dist', distribution).name}")
    if isinstance(distribution, stats.rv_histogram):
        distribution = distribution.freeze()
    if isinstance(distribution, stats.rv_continuous):
        raise InputError(
            f"{distribution.name} has no parameters yet. Call it with them, as in "
            "scipy.stats.norm(loc=7, scale=2)."
        )
    if isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        return _frozen(distribution)
    if hasattr(distribution, "iccdf"):
        return _variable(distribution)
    if "multivariate" in type(distribution).__module__:
        raise several_variables(kind.removesuffix("_frozen").removesuffix("_gen"))
    raise InputError(
        f"a {kind} is not a distribution with quantiles. Give one such as "
        "scipy.stats.norm(7, 2) or scipy.stats.rv_histogram(...)."
    )


def _support(distribution: Any, text: str) -> tuple[float, float]:
    low, high = distribution.support()
    if np.ndim(low) or np.ndim(high):
        raise several_variables(text)
    if not low < high:
        raise invalid(text)
    return float(low), float(high)


def _frozen(frozen: Any) -> Law:
    family = frozen.dist
    own = type(getattr(stats, str(family.name), None)) is type(family)
    given = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
    name = f"scipy.stats.{family.name}" if own else type(family).__name__
    text = short(f"{name}({', '.join(given)})")
    if any(map(np.ndim, [*frozen.args, *frozen.kwds.values()])):
        raise several_variables(text)
    searched = type(family)._ppf is stats.rv_continuous._ppf
    return Law(
        "SciPy",
        text,
        _support(frozen, text),
        frozen.pdf,
        frozen.cdf,
        frozen.sf,
        frozen.ppf,
        isf=None if searched else frozen.isf,
        moments=lambda: (frozen.mean(), frozen.std()),
        form=_frozen_form(frozen) if own else None,
    )


def _frozen_form(frozen: Any) -> Form | None:
    name = frozen.dist.name
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    shapes = tuple(float(given[each]) for each in shape_names)
    form = Form("norm").cut(*shapes) if name == "truncnorm" else Form(name, shapes)
    form = form.moved(float(given.get("loc", 0)), float(given.get("scale", 1))) or form
    # Any other is in SciPy's hands already.
    return form if form.family_entry() else None


def _variable(variable: Any) -> Law:
    text = short(variable)
    if any(each.__name__ == "DiscreteDistribution" for each in type(variable).__mro__):
        raise discrete(text)
    support = _support(variable, text)
    try:
        variable.icdf(0.25, method="formula")
        searched = False
    except (NotImplementedError, ValueError):
        searched = True
    return Law(
        "SciPy",
        text,
        support,
        variable.pdf,
        variable.cdf,
        variable.ccdf,
        variable.icdf,
        isf=None if searched else variable.iccdf,
        moments=lambda: (variable.mean(), variable.standard_deviation()),
        form=_variable_form(variable),
    )


def _variable_form(variable: Any) -> Form | None:
    if type(variable) is stats.Uniform:
        return Form("uniform", (), float(variable.a), float(variable.b - variable.a))
    kind = type(variable).__name__
    if isinstance(variable, stats.Normal) and kind in ("Normal", "StandardNormal"):
        return Form("norm", (), float(variable.mu), float(variable.sigma))
    inner = _variable_form(variable._dist) if hasattr(variable, "_dist") else None
    if inner is None:
        return None
    if kind == "ShiftedScaledDistribution":
        return inner.moved(float(variable.loc), float(variable.scale))
    if kind == "TruncatedDistribution":
        return inner.cut(float(variable.lb), float(variable.ub))
    if getattr(variable, "_g", None) is np.exp and inner == Form(
        "norm", (), inner.loc, inner.scale
    ):
        return Form("lognorm", (inner.scale,), 0.0, exp(inner.loc))
    return None
