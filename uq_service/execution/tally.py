"""The count of what has been asked of a model, and of what went wrong."""

from collections import Counter
from dataclasses import dataclass, field

from uq_service.models.host import Batch, Failure


@dataclass(slots=True)
class Tally:
    """What has been asked of a model."""

    calls: int = 0
    #: The calls that the store answered.
    reused: int = 0
    #: The points with an undefined output, derived ones included.
    failed: int = 0
    remarks: Counter[str] = field(default_factory=Counter)
    #: The failed runs by cause, with the first example of each.
    causes: Counter[str] = field(default_factory=Counter)
    examples: dict[str, Failure] = field(default_factory=dict)
    #: What the model printed; the evaluator files it instead of adding it up.
    printed: str = ""
    #: A solver's points, as the store has them.
    points: list[bytes] = field(default_factory=list)

    @classmethod
    def of(cls, batch: Batch) -> "Tally":
        return cls(len(batch.y), 0, 0, batch.remarks, batch.counts, batch.failures, batch.printed)

    def add(self, other: "Tally") -> None:
        self.calls += other.calls
        self.reused += other.reused
        self.failed += other.failed
        self.points += other.points
        if other.remarks:
            self.remarks.update(other.remarks)
        if other.causes:
            self.causes.update(other.causes)
            self.examples = other.examples | self.examples
