"""The grammar of formulas.

Python's own parser is not used: it refuses the name `lambda`, folds look-alike Unicode names
into one, and overflows on long sums.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import isfinite

from uq_service.curves import Axis
from uq_service.errors import InputError, suggest
from uq_service.formulas import notation
from uq_service.formulas.notation import NAME, RAISED

MOST_CHARACTERS = 100_000
MOST_NESTING = 40

COMPARISONS = ("<=", ">=", "==", "!=", "<", ">")
#: The fewest and most arguments of each function.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(["sqrt", "exp", "log", "log10", "abs", "sign", "floor", "ceil", "erf"], (1, 1)),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan"], (1, 1)),
    **dict.fromkeys(["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"], (1, 1)),
    "atan2": (2, 2),
    "min": (1, None),
    "max": (1, None),
    **dict.fromkeys(["mean", "integral", "first"], (1, 1)),
    "at": (2, 2),
    "where": (3, 3),
    # As a Call its arguments are flat: x, then the table's xs, then its ys.
    "interp": (5, None),
}
_KEYWORDS = ("and", "or", "not")
_NUMBER = re.compile(r"\.?[0-9]")
_INTERP = "Write interp(x, [x1, x2, ...], [y1, y2, ...])."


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


@dataclass(frozen=True)
class Text:
    """A category's label, in quotes."""

    text: str


@dataclass(frozen=True)
class Curve:
    """A curve's name, once it is known to be one. Without a name, the axis's own values."""

    name: str | None
    axis: Axis


@dataclass(frozen=True)
class Reduction:
    """A call that turns a curve into a number, once the curve's axis is known."""

    function: str
    arguments: tuple["Node", ...]
    axis: Axis


Node = float | str | Call | Chain | Text | Curve | Reduction


def reduces(call: Call) -> bool:
    if call.function in ("min", "max"):
        return len(call.arguments) == 1
    return call.function in ("mean", "integral", "first", "at")


def check_name(name: object) -> None:
    """Refuse a name that a formula could not refer to."""
    if not isinstance(name, str) or not NAME.fullmatch(name) or name in _KEYWORDS:
        raise InputError(
            f"{name!r} cannot be a name. Use letters, digits and _, start with a letter, "
            "and avoid 'and', 'or' and 'not'."
        )


def parse(text: str, whole: Collection[str] = ()) -> Node:
    """`whole` holds the names that end in a superscript which is no power."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula is longer than {MOST_CHARACTERS:,} characters. Split it.")
    return _Parser(text, whole).formula()


class _Parser:
    def __init__(self, text: str, whole: Collection[str]) -> None:
        self.text = text
        self.tokens = [*notation.tokens(text, whole), ("", 0)]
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
        remedy = notation.remedy(token)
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
        # No name can stand here, so an input may be called AND.
        while self.take(keyword, keyword.upper(), keyword.title()):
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
        negated = self.take("not") or (self.before_value() and self.take("NOT", "Not"))
        return Call("not", (self.nested(self.negation),)) if negated else self.comparison()

    def before_value(self) -> bool:
        """Whether a value follows the token ahead, which then cannot be a name."""
        after = self.tokens[self.position + 1][0] if self.ahead else ""
        named = NAME.fullmatch(after) and after.lower() not in ("and", "or")
        return bool(named or after in ("(", "√") or _NUMBER.match(after))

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
        if self.take("√"):
            return Call("sqrt", (self.nested(self.signed),))
        base = self.atom()
        if RAISED.fullmatch(self.ahead):
            base = Call("**", (base, self.number(notation.exponent(self.ahead))))
        return Call("**", (base, self.nested(self.signed))) if self.take("**") else base

    def atom(self) -> Node:
        if self.take("("):
            node = self.nested(self.either)
            self.close()
            return node
        token = self.ahead
        if _NUMBER.match(token):
            return self.number(token.replace("−", "-"))
        if notation.is_text(token):
            self.position += 1
            return Text(token[1:-1])
        if not NAME.fullmatch(token) or token in _KEYWORDS:
            raise self.unexpected()
        self.position += 1
        if RAISED.fullmatch(self.ahead) and self.tokens[self.position + 1][0] == "(":
            raise InputError(
                f"'{token}{self.ahead}(' has no one meaning. Write a power after the bracket, as "
                "in sin(x)², an inverse by name, as in asin(x), and a product with *."
            )
        return self.call(token) if self.take("(") else token

    def number(self, digits: str) -> float:
        self.position += 1
        if not isfinite(float(digits)):
            raise InputError(f"the number {digits[:30]} is too large.")
        return float(digits)

    def listed(self) -> list[Node]:
        items = [self.nested(self.either)]
        while self.take(","):
            items.append(self.nested(self.either))
        return items

    def column(self) -> list[Node]:
        if not (self.take(",") and self.take("[")):
            raise InputError(f"interp needs two lists. {_INTERP}")
        items = self.listed()
        if not self.take("]"):
            raise self.unexpected()
        return items

    def table(self) -> Node:
        x, xs, ys = self.nested(self.either), self.column(), self.column()
        self.close()
        if len(xs) != len(ys) or len(xs) < 2:
            raise InputError(
                f"interp needs two lists of one length, 2 or more; found {len(xs)} and {len(ys)}. "
                + _INTERP
            )
        return Call("interp", (x, *xs, *ys))

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS:
            advice = notation.instead_of(function) or suggest(function, FUNCTIONS)
            raise InputError(f"unknown function '{function}'. {advice}")
        if function == "interp":
            return self.table()
        arguments = self.listed()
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
    return node.arguments if isinstance(node, Call | Reduction) else ()


def _compares(node: Node) -> bool:
    here = isinstance(node, Call) and node.function in COMPARISONS
    return here or any(map(_compares, children(node)))
