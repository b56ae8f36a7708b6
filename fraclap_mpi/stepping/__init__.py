"""Time steps on PETSc's TS, and the choice of their length."""
