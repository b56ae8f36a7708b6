"""The tree of an expression. Nodes are never changed, so trees may share them.

A sum or a product is one node however long it is, so that no walk over a tree needs a deep stack.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Node:
    """A part of an expression. Two nodes are equal if they are written alike."""

    variables: frozenset[str] = frozenset()
    """The names in it that get their values when it is evaluated."""
    constants: frozenset[str] = frozenset()
    """The named constants in it, and those through which they are defined."""
    has_imaginary = False
    """Whether there is a complex number in it."""
    size = 1
    """The number of its nodes."""
    children: Sequence[Node] = ()

    def depends_on(self, name: str) -> bool:
        return name in self.variables or name in self.constants

    def _adopt(self, children: Sequence[Node]) -> None:
        self.children = children
        for child in children:
            self.variables |= child.variables
            self.constants |= child.constants
            self.has_imaginary |= child.has_imaginary
            self.size += child.size


@dataclass(unsafe_hash=True)
class Number(Node):
    value: complex

    def __post_init__(self) -> None:
        self.has_imaginary = isinstance(self.value, complex)


@dataclass(unsafe_hash=True)
class Variable(Node):
    """A coordinate, the time, alpha or an unknown."""

    name: str

    def __post_init__(self) -> None:
        self.variables = frozenset([self.name])


@dataclass(unsafe_hash=True)
class Noise(Node):
    """One call of rand() or randn(). It counts as a variable, whose `name` is one of `noise.NOISE`."""

    name: str
    stream: str
    """What sets its values apart from those of every other call."""

    def __post_init__(self) -> None:
        self.variables = frozenset([self.name])


@dataclass(unsafe_hash=True)
class Constant(Node):
    """A named constant. Its `value` is None if its definition uses alpha."""

    name: str
    definition: Node = field(compare=False)
    value: complex | None = field(compare=False)
    text: str = field(compare=False)
    """The definition with numbers in place of other constants."""

    def __post_init__(self) -> None:
        self.variables = self.definition.variables
        self.constants = self.definition.constants | {self.name}
        self.has_imaginary = self.definition.has_imaginary if self.value is None else isinstance(self.value, complex)


class Operand(NamedTuple):
    """A term of a sum or a factor of a product. An `inverse` one is subtracted, or is a divisor."""

    node: Node
    inverse: bool = False


@dataclass(unsafe_hash=True)
class Sum(Node):
    terms: tuple[Operand, ...]

    def __post_init__(self) -> None:
        self._adopt([term.node for term in self.terms])


@dataclass(unsafe_hash=True)
class Product(Node):
    factors: tuple[Operand, ...]

    def __post_init__(self) -> None:
        self._adopt([factor.node for factor in self.factors])


@dataclass(unsafe_hash=True)
class Call(Node):
    """A function or an operator, by its name in `vocabulary.OPERATIONS`."""

    function: str
    arguments: tuple[Node, ...]

    def __post_init__(self) -> None:
        self._adopt(self.arguments)


@dataclass(unsafe_hash=True)
class Comparison(Node):
    """A chain such as a < b <= c, which is 1 where it holds and 0 elsewhere."""

    tests: tuple[str, ...]
    sides: tuple[Node, ...]

    def __post_init__(self) -> None:
        self._adopt(self.sides)


ZERO = Number(0.0)
ONE = Number(1.0)


def terms_of(node: Node) -> tuple[Operand, ...]:
    """The terms of a sum. Any other node is its own only term."""
    return node.terms if isinstance(node, Sum) else (Operand(node),)


def factors_of(node: Node) -> tuple[Operand, ...]:
    """The factors of a product. Any other node is its own only factor."""
    return node.factors if isinstance(node, Product) else (Operand(node),)


def walk(tree: Node) -> Iterator[Node]:
    """Every node of a tree, in the order of reading."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(node.children))
