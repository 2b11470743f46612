"""When a system is down, as a decision diagram over each component's number of failed units.

The diagram's size follows the condition and not the number of states, and a probability comes from
it by sums and products of positive numbers (Bryant, "Graph-based algorithms for Boolean function
manipulation", 1986).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from math import copysign, isclose
from typing import Any

import numpy as np

from uq_service.errors import InputError
from uq_service.formulas import Formula, syntax
from uq_service.formulas.formula import evaluate
from uq_service.markov.chain import Flags, Indices
from uq_service.models.protocol import Array

#: Steps of building the diagram; so many take about two seconds.
_MOST_STEPS = 400_000
_LOGIC, _IN_ANY_ORDER = ("and", "or", "not"), ("and", "or", "min", "max", "+")
#: Numbers this close, relatively, are one: 0.1 + 0.7 reaches 0.8.
_TIE = 1e-12


@dataclass(frozen=True)
class Part:
    """The states of components that are independent of all others."""

    #: `(states, components)`: the failed units.
    counts: Indices
    #: `(states, points)`.
    chances: Array


@dataclass(frozen=True)
class Structure:
    #: For each component, `(nodes, units + 1)`: the next level's node for each number failed.
    #: The first level has one node, and after the last come up (0) and down (1).
    levels: Sequence[Indices]

    @classmethod
    def of(cls, condition: Formula, units: Mapping[str, int]) -> "Structure":
        """`units` holds the components in the order of the levels."""
        builder = _Builder(units)
        builder.refuse_bare(condition.tree)
        with np.errstate(all="ignore"):
            return cls(builder.tables(builder.checked(builder.diagram(condition.tree))))

    def follow(self, counts: Indices, first: int = 0) -> Indices:
        """`(nodes, states)`: where the nodes of level `first` lead, in each of these states."""
        nodes = np.arange(len(self.levels[first]))[:, None]
        for table, column in zip(self.levels[first:], counts.T, strict=False):
            nodes = table[nodes, column]
        return nodes

    def is_down(self, counts: Indices) -> Flags:
        return np.asarray(self.follow(counts)[0] == 1)

    def chances(self, parts: Sequence[Part]) -> Array:
        """`(2, points)`: those of being up and down. The parts come in the order of the levels."""
        found, first = np.eye(2)[:, :, None], len(self.levels)
        for part in reversed(parts):
            first -= part.counts.shape[1]
            following = self.follow(part.counts, first)
            found = np.einsum("nsup,sp->nup", found[following], part.chances)
        return np.asarray(found[0])

    @cached_property
    def fewest_failures(self) -> list[Array]:
        """For each node of each level, the further failed units that bring the system down."""
        fewest = [np.array([np.inf, 0.0])]
        for table in reversed(self.levels):
            fewest.insert(0, (fewest[0][table] + np.arange(table.shape[1])).min(axis=1))
        return fewest

    def cuts(self, order: int) -> Iterator[tuple[int, ...]]:
        """The ways down with just so many failed units. Every minimal one is among them."""
        fewest = self.fewest_failures

        def below(level: int, node: int, left: int) -> Iterator[tuple[int, ...]]:
            if not fewest[level][node]:
                yield from [(0,) * (len(self.levels) - level)] * (left == 0)
                return
            children = self.levels[level][node]
            for count in range(min(left, len(children) - 1), -1, -1):
                needed = count == 0 or children[count] != children[count - 1]
                if needed and fewest[level + 1][children[count]] <= left - count:
                    for rest in below(level + 1, children[count], left - count):
                        yield count, *rest

        return below(0, 0, order)

    def matters(self, level: int) -> bool:
        return bool(np.ptp(self.levels[level], axis=1).any())

    def splits_at(self, level: int) -> bool:
        """Whether it is down just if the earlier components, or the others, bring it down alone."""
        return len(self.levels[level]) <= 2 and not self.fewest_failures[level][1:].any()

    def between(self, first: int, end: int) -> "Structure":
        """That of the components between two levels at which it splits."""
        return Structure([self.levels[first][:1], *self.levels[first + 1 : end]])


class _Builder:
    """A node is a number. Its entry is its level and its children, or for a leaf its value."""

    def __init__(self, units: Mapping[str, int]) -> None:
        self.units, self.names, self.leaf_level = units, list(units), len(units)
        self.entries: list[tuple[int, tuple[int, ...] | float]] = []
        self.numbers: dict[tuple[int, tuple[int, ...] | float], int] = {}
        self.applied: dict[tuple[str, tuple[int, ...]], int] = {}

    def node(self, level: int, content: tuple[int, ...] | float) -> int:
        if isinstance(content, tuple) and len(set(content)) == 1:
            return content[0]
        if (level, content) not in self.numbers:
            self.numbers[level, content] = len(self.entries)
            self.entries.append((level, content))
        return self.numbers[level, content]

    def leaf(self, value: float) -> int:
        if np.isnan(value):
            raise InputError("it is undefined for some numbers of failed units. Mend it.")
        return self.node(self.leaf_level, float(value))

    def children(self, node: int, level: int) -> tuple[int, ...]:
        own, content = self.entries[node]
        if own == level and isinstance(content, tuple):
            return content
        return (node,) * (self.units[self.names[level]] + 1)

    def diagram(self, tree: syntax.Node) -> int:
        if isinstance(tree, str) and tree in self.units:
            counts = range(self.units[tree] + 1)
            return self.node(self.names.index(tree), tuple(map(self.leaf, counts)))
        if isinstance(tree, syntax.Chain) and all(sign == "+" for sign, _ in tree.rest):
            tree = syntax.Call("+", (tree.first, *(operand for _, operand in tree.rest)))
        if isinstance(tree, syntax.Chain):
            node = self.diagram(tree.first)
            for operator, operand in tree.rest:
                node = self.apply(operator, node, self.diagram(operand))
            return node
        if not isinstance(tree, syntax.Call):
            return self.leaf(evaluate(tree, {}))
        for name in tree.arguments if tree.function in _LOGIC else ():
            self.refuse_bare(name)
        parts = [self.diagram(each) for each in tree.arguments]
        if tree.function in _IN_ANY_ORDER:
            # From the last level up, each step builds on the nodes of the one before.
            parts.sort(key=lambda node: -self.entries[node][0])
            return reduce(lambda a, b: self.apply(tree.function, a, b), parts)
        return self.apply(tree.function, *parts)

    def refuse_bare(self, name: syntax.Node) -> None:
        if isinstance(name, str) and (count := self.units.get(name, 1)) > 1:
            raise InputError(
                f"{name} has {count} units, so it should be a condition: {name} >= 1 for any of "
                f"them, or {name} >= {count} for all."
            )

    def apply(self, function: str, *nodes: int) -> int:
        if (function, nodes) not in self.applied:
            if len(self.applied) > _MOST_STEPS:
                raise InputError(
                    "it is too intricate to follow. Give identical units one name and a `count`, "
                    "round the weights of a sum, and add up no two counts of many hundreds."
                )
            level = min(self.entries[node][0] for node in nodes)
            if level == self.leaf_level:
                values: list[Any] = [self.entries[node][1] for node in nodes]
                if len(values) == 2 and isclose(*map(abs, values), rel_tol=_TIE):
                    values[1] = copysign(*values)
                found = self.leaf(evaluate(syntax.Call(function, tuple(values)), {}))
            else:
                rows = zip(*(self.children(node, level) for node in nodes), strict=True)
                found = self.node(level, tuple(self.apply(function, *row) for row in rows))
            self.applied[function, nodes] = found
        return self.applied[function, nodes]

    def by_level(self, root: int) -> list[list[int]]:
        """The nodes that each level, and then the leaves, can be entered at."""
        found = [[root]]
        for level in range(self.leaf_level):
            found.append([*dict.fromkeys(n for at in found[-1] for n in self.children(at, level))])
        return found

    def checked(self, root: int) -> int:
        """Refuse what is no condition, and a system that a failure could bring up."""
        up, down = self.leaf(0), self.leaf(1)
        *levels, leaves = self.by_level(root)
        if not {*leaves} <= {up, down}:
            raise InputError(f"should be a condition, such as {self.names[0]} >= 1.")
        if leaves[0] == down:
            raise InputError("it holds while no unit has failed. A name counts the failed units.")
        if down not in leaves:
            raise InputError("it never holds, even once every unit has failed. Check each `count`.")
        for level, nodes in enumerate(levels):
            steps = (pair for node in nodes for pair in pairwise(self.children(node, level)))
            if any(self.apply(">", fewer, more) != up for fewer, more in steps):
                raise InputError(
                    f"a further failure of {self.names[level]} would bring the system up again. "
                    "Write >= in place of ==, and leave out `not`."
                )
        return root

    def tables(self, root: int) -> list[Indices]:
        tables = []
        for level, (nodes, following) in enumerate(pairwise(self.by_level(root))):
            places = {node: place for place, node in enumerate(following)}
            tables.append(np.array([[places[n] for n in self.children(at, level)] for at in nodes]))
        return tables
