"""`noise`: for each measured output a standard deviation, a distribution for it, or nothing."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from uq_service.errors import InputError, suggest, under
from uq_service.inputs import Marginal
from uq_service.inputs.entries import input_entry
from uq_service.inputs.reading import read_input
from uq_service.tables.frames import as_dict, is_series

#: None for a noise that is estimated with no prior of the user's.
StatedNoise = float | Marginal | None


def read_noise(noise: Any, outputs: Sequence[str]) -> dict[str, StatedNoise]:
    """By measured output. With only one, its name may be left out."""
    stated: dict[str, StatedNoise] = dict.fromkeys(outputs)
    if noise is None:
        return stated
    named = is_series(noise) or (isinstance(noise, Mapping) and "distribution" not in noise)
    with under("noise"):
        if not named:
            if len(outputs) > 1:
                raise InputError(
                    "several outputs are measured, each in its own unit. Give the noise by output, "
                    f"as in {{{outputs[0]}: 0.1, {outputs[1]}: 2}}."
                )
            return {outputs[0]: _one(noise)}
        for name, entry in as_dict(noise).items():
            with under(name):
                if name not in outputs:
                    raise InputError(f"'{name}' is not a measured output. {suggest(name, outputs)}")
                stated[name] = None if entry is None else _one(entry)
    return stated


def _one(entry: Any) -> float | Marginal:
    if isinstance(entry, bool | list | tuple) or (isinstance(entry, str) and entry[:1].isalpha()):
        raise InputError(
            f"give a standard deviation or a distribution for it; found {entry!r:.60}. Leave it "
            "out to have it estimated."
        )
    law = read_input("noise", input_entry(entry), _no_file).law
    if isinstance(law, Real):
        if law <= 0:
            raise InputError(
                f"a standard deviation must be above 0; found {law:g}. For exact values, give the "
                "size of their last digit."
            )
        return float(law)
    assert isinstance(law, Marginal)
    if law.discrete or law.support[0] < 0:
        raise InputError(
            "a standard deviation needs a continuous distribution with no value below 0. Use a "
            "lognormal or a loguniform, or add `low: 0`."
        )
    return law


def _no_file(written: str) -> Path:
    raise InputError("a noise is not read from a file. Put the repeats in `measured` instead.")
