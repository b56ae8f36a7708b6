"""A particle slides down a well with velocity b, and Lévy noise kicks it out in one long jump.

Its density p, and the mean time T that it stays in the disk, obey the two forms of the drift:

    ∂p/∂t + D (-Δ)^(α/2) p + ∇·(b p) = 0,      D (-Δ)^(α/2) T - b·∇T = 1.

Once the particle has settled, its chance of still being there falls by a factor e in about the time T.
"""

import numpy as np
from matplotlib.figure import Figure

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1.3, points=63)
b = ("-2*x", "-0.5*y")
stay = fl.solve(laplacian, 1, diffusivity=0.05, drift=[f"-({part})" for part in b])
start = "exp(-30*r^2) * 30 / pi"
terms = {"diffusivity": 0.05, "drift": b, "conservative": True}
density = fl.evolve(laplacian, {"p": start}, t_end=20, dt=0.25, record="p", **terms)

figure = Figure((9, 3.7), layout="constrained")
left, right = figure.subplots(1, 2)
density.plot(ax=left, log=True)
density.plot(ax=right, series=True, log=True)
mean_time, survival = stay(0, 0), density.series["integrals"]["p"]
if laplacian.comm.rank == 0:
    print(f"mean time: {mean_time:.3f}; time of decay: {0.25 / np.log(survival[-2] / survival[-1]):.3f}")
    right.set_ylabel("chance of still being in the disk")
    figure.savefig("escape_from_a_well.png", dpi=130)
