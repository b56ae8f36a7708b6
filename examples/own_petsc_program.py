"""The operator inside a PETSc program of your own: the fractional wave equation u'' + A u = 0.

Each step of the trapezoidal rule solves (A + σ) m = σ (u + Δt v / 2), with σ = 4 / Δt², for the
midpoint m. The rule conserves the energy v·v + u·A u, and the program checks that.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)

from matplotlib.figure import Figure  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import fraclap_mpi as fl  # noqa: E402

dt = 0.01
laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=1.5, points=511, comm=PETSc.COMM_WORLD, prefix="wave_")
matrix, ksp = laplacian.mat(), laplacian.ksp(shift=4 / dt**2)  # try -wave_ksp_monitor
u, v, middle = laplacian.vector("exp(-200 * x^2)"), laplacian.vector(0), laplacian.vector(0)


def energy() -> float:
    product = u.duplicate()
    matrix.mult(u, product)
    return v.dot(v) + u.dot(product)


start, figure = energy(), Figure(layout="constrained")
plot = figure.add_subplot(xlabel="x", ylabel="u", title="A fractional wave disperses, α = 1.5")
for step in range(121):
    if step % 40 == 0:
        plot.plot(laplacian.coordinates[0], laplacian.values(u), label=f"t = {step * dt:g}")
    ksp.solve(4 / dt**2 * (u + dt / 2 * v), middle)
    u, v = 2 * middle - u, 4 / dt * (middle - u) - v

PETSc.Sys.Print(f"relative change in energy: {abs(energy() / start - 1):.1e}")
if PETSc.COMM_WORLD.rank == 0:  # which holds all of a 1D grid
    plot.legend()
    figure.savefig("own_petsc_program.png")
