"""The choice between the two linear systems."""

from __future__ import annotations

from ..equation.discrete import DiscreteEquation
from .block_system import BlockSystem
from .linear_system import LinearSystem

System = LinearSystem | BlockSystem


def create_system(equation: DiscreteEquation, preconditioner: str, rtol: float) -> System:
    if equation.plain:
        return LinearSystem(equation.operator, preconditioner, rtol)
    return BlockSystem(equation.layout, equation.right, preconditioner, rtol)
