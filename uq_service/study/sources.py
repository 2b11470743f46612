"""Keeps the study and the files it read beside its result, so that the run can be repeated."""

import os
import shutil
from pathlib import Path
from typing import Any

from uq_service.errors import InputError
from uq_service.models.sources import digest, files_in, folders_in
from uq_service.report.run_folder import RunFolder
from uq_service.study.document import write_document
from uq_service.study.loader import Study

MOST_BYTES_KEPT = 100_000_000


def refuse_workspace_among_sources(study: Study, workspace: Path) -> None:
    """Results written into a model's files would change its key, and be copied into each run."""
    for written, path in study.plan.files.used.items():
        if workspace.resolve().is_relative_to(path):
            raise InputError(
                f"the workspace {workspace} is inside '{written}', which the study reads. "
                "Choose another with --workspace."
            )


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
    # `../case/mesh` needs the folder's own name, even if it leads back to the study's folder.
    climbs = max((Path(os.path.normpath(each)).parts.count("..") for each in places), default=0)
    root = Path(os.path.normpath(files.folder.joinpath(*[".."] * climbs)))
    room = MOST_BYTES_KEPT
    listed = []
    folders = []
    for written, path in files.used.items():
        if written in places:
            folders += [str(Path(written) / each.relative_to(path)) for each in folders_in(path)]
        for member in files_in(path):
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
    return {"study": target.relative_to(run.path).as_posix(), "files": listed, "folders": folders}
