"""Approximate inverses of a Jacobian, matrix-free or assembled."""
