"""The saved form of a surrogate: versioned, strict JSON that can run no code."""

import json
from base64 import b64decode, b64encode
from dataclasses import MISSING, fields, is_dataclass
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from surrogates.coding import Fit, Recoded
from surrogates.curves import CurveFit, Processes
from surrogates.expansion import Expansion
from surrogates.fitted import FittedSurrogate
from surrogates.fused import Fused
from surrogates.kriging import Kriging
from surrogates.response_surface import ResponseSurface
from surrogates.scaling import Array, Indices
from surrogates.trees import Trees

#: Format 1 lacks the fields that have defaults here, and has no `Recoded`, `Trees` or `Fused`.
#: Format 3 adds `curves`. A surrogate that has none is written as format 2.
FORMAT = 3
# In a curve, longer arrays are saved as the base64 of their little-endian bytes.
_LONGEST_LIST = 1_000
_KIND = "surrogate"
_FITS: dict[str, type] = {
    fit.method: fit
    for fit in (ResponseSurface, Kriging, Expansion, Trees, Recoded, Fused, Processes)
}


def dumps(surrogate: Any) -> str:
    """The text of a fitted estimator or a `FittedSurrogate`."""
    fitted = getattr(surrogate, "surrogate_", surrogate)
    if not isinstance(fitted, FittedSurrogate):
        raise ValueError("Only a fitted surrogate can be saved. Call fit first.")
    document = {"kind": _KIND, "format": FORMAT if fitted.curves else 2, **_encoded(fitted)}
    if not fitted.curves:
        del document["curves"]
    return json.dumps(document, allow_nan=False) + "\n"


def loads(text: str | bytes) -> FittedSurrogate:
    """Read what `dumps` wrote. Anything else raises ValueError."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise ValueError(
            "This is not a saved surrogate, or it is cut short. Use the .surrogate.json file "
            "that the fit wrote."
        )
    if document.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"This surrogate has format {document.get('format')}, and this version reads formats "
            f"up to {FORMAT}. Upgrade, or fit it again."
        )
    try:
        surrogate: FittedSurrogate = _decoded(document, FittedSurrogate)
        # Arrays that disagree in shape must fail here, not in the middle of a study.
        centre = surrogate.domain.scaling.centre[None].copy()
        centre[0, [surrogate.input_names.index(name) for name, _ in surrogate.categories]] = 0
        predicted, *_ = surrogate.predict(centre), surrogate.far_outside(centre), surrogate.warnings
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise ValueError(f"This surrogate is damaged ({error}). Fit it again.") from None
    if predicted.shape[1] != len(surrogate.output_names) or not np.isfinite(predicted).all():
        raise ValueError("This surrogate is damaged: it predicts no number. Fit it again.")
    return surrogate


def save(surrogate: Any, path: str | PathLike[str]) -> None:
    """Write a surrogate as versioned JSON, which can run no code.

    Parameters
    ----------
    surrogate : fitted estimator or FittedSurrogate
        What to save. A Gaussian process's file holds its training data.
    path : str or path
        By custom it ends in ``.surrogate.json``. An earlier file is replaced.

    Returns
    -------
    None

    Notes
    -----
    Cost: no model calls. `load`, ``uq predict`` and a study's ``surrogate`` model read the file.

    Examples
    --------
    >>> import surrogates
    >>> line = surrogates.Quadratic("linear").fit([[0], [1], [2]], [1, 3, 5])
    >>> surrogates.save(line, "line.surrogate.json")
    >>> surrogates.load("line.surrogate.json").output_names
    ('y',)
    """
    Path(path).write_text(dumps(surrogate), encoding="utf-8")


def load(path: str | PathLike[str]) -> FittedSurrogate:
    """Read a saved surrogate, without importing scikit-learn.

    Parameters
    ----------
    path : str or path
        A file written by `save`, ``uq fit`` or a surrogate step.

    Returns
    -------
    FittedSurrogate
        With its validation and warnings.

    Raises
    ------
    ValueError
        If the file is damaged, of a later format, or no surrogate.

    Notes
    -----
    Cost: no model calls.

    Examples
    --------
    >>> import surrogates
    >>> line = surrogates.Quadratic("linear").fit([[0], [1], [2]], [1, 3, 5])
    >>> surrogates.save(line, "line.surrogate.json")
    >>> surrogates.load("line.surrogate.json").predict([[1.5]]).round(6).tolist()
    [[4.0]]
    """
    return loads(Path(path).read_bytes())


def _encoded(value: Any, packed: bool = False) -> Any:
    if is_dataclass(value):
        packed = packed or isinstance(value, CurveFit)
        method = {"method": value.method} if hasattr(value, "method") else {}
        return method | {f.name: _encoded(getattr(value, f.name), packed) for f in fields(value)}
    if isinstance(value, np.ndarray):
        if packed and value.size > _LONGEST_LIST and value.dtype == float:
            return {
                "shape": value.shape,
                "bytes": b64encode(value.astype("<f8").tobytes()).decode(),
            }
        return {"shape": value.shape, "values": _encoded(value.ravel().tolist())}
    if isinstance(value, tuple | list):
        return [_encoded(item, packed) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _decoded(value: Any, kind: Any) -> Any:
    if kind in (Array, Indices):
        dtype = float if kind == Array else np.int64
        packed = "bytes" in value
        values = np.frombuffer(b64decode(value["bytes"]), "<f8") if packed else value["values"]
        return np.array(values, dtype=dtype).reshape(value["shape"])
    if kind is Fit:
        kind = _FITS[value["method"]]
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        names = [f.name for f in fields(kind) if f.default is MISSING or f.name in value]
        return kind(**{name: _decoded(value[name], hints[name]) for name in names})
    if get_origin(kind) is tuple:
        kinds = get_args(kind)
        kinds = kinds[:1] * len(value) if kinds[-1] is Ellipsis else kinds
        return tuple(_decoded(*pair) for pair in zip(value, kinds, strict=True))
    if isinstance(kind, UnionType) or type(None) in get_args(kind):
        return None if value is None else _decoded(value, get_args(kind)[0])
    if kind is float:
        return np.nan if value is None else float(value)
    if not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}")
    return value
