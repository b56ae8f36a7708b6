"""The operator and its preconditioners, as PETSc shells."""
