"""What the solvers return, and its report."""
