"""From one input's entry, whose parameters are numbers, to its distribution."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

from uq_service.errors import InputError
from uq_service.inputs.discrete import (
    CategoryInput,
    DiscreteInput,
    EmpiricalInput,
    Find,
    count_marginal,
)
from uq_service.inputs.evidence import Evidence
from uq_service.inputs.families import (
    COUNT_FAMILIES,
    PARAMETER_SETS,
    FixedInput,
    Labels,
    RandomInput,
    doubt_about_cov,
)
from uq_service.inputs.family_marginal import FamilyMarginal
from uq_service.inputs.fitted.description import FittedInput, is_fitted
from uq_service.inputs.marginal import Marginal
from uq_service.inputs.spellings import refuse_other_keys, refuse_unknown_family
from uq_service.options import Options

#: The distributions that are not given by numbers alone.
_OTHER_KINDS: dict[str, type[Options]] = {
    "discrete": DiscreteInput,
    "categorical": CategoryInput,
    "empirical": EmpiricalInput,
}
_NO_NUMBERS = ("nan", "inf", "infinity")
#: Every way to write an input as a mapping, for the study's schema.
DESCRIPTIONS: tuple[type[Options], ...] = (
    RandomInput,
    FixedInput,
    FittedInput,
    *_OTHER_KINDS.values(),
)


@dataclass(frozen=True)
class Input:
    #: A distribution, or a fixed value.
    law: Marginal | float
    unit: str | None
    description: str | None
    #: The fit, if its parameters were estimated from data.
    evidence: Evidence | None = None


def read_input(name: str, entry: Any, find: Find) -> Input:
    if isinstance(entry, str) and entry[:1].isalpha() and entry.lower() not in _NO_NUMBERS:
        raise InputError(
            f"should be a number or a distribution; found {entry!r:.60}. A fixed label is "
            "{distribution: categorical, values: [label]}. A formula goes in a distribution's "
            "parameters, or in the model."
        )
    if not isinstance(entry, Mapping) or ("value" in entry and "distribution" not in entry):
        fixed = FixedInput.read(entry if isinstance(entry, Mapping) else {"value": entry})
        return Input(fixed.value, fixed.unit, fixed.description)
    entry = dict(entry)
    if isinstance(entry.get("distribution"), Marginal):
        given, labels = entry.pop("distribution"), Labels.read(entry)
        return Input(given, labels.unit, labels.description)
    refuse_unknown_family(entry, [*PARAMETER_SETS, *_OTHER_KINDS, "fit"])
    if is_fitted(entry):
        return _fitted(FittedInput.read(entry), find)
    kind = _OTHER_KINDS.get(entry.get("distribution", ""))
    if kind:
        refuse_other_keys(entry, kind.model_fields)
    written = (kind or RandomInput).read(entry)
    if isinstance(written, EmpiricalInput):
        return Input(*written.marginal(name, find), written.description)
    if isinstance(written, DiscreteInput | CategoryInput):
        return Input(written.marginal(), written.unit, written.description)
    assert isinstance(written, RandomInput)
    counts = written.distribution in COUNT_FAMILIES
    marginal = count_marginal(written) if counts else FamilyMarginal(written)
    if doubt := doubt_about_cov(written.distribution, entry.get("cov")):
        marginal.doubts += (doubt,)
    if marginal.highest_moment >= 1 and not isfinite(marginal.mean):
        raise InputError("its mean is too large to compute with. Rescale it.")
    return Input(marginal, written.unit, written.description)


def reads_data(entry: Any) -> bool:
    return isinstance(entry, Mapping) and "data" in entry


def _fitted(written: FittedInput, find: Find) -> Input:
    from uq_service.inputs.fitted.choice import choose

    choice = choose(written, find)
    marginal = read_input("", choice.entry, find).law
    assert isinstance(marginal, Marginal)
    read = (f"was read with a doubt. {text.removesuffix('.')}" for text in choice.data.warnings)
    marginal.doubts += (*read, *choice.doubts)
    return Input(marginal, written.unit or choice.data.unit, written.description, choice)
