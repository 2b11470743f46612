"""The files that make up a user's model: their digests, and a copy for other machines."""

import hashlib
import io
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from uq_service.errors import InputError, RunError

MOST_FILES = 20_000
MOST_SHIPPED_BYTES = 2**30
_SKIPPED_FOLDERS = {"__pycache__", ".git"}

#: The root under which a model's files keep their absolute paths, if they need no copy.
IN_PLACE = Path("/")


def relocated(path: Path, root: Path) -> Path:
    return root / path.relative_to(path.anchor)


def copy_into(folder: Path, copies: Mapping[str, Path], root: Path) -> None:
    """Copy files and folders, by the names that they are to have in `folder`."""
    for name, source in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (source := relocated(source, root)).is_dir():
            shutil.copytree(source, folder / name, dirs_exist_ok=True)
        else:
            shutil.copy(source, folder / name)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(path: Path) -> Iterator[Path]:
    """The file itself, or every file below the folder."""
    if path.is_file():
        yield path
        return
    if not path.is_dir():
        raise InputError(f"'{path}' is neither a file nor a folder. Name one that is.")
    count = 0
    for folder, folders, names in os.walk(path, followlinks=True):
        folders[:] = sorted(set(folders) - _SKIPPED_FOLDERS)
        count += len(names) + 1
        if count > MOST_FILES:
            raise InputError(
                f"'{path.name}' holds more than {MOST_FILES:,} files. Name only those in use."
            )
        yield from (file for name in sorted(names) if (file := Path(folder, name)).is_file())


def folders_in(path: Path) -> Iterator[Path]:
    """The folder and every folder below it, empty ones too; nothing for a file."""
    for folder, folders, _ in os.walk(path, followlinks=True):
        folders[:] = sorted(set(folders) - _SKIPPED_FOLDERS)
        yield Path(folder)


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Sources:
    """Files and folders as they were when the model was built."""

    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self.folder = folder
        paths = sorted(set(paths))
        files = sorted({file for path in paths for file in files_in(path)})
        try:
            self._stamps = {file: _stamp(file) for file in files}
            self.digests = {file: digest(file) for file in files}
        except OSError as error:
            raise InputError(
                f"cannot read '{error.filename}' ({error.strerror}). Make it readable."
            ) from None
        self._folders = [inner for path in paths for inner in folders_in(path)]
        #: A tar archive of the files, once `pack` has been called.
        self.archive: bytes | None = None

    def content(self) -> dict[str, str]:
        """Digests by path from the study, so that a moved study is the same model."""
        return {os.path.relpath(path, self.folder): text for path, text in self.digests.items()}

    def changed(self) -> Path | None:
        """A file that is missing on this machine, or no longer the same."""
        for path, stamp in self._stamps.items():
            try:
                if (now := _stamp(path)) != stamp:
                    if digest(path) != self.digests[path]:
                        return path
                    self._stamps[path] = now
            except OSError:
                return path
        return None

    def require_unchanged(self) -> None:
        if path := self.changed():
            raise RunError(
                f"'{path}' changed while the study was running, or a worker lacks it. "
                "Run the study again; restore the file first to keep the runs made so far."
            )

    def pack(self) -> None:
        if self.archive is not None:
            return
        if sum(size for size, _, _ in self._stamps.values()) > MOST_SHIPPED_BYTES:
            # Too large to ship; the nodes must then see the files themselves.
            return
        import tarfile

        buffer = io.BytesIO()
        with tarfile.open(fileobj=buffer, mode="w", dereference=True) as archive:
            for path in (*self._folders, *self.digests):
                archive.add(path, recursive=False)
        self.require_unchanged()
        self.archive = buffer.getvalue()

    def root(self, scratch: Path) -> Path:
        """Where the files are on this machine; they are unpacked in `scratch` if it lacks them."""
        if self.archive is None:
            self.require_unchanged()
        if self.archive is None or (self.folder.is_dir() and not self.changed()):
            return IN_PLACE
        import tarfile

        root = scratch / "files"
        relocated(self.folder, root).mkdir(parents=True)
        with tarfile.open(fileobj=io.BytesIO(self.archive)) as archive:
            # The archive is our own; older releases of Python 3.11 take no `filter` argument.
            archive.extraction_filter = lambda member, _: member
            archive.extractall(root)
        return root
