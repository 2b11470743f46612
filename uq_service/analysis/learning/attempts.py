"""The methods that `failure_probability` has tried within its budget, and the best so far."""

from dataclasses import dataclass, field, replace
from math import inf

from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.analysis.probability.result import Probability
from .correction import WIDEST
from .learner import Learner
from .results import Attempt, ChosenResult
from .verification import common_fields

#: Without `precision`, the aim is this: finer than any input's tail is known.
_USUAL_PRECISION = 0.05
#: An aim that nobody asked for may be missed by this factor, rather than pay for a second try.
_NEAR_ENOUGH = 1.5
#: No method's interval counts as converged if its ends are further apart than this factor.
_WIDEST = 2 * WIDEST
#: A method whose upper end is under this share of an earlier one's lower end has missed a region.
_DISAGREEMENT = 0.5


@dataclass
class Attempts:
    limit_state: ModelLimitState
    budget: int
    seed: int
    precision: float | None
    require: float | None
    learner: Learner | None = None
    made: list[Attempt] = field(default_factory=list)
    #: The method, the reason for it, and its result.
    best: tuple[str, str, Probability] | None = None

    @property
    def left(self) -> int:
        return self.budget - self.limit_state.calls

    @property
    def aim(self) -> float:
        """The share of the estimate within which its interval should lie."""
        return self.precision or _USUAL_PRECISION

    @property
    def stopping(self) -> float | None:
        """The requirement whose decision ends the spending; a precision must still be reached.

        With fitted inputs it is judged on the data's interval, which needs the event well sampled.
        """
        fitted = self.limit_state.inputs.rest_on_data or self.limit_state.model.model.holds_fits
        return None if self.precision or fitted else self.require

    @property
    def done(self) -> bool:
        """Whether the best result is precise enough, or decides the requirement."""
        assert self.best
        result, aim = self.best[2], self.precision or _NEAR_ENOUGH * _USUAL_PRECISION
        decided = bool(self.stopping) and result.verdict != "undecided"
        return decided or (result.converged and half_width(result) <= aim)

    def record(self, method: str, reason: str, result: Probability, *, keep: bool = True) -> bool:
        """Note an attempt, and say whether it has converged."""
        calls = self.limit_state.calls - sum(each.model_calls for each in self.made)
        result = result.concluded(self.require)
        assert result.interval
        low, high = result.interval
        if result.converged and high > _WIDEST * low:
            spans = f"The interval spans more than a factor of {_WIDEST:g}."
            result = _doubted(result, f"{spans} Raise `budget` to narrow it.")
        self.made.append(Attempt(method, calls, result.probability, (low, high), result.converged))
        if not keep:
            return result.converged
        if self.best and (earlier := self.best[2]).failures:
            assert earlier.interval
            if high < _DISAGREEMENT * earlier.interval[0]:
                gave = f"The methods disagree: {self.best[0]} gave {earlier.probability:.2g}."
                result = replace(result, interval=(low, earlier.interval[1]), bounded=False)
                result = _doubted(result, f"{gave} The interval spans both. Raise `budget`.")
        self.best = (method, reason, result)
        self.limit_state.report(result.probability, result.interval)
        return result.converged

    def result(self) -> ChosenResult:
        assert self.best
        method, reason, result = self.best
        if self.precision and result.converged and not self.done:
            reached = f"The interval reaches {half_width(result):.1%} from the estimate"
            # It is wider than was asked for, but it holds, and so can still decide a requirement.
            result = replace(result, bounded=True)
            result = _doubted(result, f"{reached}, not {self.precision:.1%}. Raise `budget`.")
        return ChosenResult(
            **common_fields(replace(result, model_calls=self.limit_state.calls)),
            chosen="active_learning" if method == "verify" else method,
            reason=f"{reason[0].upper()}{reason[1:]}.",
            attempts=tuple(self.made),
            source=result,
            stages=tuple(self.learner.stages) if self.learner else (),
            surrogate_calls=self.learner.process.predictions if self.learner else 0,
        )


def half_width(result: Probability) -> float:
    """How far the interval reaches from the estimate, as a share of it."""
    assert result.interval
    p, (low, high) = result.probability, result.interval
    return max(p - low, high - p) / p if p else inf


def _doubted(result: Probability, warning: str) -> Probability:
    return replace(result, converged=False, warnings=(*result.warnings, warning))
