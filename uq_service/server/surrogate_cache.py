"""The surrogates that the server holds to predict with, within a bound on their memory."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surrogates.footprint import Footprint, footprint
from uq_service.errors import InputError
from uq_service.models.surrogate import SurrogateModel
from uq_service.server.settings import MEGABYTE

#: So that a server of small surrogates stays small, however high its bound.
_MOST_KEPT = 16
#: Reading holds the file twice, and 40 bytes for a number that may be written in five.
_READING_FACTOR = 10
_ELSEWHERE = "Download its file, and use `uq predict`."
#: After work of this size, returning freed memory to the system is worth its milliseconds.
_WORTH_RETURNING = 80 * MEGABYTE
#: glibc keeps what a thread frees for that thread, where it would add to the bound.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: 0)


@dataclass
class _Kept:
    model: SurrogateModel
    size: Footprint
    users: int = 0
    built: bool = False
    building: threading.Lock = field(default_factory=threading.Lock)

    def build(self) -> None:
        """The first band makes a process's factors, which must not be made twice at once."""
        with self.building:
            if not self.built:
                labels, surrogate = self.model.categories, self.model.surrogate
                numeric = [name not in labels for name in surrogate.input_names]
                with np.errstate(all="ignore"):
                    surrogate.predict_with_band([surrogate.domain.scaling.centre * numeric])
                self.built = True


class SurrogateCache:
    """Kept surrogates, those being read and the answers being made share `most_bytes`.

    Room is made before memory is taken: idle surrogates go, the least recently used first, and then
    a request waits for others to end. Requests are let in one at a time and never wait after that.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._door = threading.Lock()
        self._changed = threading.Condition()
        self._kept: dict[Path, _Kept] = {}
        self._working = 0

    @contextmanager
    def lend(self, path: Path, work: Callable[[SurrogateModel], int]) -> Iterator[SurrogateModel]:
        """The surrogate in this file. `work` gives the bytes that the borrower will take."""
        with self._door:
            kept = self._kept.get(path) or self._read(path)
            needed = self._enter(path, kept, work(kept.model))
        try:
            kept.build()
            yield kept.model
        finally:
            with self._changed:
                kept.users -= 1
                self._working -= needed
                self._changed.notify_all()
            self.forget_deleted()
            if needed >= _WORTH_RETURNING:
                _trim(0)

    def forget_deleted(self) -> None:
        """One that is in use goes when its last request ends."""
        with self._changed:
            for path in [path for path in self._idle() if not path.exists()]:
                self._drop(path)

    def _read(self, path: Path) -> _Kept:
        needed = _READING_FACTOR * path.stat().st_size
        self._refuse(needed, "reading this surrogate", _ELSEWHERE)
        with self._changed:
            self._make_room(needed)
        model = SurrogateModel.load(path)
        return _Kept(model, footprint(model.surrogate))

    def _enter(self, path: Path, kept: _Kept, work: int) -> int:
        building = 0 if kept.built else kept.size.building
        self._refuse(kept.size.kept + building, "this surrogate", _ELSEWHERE)
        self._refuse(kept.size.kept + work, "this answer", "Send fewer points at once.")
        needed = max(building, work)
        with self._changed:
            self._kept.pop(path, None)
            self._make_room(kept.size.kept + needed)
            self._kept[path] = kept
            kept.users += 1
            self._working += needed
        return needed

    def _make_room(self, needed: int) -> None:
        while True:
            taken = self._working + sum(kept.size.kept for kept in self._kept.values())
            if taken + needed <= self._most_bytes and len(self._kept) < _MOST_KEPT:
                return
            if idle := self._idle():
                self._drop(idle[0])
            else:
                self._changed.wait()

    def _drop(self, path: Path) -> None:
        del self._kept[path]
        _trim(0)

    def _idle(self) -> list[Path]:
        return [path for path, kept in self._kept.items() if not kept.users]

    def _refuse(self, needed: int, what: str, remedy: str) -> None:
        if needed > self._most_bytes:
            raise InputError(
                f"{what} may take {needed / MEGABYTE:,.0f} MB of memory, and the service's limit "
                f"is {self._most_bytes / MEGABYTE:,.0f} MB. {remedy}"
            )
