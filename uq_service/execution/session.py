"""The executor and store that one study's steps share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from uq_service.execution.evaluator import Evaluator
from uq_service.execution.executor import Executor
from uq_service.formulas import FormulaSet
from uq_service.models.protocol import Model
from uq_service.progress import Progress


@dataclass(frozen=True)
class ExecutionSettings:
    workspace: Path
    parallel: Literal["auto", "off", "ray"] = "auto"
    workers: int | None = None
    ray_address: str | None = None
    #: Run costly models again instead of reading the store.
    fresh: bool = False
    #: Run again the stored points at which the model failed.
    retry_failed: bool = False


class Session:
    def __init__(self, settings: ExecutionSettings, progress: Progress) -> None:
        self.progress = progress
        self.executor = Executor()

    def evaluator(self, model: Model, derived: FormulaSet | None = None) -> Evaluator:
        """A new evaluator, with a tally of its own."""
        return Evaluator(model, derived, executor=self.executor, progress=self.progress)

    def describe(self) -> dict[str, object]:
        """How the work was run, for the result file."""
        return {"ray": False, "workers": self.executor.workers}


@contextmanager
def open_session(settings: ExecutionSettings, progress: Progress) -> Iterator[Session]:
    yield Session(settings, progress)
