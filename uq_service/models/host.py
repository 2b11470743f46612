"""The process in which a user's simulator runs, so that its crash ends nothing else."""

import faulthandler
import os
import signal
import traceback
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from uq_service.curves import quantity_of
from uq_service.errors import UQError
from uq_service.formulas.labels import Categories, labelled
from uq_service.models.protocol import Array
from uq_service.models.seeding import SEED, SEED_COLUMN, seed_of

#: A run that ends by one of these was stopped from outside; that says nothing of its point.
_OUTSIDE_SIGNALS = (1, 2, 9, 15)
_SHELL_SIGNAL_OFFSET = 128
_LONGEST_MESSAGE = 400
REDRAWN = (
    "a call failed and its points were drawn again, which hides failures that come by chance; "
    "return NaN for a run that fails"
)


@dataclass(frozen=True)
class Failure:
    #: The kind of failure, by which runs are grouped, such as "exit status 1".
    cause: str
    #: The simulator's own last words.
    message: str = ""
    log: str = ""
    #: Whether the cause lay outside the simulator, so that the point deserves another run.
    transient: bool = False


class RunFailed(Exception):
    """A simulator's way to say that this run has no result."""

    def __init__(self, cause: str, message: str = "", *, transient: bool = False) -> None:
        super().__init__(cause, message)
        self.failure = Failure(cause, one_line(message), transient=transient)

    @classmethod
    def from_status(cls, status: int, where: str = "") -> "RunFailed":
        """From a process's exit status, or minus the signal that killed it."""
        if status >= 0:
            outside = status - _SHELL_SIGNAL_OFFSET in _OUTSIDE_SIGNALS
            return cls(f"exit status {status}{where}", transient=outside)
        names = {int(known): known.name for known in signal.Signals}
        meaning = (signal.strsignal(-status) or "unknown").split(":")[0].lower()
        cause = f"killed by {names.get(-status, f'signal {-status}')}"
        detail = "" if meaning == "killed" else f", {meaning}"
        return cls(cause + detail + where, transient=-status in _OUTSIDE_SIGNALS)


def one_line(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text[: 4 * _LONGEST_MESSAGE])
    return " ".join(printable.split())[:_LONGEST_MESSAGE]


@dataclass
class Batch:
    """Outputs `(n, outputs)`, with a row of NaN for each failed run."""

    y: Array
    #: One example of each cause, and how many points failed of it.
    failures: dict[str, Failure] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: Counter[str] = field(default_factory=Counter)
    printed: str = ""
    #: The run's folder, if it was kept.
    folder: Path | None = None

    def fail(self, failure: Failure, count: int = 1) -> None:
        self.failures.setdefault(failure.cause, failure)
        self.counts[failure.cause] += count

    def __reduce__(self) -> tuple[Any, ...]:
        # Every run's batch crosses two processes, and plain types pickle several times faster.
        counted = dict(self.counts), dict(self.remarks)
        outputs = np.asarray(self.y, float).tobytes(), self.y.shape
        return _batch, (*outputs, self.failures, *counted, self.printed, self.folder)


def _batch(
    values: bytes,
    shape: tuple[int, ...],
    failures: dict[str, Failure],
    counts: dict[str, int],
    remarks: dict[str, int],
    printed: str,
    folder: Path | None,
) -> Batch:
    y = np.frombuffer(bytearray(values)).reshape(shape)
    return Batch(y, failures, Counter(counts), Counter(remarks), printed, folder)


