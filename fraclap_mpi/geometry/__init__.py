"""Shapes, and where a lattice meets their boundaries. No MPI."""
