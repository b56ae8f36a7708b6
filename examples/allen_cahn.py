"""Two phases separate under the fractional Allen-Cahn equation.

    ∂u/∂t + (-Δ)^(α/2) u + k (u³ - u) = 0

The callback prints the mean of u² as it climbs towards 1.
"""

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.Octagon(), alpha=1.2, points=127)


def report(state: fl.Result) -> None:
    if state.steps % 10 == 0:
        mean_square = laplacian.comm.allreduce((state.local**2).sum()) / state.unknowns
        if laplacian.comm.rank == 0:
            print(f"t = {state.time:.3f}: mean square {mean_square:.3f}")


noise = "0.2 * sin(31*x + 5*sin(11*y)) * sin(23*y + 4*cos(13*x))"
phases = fl.evolve(laplacian, noise, reaction="300 * (u^3 - u)", t_end=0.04, dt=0.001, save_every=2, callback=report)
phases.plot("allen_cahn.png")
phases.plot("allen_cahn.gif")
