"""Changes a study's text in place, so that all else stays as it is written, comments included.

Loading and dumping would realign the file, and drop the comments that follow a removed entry.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

from uq_service.errors import InputError, Key
from uq_service.study.document import parse_document

_PLAIN = re.compile(r"([^\W\d]|[\w.(]+ )[\w .*/+<>=()-]*(?<! )")
#: Text to this product, and truth values to a reader of YAML 1.1.
_OLD_TRUTHS = ("yes", "no", "on", "off")
_COMMENT = re.compile(r"#.*")
_INDENT = "  "

#: The start and end of what is replaced, and the new text.
Edit = tuple[int, int, str]


@dataclass(eq=False)
class Node:
    """A value in the text, from `start` to `end`."""

    data: Any
    start: int
    end: int
    #: A scalar as it is written, without its quotes; "" for null.
    text: str | None = None
    parts: dict[Any, "Node"] = field(default_factory=dict)
    #: Whether its parts stand on lines of their own, and not in brackets.
    block: bool = False
    #: Whether an anchor or alias ties it, or a part of it, to another place.
    tied: bool = False
    #: The start and end of its key, in a mapping.
    key: tuple[int, int] | None = None


class Bare(str):
    """Written as it is, with no quotes: a number."""


@dataclass(frozen=True)
class Instead:
    """A value that takes a node's place, and with it the comments around."""

    node: Node
    value: Any


def instead(node: Node | None, value: Any) -> Any:
    return value if node is None else Instead(node, value)


class Source:
    """A study's text. `changed` takes dicts and lists of text, `Bare`, `Instead` and kept nodes."""

    def __init__(self, text: str, file: str | None = None) -> None:
        self.text = re.sub(r"\r\n?", "\n", text)
        data = parse_document(self.text, file).data
        self.root: Node | None = None
        # The parser refuses some of these; a space in their place moves no position.
        self._spaced = re.sub("[\u00a0\t]", " ", self.text)
        self._events = YAML(typ="safe", pure=True).parse(self._spaced)
        for event in self._events if data is not None else ():
            if isinstance(event, events.CollectionStartEvent):
                self.root = self._node(event, data)
                break
        if data is not None and self.root is None:
            self.root = Node(data, 0, len(self.text), text=self.text)

    def _node(self, event: Any, data: Any) -> Node:
        node = Node(data, event.start_mark.index, event.end_mark.index, tied=bool(event.anchor))
        if isinstance(event, events.ScalarEvent):
            node.text = data if isinstance(data, str) else "" if data is None else event.value
            node.end = node.start + len(self._spaced[node.start : node.end].rstrip())
        if not isinstance(event, events.CollectionStartEvent):
            return node
        node.block = not event.flow_style
        while not isinstance(first := next(self._events), events.CollectionEndEvent):
            if isinstance(event, events.SequenceStartEvent):
                name = len(node.parts)
                part = self._node(first, data[name] if data else None)
            else:
                name = first.value
                part = self._node(next(self._events), (data or {}).get(name))
                part.key = (first.start_mark.index, first.end_mark.index)
                part.tied |= name == "<<" or bool(first.anchor)
                if part.start == part.end:
                    part.start = part.end = self._spaced.find(":", part.key[1]) + 1
            node.parts[name], node.end = part, part.end
            node.tied |= part.tied
        if not node.block:
            node.end = first.end_mark.index
        return node

    def changed(self, study: dict[str, Any]) -> str:
        """The text of `study`, which is read again to prove that it says just that."""
        root = self.root
        if root is not None and _same(_data(study, ()), root.data):
            return self.text
        if root is None or not (root.block or self._comments(root) or root.tied):
            # Nothing but comments so far, or JSON.
            before, after = (
                (self.text[: root.start], self.text[root.end :]) if root else (self.text, "")
            )
            text = _ended(before.rstrip()) + self._lines(study, (), "") + _ended(after.strip())
        else:
            text = self._edited(self._edits(root, study, ()))
        try:
            if _same(parse_document(text).data or {}, _data(study, ())):
                return text
        except InputError:
            pass
        raise InputError(
            "the form cannot make this change without altering other parts of the study. "
            "Make it in the study file."
        )

    def _edited(self, edits: Iterator[Edit]) -> str:
        text, pieces, start = _ended(self.text), [], 0
        for begin, end, new in sorted(edits, key=lambda edit: edit[:2]):
            pieces += [text[start:begin], new]
            start = end
        return "".join([*pieces, text[start:]])

    def _edits(self, node: Node, value: Any, key: Key) -> Iterator[Edit]:
        """The least that turns `node` into `value`: its parts', whole lines, or all of it."""
        if isinstance(value, Node):
            return
        parts = _parts(value)
        alike = bool(parts) and isinstance(value, type(node.data))
        if alike and [_origin(part) for part in parts.values()] == [*node.parts.values()]:
            for name, part in parts.items():
                yield from self._entry_edits(node, name, part, key)
        elif alike and node.block and self._on_own_lines(node):
            yield from self._line_edits(node, parts, key)
        elif node.block and node.key:
            # Lines give way to a value that stands beside the key.
            colon = self._spaced.index(":", node.key[1]) + 1
            yield colon, node.end, " " + self._flow(value, self._comments(node, colon), node)
        elif len(key) == 1 and parts and node.data in (None, {}, []) and not self._in_flow:
            # An empty section gets its first lines.
            yield node.start - (self.text[node.start - 1] == " "), node.end, ""
            end = self._line_end(node.end)
            yield end, end, self._lines(value, key, self._indent(node) + _INDENT)
        else:
            space = " " * (node.start == node.end)
            yield node.start, node.end, space + self._flow(value, self._comments(node), node)

    @property
    def _in_flow(self) -> bool:
        return not (self.root and self.root.block)

    def _entry_edits(self, holder: Node, name: Any, part: Any, key: Key) -> Iterator[Edit]:
        node = _origin(part)
        assert node
        if node.key and holder.parts.get(name) is not node:
            yield *node.key, _scalar(name)
        if isinstance(part, Instead):
            yield from self._edits(node, part.value, (*key, name))

    def _line_edits(self, node: Node, parts: dict[Any, Any], key: Key) -> Iterator[Edit]:
        first = node.parts[next(iter(node.parts))]
        indent, place = self._indent(first), self._line_start(first)
        kept = set(map(_origin, parts.values()))
        for old in node.parts.values():
            if old not in kept:
                yield self._line_start(old), self._line_end(old.end), ""
        for name, part in parts.items():
            if old_part := _origin(part):
                yield from self._entry_edits(node, name, part, key)
                place = self._line_end(old_part.end)
            else:
                new = {name: part} if first.key else [part]
                yield place, place, self._lines(new, key, indent)

    def _line_start(self, node: Node) -> int:
        return self.text.rfind("\n", 0, node.key[0] if node.key else node.start) + 1

    def _line_end(self, place: int) -> int:
        return _ended(self.text).index("\n", place) + 1

    def _before(self, node: Node) -> str:
        """What stands on its line before an entry."""
        return self._spaced[self._line_start(node) : node.key[0] if node.key else node.start]

    def _indent(self, node: Node) -> str:
        return " " * (len(before := self._before(node)) - len(before.lstrip()))

    def _on_own_lines(self, node: Node) -> bool:
        marks = "" if isinstance(node.data, dict) else "-"
        return all(self._before(part).strip() == marks for part in node.parts.values())

    def _comments(self, node: Node, start: int | None = None) -> list[str]:
        """Those inside a node: whatever follows a # between its scalars."""
        found, start = [], node.start if start is None else start
        for part in node.parts.values():
            if part.key:
                found += _COMMENT.findall(self.text, start, part.key[0])
                start = part.key[1]
            found += _COMMENT.findall(self.text, start, part.start) + self._comments(part)
            start = part.end
        return found + _COMMENT.findall(self.text, start, node.end) * (node.text is None)

    def _flow(self, value: Any, comments: list[str], place: Node | None = None) -> str:
        """On one line, after the comments that stood inside the value which it replaces."""
        indent = self._indent(place) + _INDENT if place else ""
        lead = "".join(f"{comment}\n{indent}" for comment in comments)
        value = _value(value)
        if isinstance(value, Node):
            if value.text is None and isinstance(value.data, dict | list) and not value.tied:
                parts = value.parts
                return self._flow(parts if isinstance(value.data, dict) else [*parts.values()], [])
            written = self.text[value.start : value.end]
            in_words = isinstance(value.data, str) and not value.tied
            return lead + (_scalar(value.data) if in_words else written or "null")
        if isinstance(value, dict):
            pairs = (f"{_scalar(name)}: {self._flow(part, [])}" for name, part in value.items())
            return f"{lead}{{{', '.join(pairs)}}}"
        if isinstance(value, list):
            return f"{lead}[{', '.join(self._flow(part, []) for part in value)}]"
        return lead + _scalar(value)

    def _lines(self, value: Any, key: Key, indent: str) -> str:
        """Sections and formulas have a line for each entry."""
        text = ""
        for name, part in _parts(value).items():
            head = indent + (f"{_scalar(name)}:" if isinstance(name, str) else "-")
            if (not key or (*key, name) == ("model", "formula")) and _parts(part):
                text += f"{head}\n{self._lines(part, (*key, name), indent + _INDENT)}"
            else:
                text += f"{head} {self._flow(part, [])}\n"
        return text


