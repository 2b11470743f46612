"""A study's entries as a form, and the form's changes to them."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from uq_service.errors import Key
from uq_service.inputs.families import PARAMETERS
from uq_service.server.form.editing import Bare, Instead, Node, instead
from uq_service.server.form.schemas import (
    MOST_ROWS,
    Form,
    FormCorrelation,
    FormFormula,
    FormInput,
    FormLimit,
)
from uq_service.study.catalogue import METHODS, MODEL_KINDS
from uq_service.study.loader import StudyFile
from uq_service.tables.numbers import read_number

_METHOD, _STEP, _EVENT = "failure_probability", "risk", "failure"
_SHOWN_MODELS = ("formula", "registered")
_NUMBER_KEYS = (*PARAMETERS, "value", "header_row")
#: The step's options that the form shows.
ASKED = ("require", "budget", "precision")
_LISTS = ("values", "weights")
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TYPED_NUMBER = re.compile(r"[-+−–]?[\d\s.,'’]+([eE][-+−]?\d+)?")
_LIMIT = re.compile(r"(\w*|\w+\(\w+\)) *([<>]=?) *([\w .,*/+%-]*)")
_HALF_A_CHARACTER = re.compile("[\ud800-\udfff]")
_JOINED = re.compile(r"\b(and|or|not)\b", re.IGNORECASE)


class TextOnly(Exception):
    """Why the form cannot show a study."""


def readings(text: str) -> set[float]:
    """The numbers that typed text can mean; 1,234 has two."""
    if not _TYPED_NUMBER.fullmatch(text):
        return set()
    found = (read_number(text, mark) for mark in ("point", "comma"))
    return {value for value in found if value is not None and value == value}


def _number(text: str) -> str:
    """A number with a decimal point. Anything else stays text, for the product to judge."""
    digits = text.removesuffix("%").rstrip()
    if not _PLAIN_NUMBER.fullmatch(digits):
        if len(values := readings(digits)) != 1:
            return text
        digits = repr(values.pop()).removesuffix(".0")
    return Bare(digits + "%" * text.endswith("%"))


def _tidy(text: str) -> str:
    return text.replace("\u00a0", " ").strip()


def _mapping(node: Node | None, what: str) -> dict[str, Node]:
    if node is None or node.data is None:
        return {}
    if not isinstance(node.data, dict):
        raise TextOnly(f"{what} should be a mapping of names to entries")
    return dict(node.parts)


def _text(node: Node | None, what: str) -> str:
    if node is not None and node.text is None:
        raise TextOnly(f"{what} should be a single value")
    return (node and node.text) or ""


def _untied(node: Node | None, what: str) -> None:
    if node and node.tied:
        raise TextOnly(f"{what} shares text with another place through a YAML anchor (& and *)")


def _is_list(node: Node) -> bool:
    simple = all(part.text for part in node.parts.values())
    return isinstance(node.data, list) and 0 < len(node.parts) <= MOST_ROWS and simple


def _put(entries: dict[str, Any], key: str, text: str, *, number: bool = False) -> None:
    """An entry that still reads the same stays as it is written; an empty one goes."""
    old = entries.get(key)
    if text == (old.text if old else ""):
        return
    if text := _tidy(text):
        entries[key] = instead(old, _number(text) if number else text)
    else:
        entries.pop(key, None)


def _scalar(old: Node | None, text: str, *, number: bool = False) -> Any:
    if old and old.text == text:
        return old
    return instead(old, _number(_tidy(text)) if number else _tidy(text))


def _free(name: str, taken: Iterable[str], mark: str = "{}_{}") -> str:
    folded = set(taken)
    names = (mark.format(name, number) for number in range(2, len(folded) + 3))
    return next(each for each in (name, *names) if each not in folded)


def keys_of(rows: Sequence[FormInput | FormFormula]) -> list[str]:
    """A repeated name is written so that the study is refused, and nothing typed is lost."""
    keys = ["<<"]
    for row in rows:
        keys.append(_free(_tidy(row.name), keys, "{} ({})"))
    return keys[1:]


def is_empty(row: FormInput) -> bool:
    """Whether it holds no value as yet."""
    values = (text for key, text in row.fields.items() if key not in ("unit", "description"))
    return not (row.kept or any(map(_tidy, [*values, *row.values])))


def is_left_out(row: FormInput, form: Form) -> bool:
    """A spare row, or an input for which a registered model may have a value of its own."""
    spare = not any(map(_tidy, [row.name, *row.fields.values()]))
    unset = form.model == "registered" and not row.distribution
    return row.origin is None and is_empty(row) and (spare or unset)


def condition_of(form: Form) -> str:
    if form.condition is not None:
        return form.condition
    return " or ".join(
        f"{limit.quantity} {limit.comparison} {_number(_tidy(limit.value))}".strip()
        for limit in form.limits
        if limit.quantity or limit.value
    )


@dataclass
class Entries:
    """The sections of a study, and the step whose event the form shows as the limit."""

    sections: dict[str, Node]

    def __post_init__(self) -> None:
        for key in ("name", "description", "inputs", "correlation"):
            _untied(self.sections.get(key), f"`{key}`")
        _untied(self.sections.get("<<"), "the study")
        self.inputs, self.model, self.events, self.steps = (
            _mapping(self.sections.get(key), f"`{key}`")
            for key in ("inputs", "model", "events", "steps")
        )
        kinds = [key for key in self.model if key in MODEL_KINDS.names()]
        if len(kinds) != bool(self.model):
            raise TextOnly("`model` should name one kind of model")
        self.kind = kinds[0] if kinds else "formula"
        if self.kind in _SHOWN_MODELS:
            _untied(self.sections.get("model"), "`model`")
        self.formulas = _mapping(self.model.get("formula"), "`formula`")
        asking = [name for name, step in self.steps.items() if _asks_probability(step)]
        asking.sort(key=lambda name: self.steps[name].data["method"] != _METHOD)
        self.step = asking[0] if asking else None
        self.options = _mapping(self.steps[self.step], "a step") if self.step else {}
        named = self.options["event"].text if self.step else None
        #: The name of the step's event, unless the step spells it out.
        self.event = named if named in self.events else None
        self.condition = self.events[self.event] if self.event else self.options.get("event")
        _untied(self.condition, "the event")

    @classmethod
    def of(cls, root: Node | None) -> "Entries":
        if root and _HALF_A_CHARACTER.search(json.dumps(root.data, ensure_ascii=False)):
            raise TextOnly("it spells a character in two halves, as in \\ud83d\\ude00")
        return cls(_mapping(root, "a study"))

    def form(self) -> Form:
        pairs = self.sections.get("correlation")
        if pairs and not isinstance(pairs.data, list | None):
            raise TextOnly("`correlation` should be a list")
        if max(len(self.inputs), len(self.formulas), len(pairs.parts) if pairs else 0) > MOST_ROWS:
            raise TextOnly(f"it has more than {MOST_ROWS} inputs, formulas or correlations")
        condition = _text(self.condition, "an event")
        limits = _limits(condition)
        method = METHODS.find(self.options["method"].data if self.step else _METHOD)
        asked = {key: _text(self.options.get(key), f"`{key}`") for key in ASKED}
        return Form(
            name=_text(self.sections.get("name"), "`name`"),
            description=_text(self.sections.get("description"), "`description`"),
            inputs=[_read_input(name, node) for name, node in self.inputs.items()],
            correlations=[_read_pair(*pair) for pair in pairs.parts.items()] if pairs else [],
            model=self.kind,
            formulas=[
                FormFormula(origin=name, name=name, formula=_text(node, "a formula"))
                for name, node in self.formulas.items()
            ],
            registered=_text(self.model.get("registered"), "`registered`"),
            limits=limits or [],
            condition=condition if limits is None else None,
            require=asked["require"],
            budget=asked["budget"] if "budget" in method.model_fields else None,
            precision=asked["precision"] if "precision" in method.model_fields else None,
        )

    def beyond_form(self) -> list[str]:
        """What the form neither shows nor changes."""
        shown = ("name", "description", "inputs", "correlation", "model", "events", "steps")
        own = ("event", *ASKED) + ("method",) * (
            self.step is None or self.options["method"].data == _METHOD
        )
        options = [
            f"{key} {node.text or ''}".strip()
            for key, node in self.options.items()
            if key not in own
        ]
        groups = {
            "the model": [self.kind] * (self.kind not in _SHOWN_MODELS),
            "the step": [name for name in self.steps if name != self.step],
            "the event": [name for name in self.events if name != self.event],
        }
        found = [
            f"{what}{'s' * (len(names) > 1)} {', '.join(names)}"
            for what, names in groups.items()
            if names
        ]
        found += [f"in the limit's step {self.step}, {', '.join(options)}"] * bool(options)
        return found + [key for key in self.sections if key not in shown]

    def limit_keys(self) -> dict[Key, str]:
        """The form's field for each entry that states the limit."""
        step = ("steps", self.step or "")
        keys: dict[Key, str] = {(*step, key): key for key in ASKED}
        return keys | {(*step, "event"): "limits", ("events", self.event or ""): "limits"}

    def with_form(self, form: Form) -> dict[str, Any]:
        """The study for `Source.changed`."""
        study: dict[str, Any] = dict(self.sections)
        for key in ("name", "description"):
            _put(study, key, getattr(form, key))
        rows = [row for row in form.inputs if not is_left_out(row, form)]
        inputs = {
            key: _input(row, _was(row, self.inputs))
            for key, row in zip(keys_of(rows), rows, strict=True)
        }
        pairs = self.sections["correlation"].parts if "correlation" in self.sections else {}
        new = {
            "inputs": inputs,
            "correlation": [_pair(row, pairs.get(row.origin)) for row in form.correlations],
            "model": self._model(form),
            **self._limit(form),
        }
        for key, value in new.items():
            old = self.sections.get(key)
            if value:
                study[key] = instead(old, value)
            elif old and old.parts:
                del study[key]
        return _in_order(study, self.sections)

    def _model(self, form: Form) -> Any:
        if form.model not in _SHOWN_MODELS:
            return self.sections.get("model")
        model: dict[str, Any] = dict(self.model) if form.model == self.kind else {}
        old = model.get(form.model)
        if form.model == "registered":
            return model | {"registered": _scalar(old, form.registered)}
        rows = written_formulas(form)
        formulas = {
            key: _scalar(_was(row, self.formulas) if old else None, row.formula, number=True)
            for key, row in zip(keys_of(rows), rows, strict=True)
        }
        return model | {"formula": instead(old, formulas)} if formulas else {}

    def _limit(self, form: Form) -> dict[str, Any]:
        """`events` and `steps`, if the form changes them."""
        condition, before = condition_of(form), self.form()
        if form.condition is None and form.limits == before.limits and self.condition:
            condition = self.condition.text or ""
        if self.steps and not self.step and not (condition or form.require):
            return {}
        events: dict[str, Any] = dict(self.events)
        options: dict[str, Any] = dict(self.options)
        if self.step is None:
            event = _free(_EVENT, events)
            events[event], options = _tidy(condition), {"method": _METHOD, "event": event}
        elif self.event:
            events[self.event] = _scalar(self.condition, condition)
        else:
            options["event"] = _scalar(self.condition, condition)
        for key in ASKED:
            if (text := getattr(form, key)) is not None:
                _put(options, key, text, number=True)
        step = self.step or _free(_STEP, map(str.casefold, self.steps))
        return {
            "events": events,
            "steps": self.steps | {step: instead(self.steps.get(step), options)},
        }


