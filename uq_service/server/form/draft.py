"""From a study and the form's changes to a draft. This runs in a process of its own."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from uq_service.curves import grouped
from uq_service.errors import InputError, under
from uq_service.inputs import Inputs
from uq_service.inputs.parameters import ParameterFormulas
from uq_service.server.admission import Submitted, Uploads, checked
from uq_service.server.form.editing import Source
from uq_service.server.form.entries import Entries, TextOnly
from uq_service.server.form.faults import Fields, is_name
from uq_service.server.form.previews import preview
from uq_service.server.form.schemas import Draft, Form, FormProblem
from uq_service.server.form.wording import in_form_words
from uq_service.server.processes import Send
from uq_service.study.document import Document, parse_document
from uq_service.study.loader import Study
from uq_service.tables import TableFormat, read_table


def draft(typed: bytes | None, sent: Sequence[str], submitted: Submitted, _: Send) -> Draft:
    form = None if typed is None else _read_form(typed)
    found = Draft(study=submitted.text(), form=None)
    fields, document = None, None
    try:
        source = Source(found.study, submitted.file)
        found.study = source.text
        if form is not None:
            source = Source(source.changed(Entries.of(source.root).with_form(form)))
        entries = Entries.of(source.root)
        found.study, found.form, found.kept = source.text, entries.form(), entries.beyond_form()
        fields = Fields(form or found.form, entries.limit_keys(), asks=entries.step is not None)
        found.problems = list(fields.own_problems())
    except (TextOnly, InputError) as error:
        if form is not None:
            raise error if isinstance(error, InputError) else InputError(f"{error}.") from None
        found.text_only_reason = (
            str(error) if isinstance(error, TextOnly) else "it is not valid YAML"
        )

    study, fault = None, None
    try:
        document = parse_document(found.study, submitted.file)
        study = submitted.admit(document)
        # The study decides: a spare row, say, is no fault.
        found.checked, found.problems = checked(study, sent), []
    except InputError as error:
        fault = error
    if study:
        outputs = grouped((*study.plan.model_outputs, *study.plan.derived.names))
        found.outputs = list(outputs)
    if fields and found.form and document:
        rows = len((form or found.form).inputs)
        _preview(found, rows, fields, study, document, submitted.uploads)
    if fault:
        _add_fault(found, fault, fields, submitted.file)
    for problem in found.problems:
        problem.message = submitted.public(problem.message)
        problem.detail = problem.detail and submitted.public(problem.detail)
    found.checked = None if found.problems else found.checked
    return found


def _read_form(typed: bytes) -> Form:
    try:
        return Form.model_validate_json(typed)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['msg']}.", key=("form", *fault["loc"])) from None


def _add_fault(found: Draft, fault: InputError, fields: Fields | None, file: str | None) -> None:
    """The whole study's first fault, unless a field in that part of the form explains it."""
    in_study = fault.file in (None, file)
    bare = InputError(fault.message, key=fault.key) if in_study else fault
    problem = fields.problem(bare) if fields else FormProblem(message=in_form_words(str(bare)))
    depth = 2 if problem.field[:1] in (["inputs"], ["formulas"], ["correlations"]) else 1
    part = problem.field[:depth]
    alike = (each for each in found.problems if each.field[: len(part)] == part)
    if (first := next(alike, None)) is None:
        found.problems.append(first := problem)
    first.detail, first.line = str(fault), fault.line if in_study else None


def _preview(
    found: Draft,
    rows: int,
    fields: Fields,
    study: Study | None,
    document: Document,
    uploads: Callable[[], Uploads],
) -> None:
    """Each input on its own, so that one that is wrong hides no other's picture or fault."""
    entries = (document.data or {}).get("inputs") or {}
    found.previews, found.columns = [None] * rows, [[] for _ in range(rows)]
    refused = {each.field[1] for each in found.problems if each.field[:1] == ["inputs"]}
    for name, row in fields.inputs.items():
        found.columns[row] = _columns(entries.get(name), uploads())
        try:
            if row not in refused and name in entries:
                inputs = study.plan.inputs if study else _alone(name, entries, uploads())
                found.previews[row] = preview(inputs, name)
        except InputError as error:
            # A fault in an input that this one follows is shown there.
            own_table = (
                error.file and isinstance(entries[name], Mapping) and "data" in entries[name]
            )
            if own_table or error.key[:2] in ((), ("inputs", name)):
                error.key = error.key or ("inputs", name) * (not error.file)
                found.problems.append(fields.problem(error, input=name))


def _alone(name: str, entries: Mapping[str, Any], files: Uploads) -> Inputs:
    """An input with those that its parameters name."""
    needed = [name]
    for each in needed:
        with under("inputs", each):
            parents = ParameterFormulas(entries[each], entries).parents
        needed += [parent for parent in parents if parent not in needed]
    # The others' names let a misspelt one be answered with the right one.
    known = filter(is_name, entries) if ParameterFormulas(entries[name], entries).formulas else ()
    own = dict.fromkeys(known, 1.0) | {each: entries[each] for each in needed}
    return Inputs(own, find=files.find)


def _columns(entry: Any, files: Uploads) -> list[str]:
    if isinstance(entry, Mapping) and isinstance(entry.get("data"), str):
        with suppress(InputError):
            format = TableFormat.read(
                {key: entry[key] for key in TableFormat.model_fields if key in entry}
            )
            return list(read_table(files.find(entry["data"]), format=format).names)
    return []
