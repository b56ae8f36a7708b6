"""The Jacobian of a system of components, and its PETSc shell matrix."""
