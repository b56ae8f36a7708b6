"""The mean time that a Lévy flight takes to leave a room with a pillar.

It solves (-Δ)^(α/2) u = 1 in the room, with u = 0 outside. The flight jumps, so the pillar ends
it only if it lands there.
"""

import fraclap_mpi as fl

room = fl.Polygon([(0, 0), (3, 0), (3, 1.25), (1.75, 1.25), (1.75, 2), (0, 2)]) - fl.Ball((0.9, 1.2), 0.25)
laplacian = fl.FractionalLaplacian(room, alpha=1.2, points=383)
time = fl.solve(laplacian, rhs=1, estimate_error=True)
time.plot("exit_time.png")
if laplacian.comm.rank == 0:
    print(time)