def _ended(text: str) -> str:
    return text + "\n" * (text[-1:] not in "\n")


def _origin(part: Any) -> Node | None:
    return part.node if isinstance(part, Instead) else part if isinstance(part, Node) else None


def _value(part: Any) -> Any:
    return part.value if isinstance(part, Instead) else part


def _parts(value: Any) -> dict[Any, Any]:
    if isinstance(value := _value(value), Node):
        return value.parts
    if isinstance(value, list):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else {}


def _scalar(text: str) -> str:
    if isinstance(text, Bare):
        return text
    plain = _PLAIN.fullmatch(text) and text.lower() not in _OLD_TRUTHS
    if plain and parse_document(text).data == text:
        return text
    if '"' in text and text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    escaped = (
        sign if sign.isprintable() else f"\\U{ord(sign):08x}"
        for sign in json.dumps(text, ensure_ascii=False)
    )
    return "".join(escaped)


def _data(value: Any, key: Key) -> Any:
    """As the product should read it."""
    if isinstance(value := _value(value), Node):
        return value.data
    if isinstance(value, dict):
        return {name: _data(part, (*key, name)) for name, part in value.items()}
    if isinstance(value, list):
        return [_data(part, (*key, number)) for number, part in enumerate(value)]
    return parse_document(value, key=key).data if isinstance(value, Bare) else value


def _same(first: Any, second: Any) -> bool:
    """Unlike `==`, it tells 1 from true, and takes NaN for NaN."""
    return json.dumps(first, sort_keys=True) == json.dumps(second, sort_keys=True)
