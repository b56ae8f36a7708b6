"""Steady, time-dependent and eigenvalue problems: KSP, SNES, TS and EPS."""
