"""An evolution as a system of ordinary differential equations, as a user would write it on the package's matrix A.

    m ∂(√w u)/∂t = -D A √w (u - g) + √w (f - R(u) - b·∇u),      y = √(m w) u

The weights w are the scheme's. The true equation has the mass m = 1. The few points nearest the boundary have large
diagonals, which would set the length of explicit steps, so a heavier mass may cap those.
"""

import numpy as np
from evolutions import Component, Evolution

import fraclap_mpi as fl

DIAGONAL_CAP = 1.2
"""With the heavier mass, no diagonal is above so many times the median one."""
INSTANT = 1e-14
"""The length of a run that is made only for its initial state."""
DIFFERENCE_STEP = 1e-6
"""The step of the central differences that give a reaction's derivatives; the solutions are of size one."""


def initial_arrays(problem: Evolution, laplacian: fl.FractionalLaplacian) -> dict[str, np.ndarray]:
    """Each component's initial state over the grid, with the package's own averages of rough data."""
    run = fl.evolve(laplacian, **problem.arguments() | {"t_end": INSTANT, "dt": INSTANT})
    return {name: run.snapshots[0][name].gather() for name in problem.components}


class Block:
    """One component's part of the system."""

    def __init__(self, component: Component, laplacian: fl.FractionalLaplacian, heavy: bool) -> None:
        self.component = component
        self._matrix = laplacian.linear_operator()
        self._coordinates = laplacian.coordinates
        self._spacing = laplacian.spacing

        diagonal = np.array(laplacian.mat().getDiagonal(laplacian.vector()).array_r)
        median = np.median(diagonal)
        self.mass = np.maximum(diagonal / (DIAGONAL_CAP * median), 1) if heavy else np.ones_like(diagonal)
        self._inverse_root_mass = 1 / np.sqrt(self.mass)
        self.radius = abs(component.diffusivity) * (np.max(diagonal / self.mass) + median)
        """About the spectral radius of the diffusion: a row's other entries add up to about the median diagonal."""

        root_weights = np.array(laplacian.vector(1).array_r)
        self.unit = root_weights * np.sqrt(self.mass)
        """y over u."""
        self.load_unit = root_weights * self._inverse_root_mass
        """The factor with which a term of u's equation enters that of y."""
        self._exterior_load = component.exterior * component.diffusivity * self.product(self.unit)

        self._velocities = [along.function(*self._coordinates) for along in component.drift]
        lowest = self._coordinates.min(axis=1, keepdims=True)
        indices = np.rint((self._coordinates - lowest) / self._spacing).astype(int) + 1
        self._padded = np.zeros(indices.max(axis=1) + 2)
        """A grid with a layer of zeros around the unknowns."""
        self._places = np.ravel_multi_index(tuple(indices), self._padded.shape)

    def product(self, y: np.ndarray) -> np.ndarray:
        """A y, scaled by the mass on both sides, which keeps it symmetric."""
        return self._inverse_root_mass * self._matrix.matvec(self._inverse_root_mass * y)

    def slope(self, t: float, y: np.ndarray, u: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """dy/dt. This component's values are `u`, and those of all the components are `values`."""
        component = self.component
        slope = -component.diffusivity * self.product(y)
        if component.exterior:
            slope += self._exterior_load
        if component.reaction:
            slope -= self.load_unit * component.reaction.function(*values)
        if component.rhs:
            slope += self.load_unit * component.rhs.function(t, *self._coordinates)
        if component.drift:
            slope -= self.load_unit * self._drift(u)
        return slope

    def _drift(self, u: np.ndarray) -> np.ndarray:
        """b·∇u, by centred differences."""
        flat = self._padded.ravel()
        flat[self._places] = u
        total = np.zeros_like(u)
        for velocity, stride_bytes in zip(self._velocities, self._padded.strides, strict=True):
            stride = stride_bytes // flat.itemsize
            total += velocity * (flat[self._places + stride] - flat[self._places - stride])
        return total / (2 * self._spacing)


class System:
    """dy/dt = slope(t, y), where y stacks the components. `initial` has their first values at the unknowns."""

    def __init__(
        self, problem: Evolution, laplacians: list[fl.FractionalLaplacian], initial: np.ndarray, heavy: bool
    ) -> None:
        components = list(problem.components.values())
        self.blocks = [Block(*pair, heavy) for pair in zip(components, laplacians, strict=True)]
        self.t_end = problem.t_end
        self.unit = np.concatenate([block.unit for block in self.blocks])
        self.start = self.unit * initial
        self.size = len(self.start)
        self.radius = max(block.radius for block in self.blocks) + problem.local_rate
        self.stiffness = self.radius * self.t_end
        self.is_heavy = any(block.mass.max() > 1 for block in self.blocks)
        self.is_complex = np.iscomplexobj(self.start)

        first, *others = components
        self.is_pure_diffusion = not (others or first.reaction or first.rhs or first.drift or first.exterior)
        """Whether y(t) = exp(-t D A) y(0)."""

        self.products = 0
        """The products with A so far. One with a complex vector counts as two, as in a report."""

    def slope(self, t: float, y: np.ndarray) -> np.ndarray:
        self._count(len(self.blocks), y)
        parts = y.reshape(len(self.blocks), -1)
        values = self._values(y)
        slopes = [block.slope(t, part, u, values) for block, part, u in zip(self.blocks, parts, values, strict=True)]
        return slopes[0] if len(slopes) == 1 else np.concatenate(slopes)

    def product(self, y: np.ndarray, component: int = 0) -> np.ndarray:
        """The product with one component's matrix."""
        self._count(1, y)
        return self.blocks[component].product(y)

    def dense_matrix(self, component: int = 0) -> np.ndarray:
        """One component's matrix, from a product for each column."""
        identity = np.eye(self.size // len(self.blocks))
        return np.array([self.product(column, component) for column in identity])

    def reaction_jacobian(self, y: np.ndarray) -> np.ndarray:
        """The derivative of the reactions' part of the slope, as a dense matrix."""
        values = np.array(self._values(y))
        count = values.shape[1]
        points = np.arange(count)
        jacobian = np.zeros((self.size, self.size))
        for i, block in enumerate(self.blocks):
            if not block.component.reaction:
                continue
            reaction = block.component.reaction.function
            for j, other in enumerate(self.blocks):
                step = np.zeros_like(values)
                step[j] = DIFFERENCE_STEP
                derivative = (reaction(*(values + step)) - reaction(*(values - step))) / (2 * DIFFERENCE_STEP)
                jacobian[i * count + points, j * count + points] = -block.load_unit * derivative / other.unit
        return jacobian

    def _values(self, y: np.ndarray) -> list[np.ndarray]:
        return list((y / self.unit).reshape(len(self.blocks), -1))

    def _count(self, products: int, y: np.ndarray) -> None:
        self.products += 2 * products if np.iscomplexobj(y) else products
