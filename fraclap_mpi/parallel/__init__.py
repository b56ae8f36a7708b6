"""MPI and PETSc's start, and arrays that are split over the ranks."""
