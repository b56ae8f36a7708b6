"""The integral fractional Laplacian, as Toeplitz matrices with a correction at the boundary."""
