"""Functions on the distributed grid: their values anywhere, and their integrals."""
