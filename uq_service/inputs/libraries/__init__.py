"""Distribution objects of other libraries as inputs.

`NAME.py` defines `read`, which takes an object of the package NAME and returns a `Law`.
"""

import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from uq_service.errors import InputError, UQError
from uq_service.inputs.libraries.law import Law
from uq_service.inputs.libraries.law_marginal import LawMarginal
from uq_service.inputs.libraries.standard_form import Form

_LIBRARIES = ("scipy", "openturns", "chaospy")
_RANKS_COMPARED = np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])
#: Above the libraries' rounding, and far below the effect of a misread parameter.
_AGREEMENT = 1e-9


def library_of(value: object) -> str | None:
    """The package of an object, a class or one of its bases, told without importing any."""
    classes = (value if isinstance(value, type) else type(value)).__mro__
    packages = (str(each.__module__).partition(".")[0] for each in classes)
    return next((package for package in packages if package in _LIBRARIES), None)


def read_distribution(distribution: Any) -> dict[str, Any]:
    """The entry of a study for the object: one of the families, or else a Marginal."""
    if isinstance(distribution, type):
        name = distribution.__name__
        raise InputError(f"{name} is a class. Call it with its parameters, as in {name}(...).")
    reader = import_module(f"{__name__}.{library_of(distribution)}")
    # Probing far into the tails overflows, and the libraries say so.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            law: Law = reader.read(distribution)
            if law.form and _agrees(law.form, law):
                if entry := law.form.family_entry():
                    return entry
                # SciPy follows a tail further than the others do.
                law = _in_scipy(law.form, law)
            return {"distribution": LawMarginal(law)}
        except UQError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".rstrip(".: ")
            raise InputError(
                f"this {type(distribution).__name__} cannot be evaluated ({cause}). "
                "Give a continuous distribution of one variable, with numbers as its parameters."
            ) from error


def _agrees(form: Form, law: Law) -> bool:
    """Parameters are read from the libraries' insides, so their meaning is checked."""
    try:
        whole = form.frozen()
    except TypeError:
        return False
    x = law.ppf(_RANKS_COMPARED)
    rank = whole.sf if whole.cdf(form.low) > 0.5 else whole.cdf
    ranks = (rank(x) - rank(form.low)) / (rank(form.high) - rank(form.low))
    return bool(np.abs(ranks - law.cdf(x)).max() < _AGREEMENT)


def _in_scipy(form: Form, law: Law) -> Law:
    """The same law, computed by SciPy."""
    from scipy import stats

    from uq_service.inputs.libraries.scipy import read

    same = form.frozen()
    if form.is_cut:
        names = (same.dist.shapes or "").replace(",", " ").split()
        whole = stats.make_distribution(same.dist)(**dict(zip(names, form.shapes, strict=True)))
        same = stats.truncate(whole * form.scale + form.loc, form.low, form.high)
    return replace(read(same), library=law.library, text=law.text)
