"""The grammar of formulas.

Python's own parser is not used: it refuses the name `lambda`, folds look-alike Unicode names
into one, and overflows on long sums.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite

from uq_service.errors import InputError, suggest

MOST_CHARACTERS = 100_000
MOST_NESTING = 40

COMPARISONS = ("<=", ">=", "==", "!=", "<", ">")
#: The fewest and most arguments of each function.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(
        ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "abs", "floor", "ceil"], (1, 1)
    ),
    "min": (2, None),
    "max": (2, None),
    "where": (3, 3),
}
_KEYWORDS = ("and", "or", "not")
_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_NAME.pattern}|\*\*|[<>=!]=|&&|\|\||\S"
)
_REMEDIES = {
    "^": "Write a power as **.",
    "=": "Compare with ==, <= or >=.",
    ",": "Write decimals with a point.",
    "&": "Write 'and'.",
    "&&": "Write 'and'.",
    "|": "Write 'or'.",
    "||": "Write 'or'.",
    "≤": "Write <=.",
    "≥": "Write >=.",
    "−": "Write a minus as -.",
    "×": "Write a product as *.",
    "(": "Write a product as *.",
    "if": "Write where(condition, a, b).",
}


@dataclass(frozen=True)
class Call:
    """A function, or one of `negative`, `**`, `and`, `or`, `not` and the comparisons."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Terms or factors from left to right, kept flat so that a long sum is not deep."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


Node = float | str | Call | Chain


def check_name(name: object) -> None:
    """Refuse a name that a formula could not refer to."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name in _KEYWORDS:
        raise InputError(
            f"{name!r} cannot be a name. Use letters, digits and _, start with a letter, "
            "and avoid 'and', 'or' and 'not'."
        )


def parse(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula is longer than {MOST_CHARACTERS:,} characters. Split it.")
    return _Parser(text).formula()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [*((match[0], match.start()) for match in _TOKEN.finditer(text)), ("", 0)]
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.position][0]

    def take(self, *wanted: str) -> str | None:
        token = self.ahead
        if token not in wanted:
            return None
        self.position += 1
        return token

    def unexpected(self) -> InputError:
        token, column = self.tokens[self.position]
        if not token:
            return InputError(
                f"the formula '{self.text[-60:]}' ends too soon. A value or a ')' is missing."
            )
        remedy = _REMEDIES.get(token, "An operator or a value is missing, or one is too many.")
        near = self.text[max(0, column - 30) : column + 30]
        return InputError(f"unexpected '{token}' at character {column + 1} of '{near}'. {remedy}")

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MOST_NESTING:
            raise InputError(
                f"the formula nests more than {MOST_NESTING} deep. Name its parts separately."
            )
        node = rule()
        self.depth -= 1
        return node

    def formula(self) -> Node:
        node = self.either()
        if self.ahead:
            raise self.unexpected()
        return node

    def joined(self, keyword: str, rule: Callable[[], Node]) -> Node:
        parts = [rule()]
        while self.take(keyword):
            parts.append(rule())
        return Call(keyword, tuple(parts)) if len(parts) > 1 else parts[0]

    def chain(self, operators: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        first = rule()
        rest = []
        while operator := self.take(*operators):
            rest.append((operator, rule()))
        return Chain(first, tuple(rest)) if rest else first

    def either(self) -> Node:
        return self.joined("or", self.both)

    def both(self) -> Node:
        return self.joined("and", self.negation)

    def negation(self) -> Node:
        return Call("not", (self.nested(self.negation),)) if self.take("not") else self.comparison()

    def comparison(self) -> Node:
        left = self.sum()
        links: list[Node] = []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            if links and _compares(left):
                # A chain holds its middle twice, so nested chains would double at every depth.
                raise InputError("a chained comparison cannot hold another. Join them by 'and'.")
            links.append(Call(operator, (left, right)))
            left = right
        if len(links) > 1:
            return Call("and", tuple(links))
        return links[0] if links else left

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.signed)

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return Call("negative", (operand,)) if sign == "-" else operand
        base = self.atom()
        return Call("**", (base, self.nested(self.signed))) if self.take("**") else base

    def atom(self) -> Node:
        if self.take("("):
            node = self.nested(self.either)
            self.close()
            return node
        token = self.ahead
        if re.match(r"\.?[0-9]", token):
            self.position += 1
            if not isfinite(float(token)):
                raise InputError(f"the number {token[:30]} is too large.")
            return float(token)
        if not _NAME.fullmatch(token) or token in _KEYWORDS:
            raise self.unexpected()
        self.position += 1
        return self.call(token) if self.take("(") else token

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS:
            raise InputError(f"unknown function '{function}'. {suggest(function, FUNCTIONS)}")
        arguments = [self.nested(self.either)]
        while self.take(","):
            arguments.append(self.nested(self.either))
        self.close()
        fewest, most = FUNCTIONS[function]
        if not fewest <= len(arguments) <= (most or len(arguments)):
            wanted = f"{fewest}" if most else f"{fewest} or more"
            raise InputError(f"{function} takes {wanted} argument(s), not {len(arguments)}.")
        return Call(function, tuple(arguments))

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected()


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Chain):
        return (node.first, *(operand for _, operand in node.rest))
    return node.arguments if isinstance(node, Call) else ()


def _compares(node: Node) -> bool:
    here = isinstance(node, Call) and node.function in COMPARISONS
    return here or any(map(_compares, children(node)))
