"""The kernel's entries, its splittings, and the tables of the boundary correction. No MPI."""
