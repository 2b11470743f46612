"""What the form shows of an input's distribution."""

from math import ceil, isfinite

import numpy as np

from uq_service.inputs import Inputs, Marginal
from uq_service.inputs.conditional import ConditionalMarginal
from uq_service.inputs.discrete import DiscreteMarginal
from uq_service.inputs.fitted.choice import Choice
from uq_service.server.form.schemas import InputPreview
from uq_service.server.form.wording import in_form_words, label, title

_RANGE = (0.025, 0.975)
#: The probability that is left off each end of the picture; a heavy tail would flatten the rest.
_UNDRAWN, _UNDRAWN_IF_HEAVY = 0.001, 0.015
_BINS = 100
#: For separate values, and for a density that is known from a sample.
_COARSE_BINS = 30
#: A logarithmic axis is used if the picture's top is so many times its median.
_SKEWED = 12


def preview(inputs: Inputs, name: str) -> InputPreview:
    unit, law = inputs.units.get(name), inputs.marginals.get(name)
    if law is None:
        if labels := inputs.categories.get(name):
            return InputPreview(shape="labels", labels=[labels[int(inputs.fixed[name])]], y=[1])
        return InputPreview(shape="fixed", mean=inputs.fixed[name], std=0, unit=unit)
    if isinstance(law, DiscreteMarginal) and law.labels:
        labels = tuple(law.labels[int(place)] for place in law.values)
        return InputPreview(shape="labels", labels=list(labels), y=law.weights.tolist())
    separate = law.counts if isinstance(law, ConditionalMarginal) else law
    if isinstance(separate, DiscreteMarginal):
        found, ends = _bars(separate), separate.quantile(_RANGE)
    else:
        found, ends = _density(law), law.quantile(_RANGE)
    found.mean, found.std, found.unit = _finite(law.mean), _finite(law.std), unit
    found.range = [*map(_finite, ends.tolist())]
    found.warnings = [in_form_words(f"{name} {doubt}.") for doubt in law.doubts]
    if isinstance(choice := inputs.fitted.get(name), Choice):
        found.fit = _fit(choice)
    return found


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


def _density(law: Marginal) -> InputPreview:
    """Each bin's probability over its width, which stays finite where the density does not."""
    tail = _UNDRAWN if law.highest_moment >= 2 else _UNDRAWN_IF_HEAVY
    low, middle, high = law.quantile([tail, 0.5, 1 - tail]).tolist()
    logarithmic = low > 0 and high > _SKEWED * middle
    bins = _COARSE_BINS if isinstance(law, ConditionalMarginal) else _BINS
    with np.errstate(all="ignore"):
        first, last = np.log10([low, high]) if logarithmic else (low, high)
        along = np.linspace(first, last, bins + 1)
        edges, middles = along, (along[1:] + along[:-1]) / 2
        if logarithmic:
            edges, middles = 10**edges, 10**middles
        heights = np.diff(law.cdf(edges)) / np.diff(along)
    drawn = np.isfinite(heights) & np.isfinite(middles)
    return InputPreview(
        shape="density",
        x=middles[drawn].tolist(),
        y=heights[drawn].tolist(),
        logarithmic=logarithmic,
    )


def _bars(law: DiscreteMarginal) -> InputPreview:
    values, weights = law.values, law.weights
    if len(values) > _COARSE_BINS:
        low, high = law.quantile([_UNDRAWN, 1 - _UNDRAWN])
        shown = (low <= values) & (values <= high)
        values, weights = values[shown], weights[shown]
    if len(values) > _COARSE_BINS:
        width, first = np.ptp(values) / _COARSE_BINS, values[0]
        bins = _COARSE_BINS
        if (values == np.rint(values)).all():
            # Bins that held two counts and three by turns would draw a comb.
            width, first = ceil(width), first - 0.5
            bins = ceil((values[-1] - first) / width)
        places = np.minimum((values - first) // width, bins - 1).astype(int)
        values, weights = first + width * (np.arange(bins) + 0.5), np.bincount(places, weights)
    return InputPreview(shape="bars", x=values.tolist(), y=weights.tolist())


def _fit(choice: Choice) -> str:
    best, data = choice.best, choice.data
    numbers = ", ".join(f"{label(key).lower()} {at:.4g}" for key, at in best.parameters.items())
    working = data.size - data.failures
    unfailed = f" ({working:,} had not failed)" * bool(working)
    rivals = ", ".join(title(fit.law.name) for fit in choice.rivals)
    return (
        f"{title(best.law.name)} with {numbers}, from {data.size:,} values{unfailed}."
        + f" These fit as well: {rivals}." * bool(rivals)
    )
