"""PETSc's KSP, SNES and TS, and SLEPc's EPS, set up for an equation and checked."""
