"""Which field of the form a fault belongs to."""

import re
from collections.abc import Iterator, Sequence

from uq_service.errors import InputError, Key
from uq_service.formulas import check_name
from uq_service.inputs.families import PARAMETER_SETS
from uq_service.server.form.entries import ASKED, is_left_out, keys_of, readings, written_formulas
from uq_service.server.form.schemas import Form, FormFormula, FormInput, FormProblem
from uq_service.server.form.wording import in_form_words, label

_EMPTY = "Enter a value."
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(?![eE][-+]?\d)\s*(°|[^\W\d])[\w/]*")


def _missing(message: str, *field: str | int) -> FormProblem:
    return FormProblem(message=message, field=list(field), missing=True)


def _places(rows: Sequence[object], written: Sequence[FormInput | FormFormula]) -> dict[str, int]:
    """The row of the form for each key of the study."""
    place = {id(row): at for at, row in enumerate(rows)}
    return {key: place[id(row)] for key, row in zip(keys_of(written), written, strict=True)}


class Fields:
    """A form, and the entries of the study that it wrote."""

    def __init__(self, form: Form, limit: dict[Key, str], *, asks: bool) -> None:
        """`limit` has the field of each entry that states the limit, if the study `asks` one."""
        self._form, self._limit, self._asks = form, limit, asks
        self.inputs = _places(form.inputs, [r for r in form.inputs if not is_left_out(r, form)])
        self._formulas = _places(form.formulas, written_formulas(form) * (form.model == "formula"))

    def own_problems(self) -> Iterator[FormProblem]:
        """Those that need no reading of the study: empty fields, and names that are taken."""
        form = self._form
        for key, at in self.inputs.items():
            yield from _of_input(key, form.inputs[at], at)
        for at, pair in enumerate(form.correlations):
            for key in ("first", "second", "value"):
                if not getattr(pair, key).strip():
                    yield _missing(
                        _EMPTY if key == "value" else "Choose an input.", "correlations", at, key
                    )
        for key, at in self._formulas.items():
            yield from _of_formula(key, form.formulas[at], at)
        if not self._asks:
            return
        if form.model == "formula" and not self._formulas and form.formulas:
            yield from _of_formula("", form.formulas[0], 0)
            if form.inputs and not self.inputs:
                yield from _of_input("", form.inputs[0], 0)
        if form.condition is None:
            for at, limit in enumerate(form.limits):
                if not limit.quantity:
                    yield _missing("Choose an output.", "limits", at, "quantity")
                if not limit.value.strip():
                    yield _missing("Enter the limit.", "limits", at, "value")
                elif _WITH_UNIT.fullmatch(limit.value.strip()):
                    message = "Type the number alone, in the output's own unit."
                    yield FormProblem(message=message, field=["limits", at, "value"])
                yield from _doubtful(limit.value, "limits", at, "value")
        elif not form.condition.strip():
            yield _missing("Enter a condition.", "condition")
        for key in ASKED:
            yield from _doubtful(getattr(form, key) or "", key)

    def problem(self, error: InputError, *, input: str | None = None) -> FormProblem:
        """`error` has no file yet unless it lies in a table, such as that of `input`."""
        field = self._field(error.key) if error.file is None else []
        if not field and input is not None:
            field = ["inputs", self.inputs[input], "data"]
        if (
            input is not None
            and len(field) == 2
            and not self._form.inputs[self.inputs[input]].distribution
        ):
            field.append("value")
        if error.message.startswith("the study may take") and (*error.key, "budget") in self._limit:
            field = [] if self._form.budget is None else ["budget"]
        if field == ["registered"] and (lacking := self._lacking(error.message)) is not None:
            return _missing("The model needs a value for this.", "inputs", lacking, "value")
        if field[:1] == ["inputs"] and error.file is None and len(error.key) > 2:
            row = self._form.inputs[int(field[1])]
            if error.key[2] in row.kept:
                message = f"{label(str(error.key[2]))}: {error.message}"
                return FormProblem(message=in_form_words(message), field=field[:2])
        # A formula's message names its own place; outside the form, the study's key does.
        message = error.message if field and error.file is None else str(error)
        return FormProblem(message=in_form_words(message), field=field)

    def _lacking(self, message: str) -> int | None:
        """The empty row of an input that a registered model's message names."""
        named = re.findall(r"'(\w+)'|\{\{(\w+)", message)
        empty = {
            row.name: at for at, row in enumerate(self._form.inputs) if row.name not in self.inputs
        }
        return next((empty[name] for name in map("".join, named) if name in empty), None)

    def _field(self, key: Key) -> list[str | int]:
        match key:
            case ("inputs", str(name), *rest) if name in self.inputs:
                return ["inputs", self.inputs[name], *rest[:2]]
            case ("correlation", *rest):
                return ["correlations", *rest[:1]]
            case ("model", "formula", str(name), *_) if name in self._formulas:
                return ["formulas", self._formulas[name], "formula"]
            case ("model", *_) if self._form.model in ("formula", "registered"):
                return ["formulas" if self._form.model == "formula" else "registered"]
            case ("name" | "description" as name,):
                return [name]
        field = self._limit.get(key)
        if field == "limits" and self._form.condition is not None:
            return ["condition"]
        if field == "limits" and len(self._form.limits) == 1:
            return ["limits", 0, "value"]
        return [field] if field else []


def _naming(key: str, name: str, *row: str | int) -> Iterator[FormProblem]:
    if not name.strip():
        yield _missing("Enter a name.", *row, "name")
    elif key != name.replace("\u00a0", " ").strip():
        yield FormProblem(message="This name is taken. Choose another.", field=[*row, "name"])
    elif not is_name(key):
        message = "Use letters, digits and _, start with a letter, and avoid 'and', 'or' and 'not'."
        yield FormProblem(message=message, field=[*row, "name"])


def is_name(text: str) -> bool:
    try:
        check_name(text)
    except InputError:
        return False
    return True


def _of_formula(name: str, row: FormFormula, at: int) -> Iterator[FormProblem]:
    yield from _naming(name, row.name, "formulas", at)
    if not row.formula.strip():
        yield _missing("Enter a formula.", "formulas", at, "formula")


def _of_input(name: str, row: FormInput, at: int) -> Iterator[FormProblem]:
    yield from _naming(name, row.name, "inputs", at)
    needed = {"data"}
    if "data" not in row.fields:
        sets = PARAMETER_SETS.get(row.distribution, [("value",)] * (not row.distribution))
        needed = {key for keys in sets for key in keys}
    for key, text in row.fields.items():
        if key in needed and not text.strip():
            yield _missing("Choose a file." if key == "data" else _EMPTY, "inputs", at, key)
        elif key in (*needed, "low", "high", "shift"):
            yield from _doubtful(text, "inputs", at, key)
    for key in ("values", "weights"):
        texts = getattr(row, key)
        for place, text in enumerate(texts if key == "values" or any(texts) else ()):
            if not text.strip():
                yield _missing(_EMPTY, "inputs", at, key, place)
            elif key == "weights" or row.distribution == "discrete":
                yield from _doubtful(text, "inputs", at, key, place)


def _doubtful(text: str, *field: str | int) -> Iterator[FormProblem]:
    if "," in text and len(values := readings(text.strip().removesuffix("%"))) > 1:
        either = " or ".join(f"{value:.15g}" for value in sorted(values))
        message = f"{text.strip()} could be {either}. Type the one you mean."
        yield FormProblem(message=message, field=list(field))
