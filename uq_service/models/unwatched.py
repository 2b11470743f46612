"""The files that a Python model reads without the store's key knowing."""

import os
import sys
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from uq_service.models.own_code import installed

_SYSTEM = tuple(
    f"{os.path.realpath(folder)}{os.sep}"
    for folder in ("/proc", "/sys", "/etc", "/usr", "/System", "/Library", sys.prefix)
)


class UnwatchedReads:
    """Notices data files and modules that the key leaves out."""

    def __init__(self, folder: Path, watched: Collection[Path]) -> None:
        self._folder = folder
        self._loaded = time.time()
        self._read: set[str] = set()
        self._excused = {os.path.realpath(path) for path in watched}
        self._modules = set(sys.modules)
        self._opened: dict[tuple[str, bool], None] = {}
        sys.addaudithook(self._hear)

    def _hear(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int):
            self._opened[os.fsdecode(details[0]), bool(details[2] & os.O_ACCMODE)] = None

    def _is_data(self, path: str) -> bool:
        """Outside the study's folder, system files, settings and a run's scratch files are not."""
        if Path(path).is_relative_to(self._folder):
            return True
        hidden = f"{os.sep}." in os.sep + os.path.relpath(path, self._folder).replace("../", "")
        return not (hidden or path.startswith(_SYSTEM)) and os.path.getmtime(path) < self._loaded

    def names(self) -> list[str]:
        opened, self._opened = self._opened, {}
        for name, written in opened:
            if installed(name) or "__pycache__" in name:
                continue
            path = os.path.realpath(name)
            if written:
                # A file that the model writes is its own record, not its data.
                self._excused.add(path)
            elif os.path.isfile(path) and self._is_data(path):
                self._read.add(path)
        if len(sys.modules) != len(self._modules):
            for name in sys.modules.keys() - self._modules:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
                if isinstance(file, str) and not installed(file) and os.path.isfile(file):
                    self._read.add(os.path.realpath(file))
            self._modules = set(sys.modules)
        self._read -= self._excused
        return [os.path.relpath(path, self._folder) for path in sorted(self._read)[:5]]
