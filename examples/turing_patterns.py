"""Spots grow from a nearly even mixture, when the substrate v spreads faster than the activator u.

    ∂u/∂t + 0.004 (-Δ)^0.75 u = a - u + u²v,      ∂v/∂t + 0.025 (-Δ)^0.9 v = b - u²v

Outside the disk, both are held at the even steady state, u = 1 and v = 0.9.
"""

import fraclap_mpi as fl

laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1.5, points=95)
schnakenberg = fl.Equation(
    components=["u", "v"],
    alpha={"v": 1.8},
    diffusivity={"u": 0.004, "v": 0.025},
    reaction={"u": "u - a - u^2*v", "v": "u^2*v - b"},
    exterior={"u": 1, "v": 0.9},
    constants={"a": 0.1, "b": 0.9},
)
noise = "0.05 * sin(21*x + 5*sin(7*y)) * sin(17*y + 4*cos(9*x))"
spots = fl.evolve(laplacian, {"u": f"1 + {noise}", "v": 0.9}, equation=schnakenberg, t_end=30, dt=0.2)
spots.plot("turing_patterns.png")
if laplacian.comm.rank == 0:
    print(spots)
