"""The probabilities that a run was asked for, and which estimate of each is best supported."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

from uq_service.report.answers import Estimate, estimates, question_of, worst

Fields = Mapping[str, Any]

RULE = (
    "Of several estimates, the one quoted rests on the model or was verified on it, has an "
    "interval, and has converged, in that order of weight. Of unverified surrogates, the one that "
    "fits best counts. If intervals then disagree, the higher counts, since a missed failure "
    "region only lowers an estimate. Last comes the tighter interval."
)


@dataclass(frozen=True)
class Question:
    """One condition under one set of inputs, with every estimate of it."""

    estimates: list[Estimate]
    #: The result's steps, by name.
    steps: Mapping[str, Fields]
    #: The options of the steps that were to answer it too, and did not finish.
    pending: Mapping[str, Fields]

    @cached_property
    def ranked(self) -> list[Estimate]:
        """By `RULE`, the best first; of equals, the earlier step."""
        grades = {each.step: self._grade(each) for each in self.estimates}

        def rank(each: Estimate) -> tuple[Any, ...]:
            peers = (other for other in self.estimates if grades[other.step] == grades[each.step])
            low, high = each.ends or (0, 1)
            undercuts = any(lies_below(each, other) for other in peers)
            return grades[each.step], undercuts, high / low if low else inf, high

        return sorted(self.estimates, key=rank)

    @property
    def best(self) -> Estimate:
        return self.ranked[0]

    @cached_property
    def disputing(self) -> list[Estimate]:
        """The estimates on the model whose intervals do not meet the best one's."""
        best = self.best
        return [
            each
            for each in self.ranked
            if each.on_the_model and (lies_below(each, best) or lies_below(best, each))
        ]

    def above(self, limit: float) -> list[Estimate]:
        """The estimates on the model whose whole interval lies above a limit."""
        return [e for e in self.ranked if e.on_the_model and e.ends and e.ends[0] > limit]

    def verdict(self, estimate: Estimate) -> str | None:
        """A step's own, but a `met` that another estimate belies is undecided."""
        belied = estimate.verdict == "met" and estimate.require and self.above(estimate.require)
        return "undecided" if belied else estimate.verdict

    def fields(self, estimate: Estimate) -> Fields:
        """All that the result says of an estimate."""
        step = self.steps[estimate.step]
        return step["probabilities"][estimate.event] if estimate.method == "optimize" else step

    def _grade(self, each: Estimate) -> tuple[Any, ...]:
        unverified, fit = each.basis == "surrogate", None
        if unverified and each.using:
            # Such an interval leaves out the surrogate's error, so its width says nothing.
            fit = lowest_q2(self.steps[each.using], each.condition)
        misfit = inf if fit is None else -fit
        return each.probability is None, unverified, not each.ends, not each.converged, misfit


def lies_below(one: Estimate, other: Estimate) -> bool:
    return bool(one.ends and other.ends and one.ends[1] < other.ends[0])


def lowest_q2(fit: Fields, text: str = "") -> float | None:
    """Cross-validated or tested, over the outputs that `text` names, or else over all."""
    named = set(re.findall(r"\w+", text)) & fit["validation"].keys()
    found = [
        figures["q2"]
        for part in (fit["validation"], fit.get("test", {}))
        for output, figures in part.items()
        if figures["q2"] is not None and (output in named or not named)
    ]
    return min(found, default=None)


def questions(result: Fields, record: Fields) -> list[Question]:
    steps, study = result["steps"], record["study"]
    asked: dict[tuple[str, str | None], list[Estimate]] = {}
    for each in estimates(result, record):
        asked.setdefault(each.question, []).append(each)
    for each in _of_designs(steps):
        asked.get(each.question, []).append(each)
    pending: dict[tuple[str, str | None], dict[str, Fields]] = {}
    for name, options in study["steps"].items():
        if name not in steps and (event := options.get("event")):
            condition = str((study.get("events") or {}).get(event, event))
            pending.setdefault(question_of(condition, options.get("given")), {})[name] = options
    return [Question(found, steps, pending.get(key, {})) for key, found in asked.items()]


def run_verdict(result: Fields, record: Fields) -> str | None:
    """The worst verdict on a requirement; None if nothing is required."""
    asked = questions(result, record)
    return worst(question.verdict(each) for question in asked for each in question.estimates)


def _of_designs(steps: Mapping[str, Fields]) -> list[Estimate]:
    """An optimisation's own estimates answer the same questions as the steps given its design."""
    return [
        Estimate.of(
            name,
            fields | {"model_calls": step["model_calls"]},
            {"event": event, "method": "optimize", "given": name},
        )
        for name, step in steps.items()
        if step["method"] == "optimize"
        for event, fields in step["probabilities"].items()
        if fields["basis"] != "model"  # that is the design's one run, where nothing scatters
    ]
