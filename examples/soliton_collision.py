"""Two solitary waves pass through each other, and shed a little radiation.

    i ∂u/∂t = (-Δ)^(α/2) u - 2 |u|² u

The steps conserve the mass ∫|u|², which the script prints at both ends of the run.
"""

import numpy as np
from matplotlib.figure import Figure

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.Box([(-20, 20)]), alpha=1.8, points=511)
pair = "exp(1.5j*x) / cosh(x + 8) + 0.8 * exp(-1.5j*x) / cosh(0.8 * (x - 8))"
terms = {"diffusivity": 1j, "reaction": "-2j * abs(u)^2 * u"}
run = fl.evolve(laplacian, pair, t_end=6, dt=0.02, save_every=2, record="abs(u)^2", **terms)
moduli = np.abs([state.gather() for state in run.snapshots])

if laplacian.comm.rank == 0:
    first, *_, last = run.series["integrals"]["abs(u)^2"]
    print(f"mass: {first:.10f} at first, {last:.10f} at last")
    figure = Figure((6, 4), layout="constrained")
    plot = figure.subplots(subplot_kw={"xlabel": "x", "ylabel": "t"})
    figure.colorbar(plot.imshow(moduli, "magma", origin="lower", extent=(-20, 20, 0, 6), aspect="auto"), label="|u|")
    figure.savefig("soliton_collision.png", dpi=130)