def written_formulas(form: Form) -> list[FormFormula]:
    return [row for row in form.formulas if row.origin is not None or _tidy(row.name + row.formula)]


def _was(row: FormInput | FormFormula, nodes: dict[str, Node]) -> Node | None:
    return None if row.origin is None else nodes.get(row.origin)


def _asks_probability(step: Node) -> bool:
    if (
        not isinstance(step.data, dict)
        or step.tied
        or step.data.get("method") not in METHODS.names()
    ):
        return False
    fields = METHODS.find(step.data["method"]).model_fields
    return isinstance(step.data.get("event"), str) and {"event", "require"} <= fields.keys()


def _limits(condition: str) -> list[FormLimit] | None:
    """None for a condition that is more than simple limits joined by `or`."""
    found = [_LIMIT.fullmatch(part.strip()) for part in condition.split(" or ") if condition]
    if len(found) > MOST_ROWS or not all(each and not _JOINED.search(each[0]) for each in found):
        return None
    names = ("quantity", "comparison", "value")
    rows = (dict(zip(names, each.groups(), strict=True)) for each in found if each)
    return [FormLimit.model_validate(row) for row in rows]


def _in_order(study: dict[str, Any], old: dict[str, Node]) -> dict[str, Any]:
    """A new section follows the last of those that usually come before it."""
    usual, keys = list(StudyFile.model_fields), [key for key in old if key in study]
    for key in (key for key in usual if key in study and key not in old):
        before = [at + 1 for at, other in enumerate(keys) if other in usual[: usual.index(key)]]
        keys.insert(max(before, default=0), key)
    return {key: study[key] for key in keys}


