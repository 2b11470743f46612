"""What a submitted study may do. This runs in a process of its own, under the limits."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from uq_service.errors import InputError
from uq_service.server.schemas import Checked
from uq_service.server.submission import FILES, STUDY, WRITTEN_OUT
from uq_service.study.document import Document, parse_document
from uq_service.study.loader import Study, check_study, placed_in
from uq_service.study.model_kinds.registered import Registration, ServedFiles
from uq_service.tables import decode_text


class Uploads(ServedFiles):
    """Browsers and curl drop a file's folder, so `runs.csv` may stand for `data/runs.csv`."""

    @cached_property
    def _scratch(self) -> Path:
        """A table that is written out in the study is removed with the uploads."""
        (self.folder / WRITTEN_OUT).mkdir(exist_ok=True)
        return self.folder / WRITTEN_OUT

    def find(self, written: str) -> Path:
        relative = Path(written)
        bare = self.folder / relative.name
        inside = not relative.is_absolute() and ".." not in relative.parts
        if inside and written not in self._held and not os.path.exists(self.folder / relative):
            if not os.path.isfile(bare):
                raise InputError(f"{written[:200]!r} was not sent. Add it to `files`.")
            path = self.used[written] = bare
        else:
            path = super().find(written)
        for other, found in self.used.items():
            if found == path and Path(other) != relative:
                raise InputError(
                    f"one file was sent for both '{other}' and '{written}'. "
                    "Send each with its path in the study."
                )
        return path


@dataclass(frozen=True)
class Submitted:
    """A submission in its folder, and the rules that hold for it."""

    folder: Path
    file: str | None
    models: Mapping[str, Registration]
    max_calls: int
    workspace: Path = Path()

    def text(self) -> str:
        return decode_text((self.folder / STUDY).read_bytes(), self.file or STUDY)

    def uploads(self) -> Uploads:
        return Uploads(self.folder / FILES, self.models)

    def public(self, text: str) -> str:
        """A message as a client may see it.

        Lines after the first quote a model's log, and with it perhaps its source.
        """
        text = text.partition("\n")[0].encode(errors="replace").decode()
        hidden = [self.folder / FILES, self.workspace]
        for place in hidden + [model.folder for model in self.models.values()]:
            if place.name:
                text = text.replace(f"{place}/", "").replace(str(place), ".")
        return text

    def load(self) -> Study:
        return self.admit(parse_document(self.text(), self.file))

    def admit(self, document: Document) -> Study:
        if self.file is None:
            document.lines.clear()
        study = check_study(document, self.uploads())
        with placed_in(document):
            for name, options in document.data["steps"].items():
                if options.get("register") is not None:
                    raise InputError(
                        "a submitted study may not write to the model registry. Remove this, "
                        "and ask the operator to register the surrogate.",
                        key=("steps", name, "register"),
                    )
            self._check_calls(study)
        return study

    def _check_calls(self, study: Study) -> None:
        costs = {
            name: promise.model_calls[1] + promise.coarse_calls[1] + promise.surrogate_calls
            for name, promise in study.plan.promises.items()
        }
        if (total := sum(costs.values())) > self.max_calls:
            raise InputError(
                f"the study may take {total:,} calls, and this service allows {self.max_calls:,}. "
                "Lower this step's size or budget, or run the study with `uq run`.",
                key=("steps", max(costs, key=costs.__getitem__)),
            )


def checked(study: Study, sent: Sequence[str]) -> Checked:
    files = study.plan.files
    # A file that is ignored would pass for the one that the answer rests on.
    for name in sent:
        if not any(map((files.folder / name).is_relative_to, files.used.values())):
            named = f"It names {', '.join(files.used)}" if files.used else "It names no file"
            raise InputError(
                f"the study does not read '{name}'. {named}. Rename it or leave it out."
            )
    promises = study.plan.promises.values()
    return Checked(
        name=study.name,
        steps=list(study.steps),
        model_calls=list(study.model_calls),
        surrogate_calls=sum(promise.surrogate_calls for promise in promises),
        coarse_calls=list(study.coarse_calls),
    )