class Simulator(ABC):
    """What runs inside the host. It is pickled before `load` is called."""

    #: If it is stochastic, the last is SEED_COLUMN.
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    #: The labels of the inputs that are categories; a point holds their positions.
    categories: Categories = {}  # noqa: RUF012
    #: Whether each run needs a folder of its own.
    needs_folder = True
    #: Whether the process can be trusted with another run after one has failed.
    survives_failure = True

    @property
    def stochastic(self) -> bool:
        return self.input_names[-1:] == (SEED_COLUMN,)

    def values(self, point: Array) -> dict[str, Any]:
        """One point by name, with a category as its text and any seed as an int."""
        values = labelled(dict(zip(self.input_names, point.tolist(), strict=True)), self.categories)
        if self.stochastic:
            values[SEED] = seed_of(values.pop(SEED_COLUMN))
        return values

    @abstractmethod
    def load(self, root: Path) -> None:
        """Get ready to run, with the model's files `relocated` under `root`."""

    @abstractmethod
    def run(self, x: Array, folder: Path | None) -> Array:
        """The outputs `(n, outputs)`. A UQError ends the study; any other error, this run."""

    def remarks(self) -> list[str]:
        """What is doubtful about the last run, each as the end of "At 3 of 9 points, ..."."""
        return []

    @property
    def revised(self) -> bool:
        """Whether release 0.1.0 may have made or read some of this model's runs otherwise."""
        return False

    def carry_over(self, point: Array, cause: str | None, remarks: list[str]) -> list[str] | None:
        """The remarks on a run that the release stored, or None if it may be wrong."""
        return remarks

    def explain(self, error: BaseException) -> tuple[str, str]:
        """The cause and message of an exception."""
        return type(error).__name__, str(error)


def _run(simulator: Simulator, x: Array, folder: Path | None, batch: Batch, start: int) -> None:
    """Fill in the batch from row `start`, halving `x` until each bad point fails alone."""
    try:
        y = simulator.run(x, folder)
    except UQError:
        raise
    except BaseException as error:
        if len(x) == 1:
            batch.fail(_failure(simulator, error, batch))
            return
    else:
        batch.y[start : start + len(x)] = y
        return
    if simulator.stochastic:
        batch.remarks[REDRAWN] = len(batch.y)
    half = len(x) // 2
    _run(simulator, x[:half], folder, batch, start)
    _run(simulator, x[half:], folder, batch, start + half)


def _failure(simulator: Simulator, error: BaseException, batch: Batch) -> Failure:
    if isinstance(error, RunFailed):
        return error.failure
    cause, message = simulator.explain(error)
    return batch.failures.get(cause) or Failure(
        cause,
        one_line(message),
        _traceback(error),
        transient=isinstance(error, KeyboardInterrupt),
    )


def _traceback(error: BaseException) -> str:
    """From the first call that is not ours."""
    entry, ours = error.__traceback__, os.path.dirname(__file__)
    while entry and os.path.dirname(entry.tb_frame.f_code.co_filename) == ours:
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry))


def _answer(simulator: Simulator, x: Array, folder: Path | None) -> Batch:
    batch = Batch(np.full((len(x), len(simulator.output_names)), np.nan))
    _run(simulator, x, folder, batch, 0)
    finite = np.isfinite(batch.y)
    if not finite.all():
        bad = ~finite.all(axis=1)
        if unexplained := int(bad.sum()) - batch.counts.total():
            partly = bad & finite.any(axis=1)
            row = int(np.argmax(partly if partly.any() else bad))
            name = quantity_of(simulator.output_names[int(np.argmin(finite[row]))])
            batch.fail(Failure(f"'{name}' is NaN or infinite"), unexplained)
        batch.y[bad] = np.nan
    batch.remarks.update(dict.fromkeys(simulator.remarks(), len(x)))
    return batch


def serve(connection: Connection) -> None:
    """Load the simulator that arrives first, then answer each batch of points."""
    os.set_inheritable(connection.fileno(), False)
    faulthandler.enable()
    simulator, root = connection.recv()
    try:
        simulator.load(root)
        connection.send(None)
        while True:
            count, points, folder = connection.recv()
            x = np.frombuffer(points).reshape(count, len(simulator.input_names))
            connection.send(_answer(simulator, x, folder))
    except UQError as error:
        connection.send(error)
