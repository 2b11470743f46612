"""Python objects in a study that is given as a dict, and the text that is saved for them."""

import os
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from uq_service.errors import InputError, Key, under
from uq_service.inputs import Inputs, Marginal
from uq_service.inputs.entries import by_name, correlation_pairs, input_entry
from uq_service.inputs.fitted.description import is_fitted
from uq_service.inputs.libraries import library_of
from uq_service.models.captured import CapturedFunction
from uq_service.study.document import MODEL_KEYS, MOST_NESTING, Block
from uq_service.study.files import Files
from uq_service.tables.frames import CSV_FORMAT, as_csv, by_row, columns_as_csv, is_frame, is_series

#: Starts the text that stands for an object in a saved study.
_MARK = "<Python object: "
_TABLE_KEYS = ("file", "outputs_file", "records", "measured", "fleet")
_FUNCTIONS = [(model, "python") for model in MODEL_KEYS]


def with_frames_held(study: Mapping[str, Any], files: Files) -> Mapping[str, Any]:
    """A frame that stands for a table becomes a file, so that the run can be repeated."""
    if isinstance(inputs := study.get("inputs"), Inputs):
        inputs = copy(inputs)
        inputs.entries = _with_data_held(inputs.entries, files)
        study = {**study, "inputs": inputs}
    elif isinstance(inputs, Mapping):
        study = {**study, "inputs": _with_data_held(inputs, files)}
    if not isinstance(study.get("steps"), Mapping):
        return study
    steps = dict(study["steps"])
    for name, options in steps.items():
        for key in _TABLE_KEYS:
            table = options.get(key) if isinstance(options, Mapping) else None
            if is_frame(table) or is_series(table) or isinstance(table, Mapping):
                with under("steps", name, key):
                    steps[name] = {**steps[name], key: files.hold(columns_as_csv(table))}
                # The options of a format describe the first file.
                steps[name] |= CSV_FORMAT if key != "outputs_file" else {}
    return {**study, "steps": steps}


def _with_data_held(inputs: Mapping[str, Any], files: Files) -> dict[str, Any]:
    return {
        name: {**entry, "data": files.hold(as_csv(entry["data"])), **CSV_FORMAT}
        if is_fitted(entry) and is_frame(entry.get("data"))
        else entry
        for name, entry in inputs.items()
    }


def settled(study: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that holds JSON types only, apart from Marginals and a CapturedFunction."""
    data = plain_copy(study)
    if isinstance(inputs := data.get("inputs"), Inputs):
        if inputs.pairs and data.get("correlation"):
            message = "the Inputs object has a correlation already. Give it in one place."
            raise InputError(message, key=("correlation",))
        data["inputs"] = inputs.entries
        if inputs.pairs:
            data["correlation"] = inputs.pairs
        return plain_copy(data)
    return data


def plain_copy(value: Any, key: Key = ()) -> Any:
    """The entry at `key`, with nothing shared between two places."""
    if len(key) > MOST_NESTING:
        raise InputError(f"entries nest more than {MOST_NESTING} deep.")
    with under(*key):
        value = _converted(value, key)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain_copy(entry, (*key, str(name))) for name, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_copy(entry, (*key, number)) for number, entry in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float) or _belongs(value, key):
        return value
    raise InputError(
        f"a study holds text, numbers, lists and mappings here, not a {type(value).__name__}. "
        "A distribution goes under `inputs`, and a function under `model` as "
        "{'python': function, 'outputs': [...]}. A frame stands for a `table` step's `file`.",
        key=key,
    )


def _converted(value: Any, key: Key) -> Any:
    if key == ("inputs",) and hasattr(value, "items"):
        return by_name(value)
    if len(key) == 2 and key[0] == "inputs":
        return input_entry(value)
    if key == ("correlation",):
        return correlation_pairs(value)
    if key in _FUNCTIONS and callable(value):
        return CapturedFunction(value)
    if is_series(value):
        named = all(isinstance(label, str) for label in value.index) and key[-2:-1] != ("over",)
        return dict(value.items()) if named else value.tolist()
    if is_frame(value) and key[-1:] == ("scenarios",):
        return by_row(value, "scenarios")
    return value


def _belongs(value: object, key: Key) -> bool:
    if key[:1] == ("inputs",) and key[2:] == ("distribution",):
        return isinstance(value, Marginal) or library_of(value) is not None
    if key == ("inputs",):
        return isinstance(value, Inputs)
    return key in _FUNCTIONS and isinstance(value, CapturedFunction)


def described(value: Any) -> Any:
    """Settled data with text in place of each object, and a function's source beside its name."""
    if isinstance(value, Marginal):
        return f"{_MARK}{value.as_written}>"
    if isinstance(value, CapturedFunction):
        return f"{_MARK}{value}>"
    if not isinstance(value, dict):
        return value
    entries = {name: described(entry) for name, entry in value.items()}
    if isinstance(function := value.get("python"), CapturedFunction) and function.source:
        entries["source"] = Block(function.source)
    return entries


def refuse_descriptions(value: Any, key: Key = ()) -> None:
    """The text that was saved for an object is a record, from which nothing can be run."""
    if isinstance(value, dict):
        for name, entry in value.items():
            refuse_descriptions(entry, (*key, name))
    elif isinstance(value, str) and value.startswith(_MARK):
        instead = (
            "put the function in a file and write `python: file.py:function`, without `source`"
            if key in _FUNCTIONS
            else "write the input as one of the study file's families"
        )
        raise InputError(
            f"this was a Python object ({value.removeprefix(_MARK).removesuffix('>')}), which a "
            "saved study describes but does not hold. Call uq.run_study again where it is "
            f"defined, which reuses the stored runs; or {instead}.",
            key=key,
        )
