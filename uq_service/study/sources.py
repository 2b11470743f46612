"""Keeps the study and the files it read beside its result, so that the run can be repeated."""

import os
import shutil
from hashlib import file_digest
from pathlib import Path
from typing import Any

from uq_service.report.run_folder import RunFolder
from uq_service.study.document import write_document
from uq_service.study.loader import Study

MOST_BYTES_KEPT = 100_000_000


def keep_sources(study: Study, run: RunFolder) -> dict[str, Any]:
    """Copy them under `sources/` in their own layout; say where the study is, and what is not."""
    files = study.plan.files
    home = run.path / "sources"
    # A file named by an absolute path is still read from there when the run is repeated.
    places = {
        written: Path(os.path.normpath(files.folder / written))
        for written in files.used
        if not Path(written).expanduser().is_absolute()
    }
    root = Path(os.path.commonpath([files.folder, *places.values()]))
    workspace = run.path.parents[1]
    room = MOST_BYTES_KEPT
    listed = []
    for written, path in files.used.items():
        for member in _members(path, workspace):
            inside = member.relative_to(path)
            size = member.stat().st_size
            entry = {
                "path": str(Path(written) / inside),
                "executable": bool(member.stat().st_mode & 0o100),
                "sha256": None,
                "kept": False,
            }
            if size <= room:
                room -= size
                entry["sha256"] = digest(member)
                if written in places:
                    copy = home / places[written].relative_to(root) / inside
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    if not copy.exists():
                        shutil.copy(member, copy)
                    entry["kept"] = True
            listed.append(entry)
    target = home / files.folder.relative_to(root) / "study.yaml"
    while target.exists():
        target = target.with_stem(target.stem + "_")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(write_document(study.resolved), encoding="utf-8")
    return {"study": target.relative_to(run.path).as_posix(), "files": listed}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _members(path: Path, workspace: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [
        member
        for member in sorted(path.rglob("*"))
        if member.is_file()
        and "__pycache__" not in member.parts
        and (path.is_relative_to(workspace) or not member.is_relative_to(workspace))
    ]
