"""The files that a study refers to."""

import shutil
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from tempfile import mkdtemp
from weakref import finalize

from uq_service.errors import InputError, suggest

_NAME_DIGITS = 12


class Files:
    """Resolves a study's paths and remembers them, so that a run can keep its sources.

    A `confined` study, such as one sent to the service, may name nothing outside its folder.
    """

    def __init__(self, folder: Path, *, confined: bool = False) -> None:
        self.folder = folder.resolve()
        self.confined = confined
        self.used: dict[str, Path] = {}
        self._held: dict[str, Path] = {}

    @cached_property
    def _scratch(self) -> Path:
        folder = mkdtemp(prefix="uq-frames-")
        finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def hold(self, content: bytes) -> str:
        """The name under which a table that was given in memory is found, and kept with the run."""
        name = f"frame-{sha256(content).hexdigest()[:_NAME_DIGITS]}.csv"
        self._held[name] = self._scratch / name
        self._held[name].write_bytes(content)
        return name

    def find(self, written: str) -> Path:
        """The existing file or folder at `written`, which starts at the study file."""
        try:
            relative = Path(written) if self.confined else Path(written).expanduser()
            path = self._held.get(written) or (self.folder / relative).resolve()
            allowed = not self.confined or (
                not relative.is_absolute()
                and ".." not in relative.parts
                and path.is_relative_to(self.folder)
            )
            exists = allowed and path.exists()
        except (OSError, ValueError, RuntimeError):
            raise InputError(f"{written[:100]!r} is not a usable path.") from None
        if not allowed:
            raise InputError(f"'{written}' is outside the study. Send the file with it.")
        if not exists:
            beside = [entry.name for entry in path.parent.glob("*")]
            where = "" if self.confined else f" (looked for {path})"
            advice = suggest(path.name, beside) if beside else "Paths start at the study file."
            raise InputError(f"'{written}' does not exist{where}. {advice}")
        self.used[written] = path
        return path
