"""The chance that a Lévy flight leaves the unit disk through a window.

It solves (-Δ)^(α/2) u = 0 in the disk. Outside, u is 1 where the flight wins and 0 elsewhere. The
window is the wedge |y| < x, a quarter of all directions, so from the centre the chance is 1/4.
"""

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1, points=255)
chance = fl.solve(laplacian, rhs=0, exterior="heaviside(x - abs(y), 0.5)")
chance.plot("exit_probability.png")
whole = chance.gather(root=0)
if whole is not None:
    print(f"from the centre: {whole[127, 127]:.4f}")
