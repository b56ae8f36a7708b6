"""Shapes, and where a grid meets their boundaries. No MPI."""