def _read_input(name: str, node: Node) -> FormInput:
    row = FormInput(origin=name, name=name)
    if not isinstance(node.data, dict):
        row.fields["value"] = _text(node, f"the input '{name}'")
    for key, part in node.parts.items():
        if key == "distribution":
            row.distribution = _text(part, "`distribution`")
        elif part.text is not None and key not in _LISTS:
            row.fields[key] = part.text
        elif key in _LISTS and _is_list(part):
            setattr(row, key, [each.text for each in part.parts.values()])
        else:
            row.kept.append(key)
    if not row.distribution:
        row.fields.setdefault("value", "")
    return row


def _input(row: FormInput, old: Node | None) -> Any:
    if old and _read_input(row.origin or "", old) == row.model_copy(update={"name": row.origin}):
        return old
    stays = {"distribution", *row.fields, *row.kept, *(k for k in _LISTS if getattr(row, k))}
    entry: dict[str, Any] = {k: part for k, part in old.parts.items() if k in stays} if old else {}
    _put(entry, "distribution", row.distribution)
    for key in _LISTS:
        if any(map(_tidy, texts := getattr(row, key))):
            numbers = key == "weights" or row.distribution != "categorical"
            entry[key] = _list(texts, entry.get(key), numbers=numbers)
        elif key not in row.kept:
            entry.pop(key, None)
    for key, text in row.fields.items():
        if key != "distribution" and key not in _LISTS:
            _put(entry, key, text, number=key in _NUMBER_KEYS)
    if entry.keys() <= {"value"} and not (old and old.parts and entry):
        return _scalar(old, row.fields.get("value", ""), number=True)
    if old and (old.block or entry.keys() <= old.parts.keys()):
        return instead(old, entry)
    # A new parameter belongs before the labels.
    order = sorted(entry, key=lambda key: (key != "distribution", key in ("unit", "description")))
    return instead(old, {key: entry[key] for key in order})


