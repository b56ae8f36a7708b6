"""The whole state of an evolution: y, and after it the velocity dy/dt of each component that is of order 2 in time.

A velocity is weighted as its component is. The equation's own `Layout` reads the first part of such an array, and
passes over the rest. Without waves the two are the same.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..arrays import Array
from ..linear.layout import Layout
from .component import Component


class PhaseSpace:
    """The parts of a state, which are the components and then the velocities. Nothing here is collective."""

    def __init__(self, components: Sequence[Component], layout: Layout) -> None:
        self.waves = [index for index, component in enumerate(components) if component.is_wave]
        """The numbers of the components that have a velocity."""
        self.owners = [*range(len(components)), *self.waves]
        """The number of the component to which each part belongs."""
        self._components = [components[index] for index in self.owners]
        names = [*layout.names, *(f"∂{layout.names[index]}/∂t" for index in self.waves)]
        pairs = list(zip(names, self.owners, strict=True))
        self.layout = Layout(
            {name: layout.operators[index] for name, index in pairs},
            {name: layout.dtypes[index] for name, index in pairs},
        )
        self.pairs = list(zip(self.waves, range(len(components), len(names)), strict=True))
        """The numbers of each wave's two parts."""

    @property
    def units(self) -> list[float]:
        return [component.unit for component in self._components]

    def pack(self, values: Sequence[Array]) -> Array:
        """The array that stands for each part's values."""
        y = self.layout.joined(values)
        for component, entries in zip(self._components, self.layout.split(y), strict=True):
            component.weighted(entries)
        return y

    def unpack(self, y: Array) -> list[Array]:
        """The values of each part, as new arrays."""
        pairs = zip(self._components, self.layout.split(y), strict=True)
        return [component.unweighted(entries) for component, entries in pairs]

    def split_waves(self, y: Array) -> list[tuple[Array, Array]]:
        """Views of each wave and its velocity."""
        parts = self.layout.split(y)
        return [(parts[wave], parts[velocity]) for wave, velocity in self.pairs]
