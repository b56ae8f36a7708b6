"""The name by which results that were pickled with an earlier release ask for their grid."""

from .grid import Grid

Lattice = Grid