def _list(texts: list[str], old: Node | None, *, numbers: bool) -> Any:
    parts = list(old.parts.values()) if old else []
    if len(parts) == len(texts):
        return instead(
            old, [_scalar(*each, number=numbers) for each in zip(parts, texts, strict=True)]
        )
    items = []
    for text in texts:
        at = next((at for at, part in enumerate(parts) if part.text == text), None)
        items.append(_scalar(None if at is None else parts[at], text, number=numbers))
        parts = parts if at is None else parts[at + 1 :]
    return instead(old, items)


def _read_pair(place: int, node: Node) -> FormCorrelation:
    if not isinstance(node.data, list) or len(node.parts) not in (3, 4):
        raise TextOnly("a correlation should be [input, input, correlation]")
    texts = [_text(part, "each part of a correlation") for part in node.parts.values()]
    first, second, value, measure = [*texts, ""][:4]
    return FormCorrelation(origin=place, first=first, second=second, value=value, measure=measure)


def _pair(row: FormCorrelation, old: Node | None) -> Instead | list[Any]:
    parts = old.parts if old else {}
    texts = [row.first, row.second, row.value] + [row.measure] * bool(row.measure)
    return instead(
        old, [_scalar(parts.get(at), text, number=at == 2) for at, text in enumerate(texts)]
    )
