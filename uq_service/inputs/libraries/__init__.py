"""Distribution objects of other libraries as inputs.

`NAME.py` defines `read`, which takes an object of the package NAME and returns a `Law`.
"""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from uq_service.errors import InputError, UQError
from uq_service.inputs.libraries.law import Law
from uq_service.inputs.libraries.law_marginal import LawMarginal

_LIBRARIES = ("scipy", "openturns", "chaospy")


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
            if law.form and law.form.agrees_with(law):
                if entry := law.form.family_entry():
                    return entry
                # SciPy follows a tail further than the others do.
                law = law.form.in_scipy(law)
            return {"distribution": LawMarginal(law)}
        except UQError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".rstrip(".: ")
            raise InputError(
                f"this {type(distribution).__name__} cannot be evaluated ({cause}). "
                "Give a continuous distribution of one variable, with numbers as its parameters."
            ) from error
