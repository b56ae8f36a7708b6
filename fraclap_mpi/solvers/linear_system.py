"""(diag(left) A diag(right) + shift + diag(potential)) x = b with its preconditioner, for any KSP.

Our defaults are set first and the options database is read after them, so every option wins.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, require_between, require_choice
from ..linear.jacobian import Row
from ..linear.shell import ShellOperator, Sides, declare_symmetry
from ..operators.base import Operator
from ..parallel.memory import spare_vectors
from ..parallel.runtime import Comm, PETSc, default_options
from ..preconditioners.laplacian import AssembledLaplacian
from ..preconditioners.scalar import ShellPreconditioner, fastest
from .petsc_defaults import unit_free_limits
from .petsc_objects import new_solver

PRECONDITIONERS = ("auto", "tau", "multilevel", "poisson", "multigrid", "none")
TRUE_RESIDUAL_METHODS = ("cg", "fcg", "pipecg", "groppcg", "gmres", "fgmres", "bcgs", "richardson")
"""Krylov methods that can stop on the unpreconditioned residual."""
LONGEST_RESTART = 200
GAMG_DEFAULTS = {"mg_levels_ksp_max_it": 4, "mg_levels_pc_type": "jacobi", "pc_gamg_threshold": 0}


class LinearSystem:
    """Call `update`, then `configure` or `create_ksp`. Every method is collective.

    `name` is the preconditioner in use, once `update` has resolved `auto`. `exact` keeps it in
    double precision. An `inner` one is a block of a larger system, which reads the options itself.
    """

    def __init__(
        self, operator: Operator, preconditioner: str, rtol: float, exact: bool = False, inner: bool = False
    ) -> None:
        require_choice("preconditioner", preconditioner, PRECONDITIONERS)
        require_between("rtol", rtol, 0, 1)
        self.operator = operator
        self.rtol = rtol
        self._exact = exact
        self.options = PETSc.Options(operator.prefix)
        self._ksp_type = "cg" if inner else self.options.getString("ksp_type", "")
        self._pc_type = "python" if inner else self.options.getString("pc_type", "python") or "python"
        if self._pc_type == "fieldsplit":
            raise InputError("-pc_type fieldsplit needs two or more components")
        self.name = {"python": preconditioner, "none": "none"}.get(self._pc_type, "multigrid")
        self.shell = ShellOperator(operator)
        self.mat = self.pmat = self.shell.create_mat()
        self.definite = True
        self._symmetric = True
        self.largest_entry = operator.diagonal
        self.rebuilds = 0
        self._approximation: AssembledLaplacian | ShellPreconditioner | None = None
        if self.name == "multigrid":
            self._approximation = AssembledLaplacian(operator)
            self.pmat = self._approximation.mat

    def update(
        self, shift: float = 0.0, potential: Array | None = None, sides: Sides | None = None, rebuild: bool = True
    ) -> None:
        """Change the matrix, and with `rebuild` the preconditioner too."""
        operator = self.operator
        space = self.operator.space
        sides = sides or Sides()
        self.shell.constant = shift
        self.shell.potential = potential
        self.shell.sides = sides
        self.mat.assemble()  # which tells PETSc that the shell has changed
        if (symmetric := sides.symmetric and operator.symmetric) != self._symmetric:
            self._symmetric = symmetric
            declare_symmetry(self.mat, symmetric)

        # Divided by the diffusivity, the matrix is A + diag(added). Where that vanishes, a tiny one stands in.
        diffusivity = sides.product
        if shift > 0 and sides.right is None:
            diffusivity = np.maximum(diffusivity, 1e-12 * shift / operator.diagonal)
            sides = Sides(diffusivity)
        added = (shift if potential is None else shift + potential) / diffusivity
        lowest, highest = space.extremes(added)
        self.definite = lowest > -0.9 * operator.lowest_eigenvalue
        self.largest_entry = operator.diagonal * space.extremes(diffusivity)[1] + abs(shift)
        if not rebuild or self.name == "none":
            return

        # The preconditioner is for the positive part, split into a constant and what lies above it.
        floor = max(lowest, 0)
        excess = np.maximum(added - floor, 0) if highest > floor else None
        if self.name == "auto":
            self.name = fastest(operator, floor, highest - floor)
        if self._approximation is None:
            plain_cg = self._method() == "cg"
            self._approximation = ShellPreconditioner(operator, self.name, exact=self._exact or not plain_cg)
        self._approximation.update(floor, excess, sides)
        self.rebuilds += 1

    def linearize(self, shift: float, rows: Sequence[Row], rebuild: bool = True) -> None:
        """`update`, as a system of one."""
        (row,) = rows
        self.update(shift, row.slope, row.sides, rebuild)

    def precondition(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """For an `inner` one."""
        assert isinstance(self._approximation, ShellPreconditioner)
        self._approximation.apply(None, x, y)

    def hand_over(self) -> None:
        """Make the preconditioner safe with any Krylov method, for a user who goes on with our solver."""
        if isinstance(self._approximation, ShellPreconditioner):
            self._approximation.make_exact()

    def create_ksp(self) -> Any:
        ksp = new_solver(self.operator, PETSc.KSP)
        self.configure(ksp)
        return ksp

    def configure(self, ksp: Any, owner: Any = None, rtol: float | None = None) -> None:
        """Give `ksp` the matrices, our defaults and then the user's options, and set it up.

        `owner` is the SNES or TS that the KSP belongs to, and reads the options for it.
        """
        pc = ksp.getPC()
        defaults = {} if owner is None else unit_free_limits()
        ksp.setOperators(self.mat, self.pmat)
        ksp.setTolerances(rtol=rtol or self.rtol, atol=0, divtol=1e12)
        if self.name == "multigrid":
            pc.setType("gamg")
            defaults |= {"pc_use_amat": False, **(GAMG_DEFAULTS if self._pc_type in ("python", "gamg") else {})}
        elif self.name == "none":
            pc.setType("none")
        else:
            pc.setType("python")
            pc.setPythonContext(self._approximation)
        self.choose_method(ksp)
        with default_options(self.options, defaults):
            (ksp if owner is None else owner).setFromOptions()
            factor_in_parallel(pc, self.options)
            ksp.setUp()

    def _method(self) -> str:
        if self._ksp_type:
            return str(self._ksp_type)
        if not self._symmetric:
            return "gmres"
        return "cg" if self.definite else "minres"

    def choose_method(self, ksp: Any) -> None:
        """CG while the matrix is surely definite, MINRES while it is symmetric, else GMRES; or the user's choice."""
        method = self._method()
        if method == ksp.getType():
            return
        if method != "cg":
            self.hand_over()
        ksp.setType(method)
        if method == "gmres" and not self.definite and not self.options.hasName("ksp_gmres_restart"):
            ksp.setGMRESRestart(long_restart(self.operator.space.comm, self.operator.space.count))  # a short one stalls
        if not self.options.hasName("ksp_norm_type") and not self.options.hasName("ksp_pc_side"):
            norms = PETSc.KSP.NormType
            ksp.setNormType(norms.UNPRECONDITIONED if method in TRUE_RESIDUAL_METHODS else norms.DEFAULT)


def long_restart(comm: Comm, length: int) -> int:
    """Collective. As many steps of GMRES as a quarter of the memory holds."""
    return max(spare_vectors(comm, length, LONGEST_RESTART), 20)


def factor_in_parallel(pc: Any, options: Any) -> None:
    """PETSc's own factorizations are serial. Without MUMPS, let every rank factor a copy."""
    serial = pc.getType() in ("cholesky", "lu") and not options.hasName("pc_factor_mat_solver_type")
    if serial and pc.getComm().size > 1 and not PETSc.Sys.hasExternalPackage("mumps"):
        pc.setType("redundant")
