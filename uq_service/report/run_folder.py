"""A run's folder: the result, and all that the report and the tracker are built from."""

import json
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from uq_service.errors import InputError, suggest

FORMAT = 1
#: A longer list of numbers, such as a curve, stays on one line; indenting it is slow.
_LONGEST_INDENTED = 20


def _json(value: Any, indent: int | None, margin: str = "\n") -> str:
    is_list = isinstance(value, list | tuple)
    long = is_list and len(value) > _LONGEST_INDENTED and not isinstance(value[0], dict | str)
    if indent is None or long or not (value and (is_list or isinstance(value, dict))):
        return json.dumps(value, allow_nan=False)
    inner = margin + " " * indent
    if is_list:
        return f"[{','.join(inner + _json(entry, indent, inner) for entry in value)}{margin}]"
    entries = (
        f"{inner}{json.dumps(str(key))}: {_json(entry, indent, inner)}"
        for key, entry in value.items()
    )
    return f"{{{','.join(entries)}{margin}}}"


def default_workspace() -> Path:
    return Path(os.environ.get("UQ_WORKSPACE") or "uq-results")


def slug(name: str) -> str:
    """A name that is safe as a file's name."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:50] or "unnamed"


def write_whole(path: Path, text: str) -> None:
    """Write so that a reader, or a kill at any moment, never meets half a file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8", errors="replace")
    partial.replace(path)


@dataclass(frozen=True)
class RunFolder:
    """`result.json` holds the answers; `record.json` the options, series and exhibits."""

    path: Path

    @classmethod
    def create(cls, workspace: Path, name: str) -> Self:
        stamp = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        path = workspace.resolve() / "runs" / f"{slug(name)}-{stamp}"
        try:
            path.mkdir(parents=True)
        except OSError as error:
            raise InputError(
                f"cannot write to the workspace {workspace}: {error.strerror}. "
                "Choose another with --workspace."
            ) from None
        return cls(path)

    @classmethod
    def all(cls, workspace: Path) -> list[Self]:
        """The workspace's runs, oldest first."""
        results = workspace.resolve().glob("runs/*/result.json")
        # Folders end in -DATE-TIME-RANDOM.
        order = sorted(results, key=lambda f: (f.parent.name.split("-")[-3:-1], f.stat().st_mtime))
        return [cls(result.parent) for result in order]

    @classmethod
    def find(cls, workspace: Path, name: str | None) -> Self:
        """A run by its path, folder name, MLflow run id or study name; by default the latest."""
        if name:
            given = Path(name).parent if Path(name).name == "result.json" else Path(name)
            for path in (given, workspace / "runs" / name):
                if os.path.isfile(path / "result.json"):
                    return cls(path.resolve())
        runs = cls.all(workspace)
        for run in reversed(runs):
            if name is None or name in (run.result().get(key) for key in ("name", "mlflow_run_id")):
                return run
        advice = suggest(name, [run.path.name for run in runs[::-1]]) if runs else "It has no runs."
        raise InputError(f"no run {f'{name!r} ' if name else ''}in {workspace}. {advice}")

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def inside(self, name: str) -> Path:
        """A run may come from someone else, so its record cannot name files outside it."""
        path = (self.path / name).resolve()
        if not path.is_relative_to(self.path.resolve()):
            raise InputError(f"'{name}' lies outside the run's folder.", file=str(self.path))
        return path

    def step_folder(self, step: str) -> Path:
        return self.path / "steps" / step

    def result(self) -> dict[str, Any]:
        return self.read("result.json")

    def record(self) -> dict[str, Any]:
        return self.read("record.json")

    def read(self, name: str) -> dict[str, Any]:
        path = self.path / name
        try:
            content = json.loads(path.read_bytes())
            version = int(content["format"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"not a readable run file ({error}).", file=str(path)) from None
        if version > FORMAT:
            message = f"this release reads format {FORMAT}, not {version}. Upgrade uq-service."
            raise InputError(message, file=str(path))
        return content

    def write(self, name: str, content: Mapping[str, Any], *, indent: int | None = 2) -> None:
        text = _json({"format": FORMAT, **content}, indent)
        write_whole(self.path / name, text + "\n")
