"""A formula that a user has typed, with its named constants."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import suggestion
from .algebra import minus, over, plus, replaced, times
from .analysis import is_analytic
from .derivatives import NoDerivativeError, derivative
from .evaluation import Evaluator, compiled
from .noise import NOISE
from .syntax import parse, unreadable, with_names_replaced
from .tree import ONE, ZERO, Constant, Node, Number, Variable, walk
from .vocabulary import ALIASES, CONSTANTS, FUNCTIONS, UNKNOWN, VARIABLES


class Expression:
    """A formula in the names of `VARIABLES`, and in any `constants` and `unknowns`.

    If `unknowns` is None, they are not known yet. The text is then read when it is first needed, so that a fault
    is reported by the code that knows what the formula is for.
    """

    stream = ""
    """What sets its rand() and randn() apart from those of other expressions. Without one, they have no values."""

    def __init__(
        self,
        text: str,
        constants: Mapping[str, Constant] | None = None,
        unknowns: Collection[str] | None = (UNKNOWN,),
    ) -> None:
        self.text = text
        """What the user typed. An expression that is derived from another keeps that one's, for its messages."""
        self.constants = constants or {}
        self._derived_tree: Node | None = None
        if unknowns is not None:
            self.require_known_names(unknowns)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})" if self._derived_tree is None else f"<derived from {self.text!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """What a pickle holds. The evaluator cannot be pickled, and it and the tree are made again."""
        return {
            "text": self.text,
            "constants": self.constants,
            "stream": self.stream,
            "_derived_tree": self._derived_tree,
        }

    @cached_property
    def tree(self) -> Node:
        return self._derived_tree or parse(self.text, self.constants, stream=self.stream)

    @property
    def names(self) -> frozenset[str]:
        """The variables that it uses."""
        return self.tree.variables

    def require_known_names(self, unknowns: Collection[str]) -> None:
        strangers = self.names.difference(VARIABLES, NOISE, unknowns)
        if not strangers:
            return
        name = next(node.name for node in walk(self.tree) if isinstance(node, Variable) and node.name in strangers)
        if name in FUNCTIONS or name in ALIASES:
            raise unreadable(self.text, f"{name} is a function and needs arguments")
        if f"{name}()" in NOISE:
            raise unreadable(self.text, f"unknown name {name!r}; for random values, write {name}()")
        hint = suggestion(name, [*VARIABLES, *CONSTANTS, *self.constants, *unknowns])
        if name in ("i", "j"):
            hint = f"; the imaginary unit is 1j, and a constant needs set {name}=VALUE"
        raise unreadable(self.text, f"unknown name {name!r}{hint or f'; to make it a constant, set {name}=VALUE'}")

    @cached_property
    def _evaluator(self) -> Evaluator:
        return compiled(self.tree)

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """The expression's value, finite or not, from those of its variables."""
        try:
            with np.errstate(all="ignore"):
                return self._evaluator(variables)
        except TypeError:
            arrays = [value for value in variables.values() if isinstance(value, np.ndarray)]
            if not self.tree.has_imaginary and not any(map(np.iscomplexobj, arrays)):
                raise
            reason = "it uses a complex number where only a real one will do; take real, imag or abs"
            raise unreadable(self.text, reason) from None

    def with_tree(self, tree: Node) -> Expression:
        """An expression that is derived from this one, such as a factor of it."""
        other = Expression(self.text, self.constants, unknowns=None)
        other.stream = self.stream
        other._derived_tree = tree
        return other

    def with_stream(self, stream: str) -> Expression:
        """The typed expression, with its rand() and randn() drawn from this stream."""
        other = Expression(self.text, self.constants, unknowns=None)
        other.stream = stream
        return other

    def at_zero(self, names: Collection[str]) -> Expression:
        """What is left when these variables are zero. A product with one of them vanishes, whatever else is in it."""
        return self.with_tree(replaced(self.tree, dict.fromkeys(names, ZERO)))

    def derivative(self, name: str, direction: complex = 1.0) -> Expression:
        """The derivative with respect to a variable or a named constant. It may raise `NoDerivativeError`.

        A complex variable moves along `direction`. Constants follow those through which they are defined, and r
        follows the coordinates. An order that varies in space is held fixed.
        """
        try:
            tree = derivative(self.tree, name, Number(direction))
            if name in ("x", "y", "z"):
                tree = plus(tree, over(times(derivative(self.tree, "r", ONE), Variable(name)), Variable("r")))
            result = self.with_tree(tree)
            with np.errstate(all="ignore"):
                result._evaluator = compiled(tree)  # now, as a derivative is deeper than its expression
        except RecursionError:
            raise NoDerivativeError("the expression is nested too deeply to differentiate") from None
        return result

    def complex_derivatives(self, name: str) -> tuple[Expression, Expression]:
        """The derivatives with respect to a complex unknown and to its conjugate, which are Wirtinger's."""
        along_real = self.derivative(name)
        if is_analytic(self.tree, name):
            return along_real, self.with_tree(ZERO)
        turned = times(Number(1j), self.derivative(name, 1j).tree)
        direct = over(minus(along_real.tree, turned), Number(2.0))
        conjugate = over(plus(along_real.tree, turned), Number(2.0))
        return self.with_tree(direct), self.with_tree(conjugate)

    def written_out(self) -> str:
        """The text with the constants' values in place of their names, for a file that does not hold those."""
        if self._derived_tree is not None:
            raise TypeError("a derived expression has no text of its own")
        return with_names_replaced(self.text, {name: f"({node.text})" for name, node in self.constants.items()})
