"""A fitted surrogate as a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrogates.fitted import FittedSurrogate
from surrogates.kriging import Kriging
from surrogates.response_surface import ResponseSurface
from surrogates.storage import loads
from surrogates.validation import BAND
from uq_service.errors import InputError, suggest
from uq_service.models.protocol import Array, Model

#: How the file of a saved surrogate ends.
SUFFIX = ".surrogate.json"
FAR_OUTSIDE = "the surrogate was used far outside its training data, where its error is unknown"

# A Gaussian process takes a few nanoseconds for each pair of a point and a training run.
_PAIRS_PER_CHUNK = 8_192_000


class SurrogateModel(Model):
    """Feeds a surrogate the columns it needs from points with the columns `input_names`.

    An input that was constant in the training data may be absent.
    """

    def __init__(self, surrogate: FittedSurrogate, input_names: Sequence[str] | None = None):
        self.surrogate = surrogate
        self.input_names = tuple(surrogate.input_names if input_names is None else input_names)
        self.output_names = surrogate.output_names
        self.units = dict(surrogate.units)
        self.warnings = surrogate.warnings
        for name in surrogate.input_names:
            if name not in self.input_names and name not in surrogate.constants:
                unused = [given for given in self.input_names if given not in surrogate.input_names]
                advice = suggest(name, unused) if unused else "Add it."
                raise InputError(f"the surrogate takes '{name}', which is not given. {advice}")
        runs = sum(len(fit.points) for fit in surrogate.fits if isinstance(fit, Kriging))
        self.chunk_size = min(Model.chunk_size, max(256, _PAIRS_PER_CHUNK // max(runs, 1)))

    @classmethod
    def load(cls, path: Path, input_names: Sequence[str] | None = None) -> "SurrogateModel":
        """Read a saved surrogate; scikit-learn is not imported."""
        try:
            surrogate = loads(path.read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot read the surrogate ({error.strerror}). Name a {SUFFIX} file.",
                file=str(path),
            ) from None
        except ValueError as error:
            raise InputError(str(error), file=str(path)) from None
        return cls(surrogate, input_names)

    def select(self, x: Array) -> Array:
        """The points in the surrogate's own columns."""
        own = self.surrogate.input_names
        if own == self.input_names:
            return x
        chosen = np.empty((len(x), len(own)), order="F")
        for column, name in enumerate(own):
            given = name in self.input_names
            chosen[:, column] = (
                x[:, self.input_names.index(name)] if given else self.surrogate.constants[name]
            )
        return chosen

    def __call__(self, x: Array) -> Array:
        return self.surrogate.predict(self.select(x))

    def predict_with_std(self, x: Array) -> tuple[Array, Array]:
        """The predictions, and the standard deviation of a true run about each."""
        return self.surrogate.predict_with_std(self.select(x))

    def remarks(self, x: Array, y: Array) -> Mapping[str, int]:
        return {FAR_OUTSIDE: int(self.surrogate.far_outside(self.select(x)).sum())}


def prediction_columns(model: SurrogateModel, x: Array) -> dict[str, Any]:
    """Each output with its standard deviation and 95% band, and which points lie far outside."""
    mean, std = model.predict_with_std(x)
    columns: dict[str, Any] = {}
    for name, fit, value, error in zip(
        model.output_names, model.surrogate.fits, mean.T, std.T, strict=True
    ):
        reach = error * (fit.student if isinstance(fit, ResponseSurface) else BAND)
        columns[name] = value
        for suffix, column in (("std", error), ("low", value - reach), ("high", value + reach)):
            columns[unused_name(f"{name}_{suffix}", model.input_names + model.output_names)] = (
                column
            )
    far = model.surrogate.far_outside(model.select(x))
    return columns | {unused_name("far_outside", [*columns, *model.input_names]): far}


def unused_name(wanted: str, taken: Sequence[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted
