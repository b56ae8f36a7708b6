"""Pure mathematics: NumPy and SciPy, no MPI."""
