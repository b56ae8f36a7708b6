"""PETSc's KSP and SNES, and SLEPc's EPS, set up for an equation and checked."""
