"""The six lowest Dirichlet modes of the fractional Laplacian on an L. This needs SLEPc."""

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.LShape((-1, 1)), alpha=1, points=127)
spectrum = fl.eigen(laplacian, count=6)
spectrum.plot("modes_of_the_l.png")
if laplacian.comm.rank == 0:
    print(*(f"{value:.5f}" for value in spectrum.eigenvalues))
