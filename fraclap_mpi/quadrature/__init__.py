"""Integrals of the data outside the domain. No MPI."""
