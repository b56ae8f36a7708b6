"""The linear system (shift + J) x = b with its preconditioner, for a KSP alone or within a SNES, TS or EPS.

Our defaults are set first and the options database is read after them, so every option wins.
"""

from __future__ import annotations

from typing import Any

from ..errors import InputError, require_between, require_choice
from ..linear.jacobian import Jacobian, Row
from ..linear.layout import Layout
from ..linear.shell import JacobianShell, declare_symmetry
from ..parallel.memory import spare_vectors
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc, default_options
from ..preconditioners.assembled import AssembledJacobian
from ..preconditioners.dense import DenseInverse
from ..preconditioners.shell import PreconditionerShell
from .petsc_defaults import assembled_defaults, fieldsplit_defaults, reorthogonalization, unit_free_limits

PRECONDITIONERS = ("auto", "tau", "multilevel", "poisson", "multigrid", "none")
PC_TYPES = {"multigrid": "gamg", "none": "none"}
"""PETSc's names for those of the preconditioners that are not our shell."""
TRUE_RESIDUAL_METHODS = ("cg", "fcg", "pipecg", "groppcg", "gmres", "fgmres", "bcgs", "richardson")
"""Krylov methods that can stop on the unpreconditioned residual."""
TOLERANT_METHODS = ("cg", "fgmres")
"""Krylov methods that shrug off the rounding of a preconditioner in single precision."""
RESTARTS = (20, 200)
"""The shortest and the longest restart of GMRES, which stalls with a short one. In between, the memory decides."""
DIVERGENCE = 1e12
"""The growth of the residual at which a solve is given up. An indefinite one may pass PETSc's 1e4 and recover."""


class LinearSystem:
    """The matrices and the preconditioner of a layout's Jacobians. Every method is collective.

    Call `update`, and then `new_ksp` or `configure`. With `exact` the preconditioner stays in double precision.
    With `dense` it is the inverse itself, which pays for a small matrix that is solved with many times.
    """

    def __init__(
        self, layout: Layout, preconditioner: str, rtol: float, exact: bool = False, dense: bool = False
    ) -> None:
        require_choice("preconditioner", preconditioner, PRECONDITIONERS)
        require_between("rtol", rtol, 0, 1)
        self.layout = layout
        self.rtol = rtol
        self.options = PETSc.Options(layout.prefix)
        self._users_method = self.options.getString("ksp_type", "")
        self._pc_type = self.options.getString("pc_type", "") or "python"
        if self._pc_type == "python":
            self._pc_type = PC_TYPES.get(preconditioner, "python")
        if self._pc_type == "fieldsplit" and len(layout.names) == 1:
            raise InputError("-pc_type fieldsplit needs two or more components")

        self.jacobian = Jacobian(layout, [Row()] * len(layout.names))
        self.shift = 0.0
        self.shell = JacobianShell(self.jacobian)
        self._owner = Owner()
        self.mat = self._owner.own(self.shell.new_mat())

        self._matrix_free: PreconditionerShell | DenseInverse | None = None
        if dense:
            self._matrix_free = DenseInverse(layout)
        elif self._pc_type in ("python", "fieldsplit") and preconditioner not in PC_TYPES:
            self._matrix_free = PreconditionerShell(layout, preconditioner, may_couple=self._pc_type == "python")
        self._assembled = None if self._pc_type in ("python", "none") else AssembledJacobian(layout)
        self.pmat = self._assembled.mat if self._assembled else self.mat
        """The matrix from which PETSc builds the preconditioner."""

        self.rebuilds = 0
        self.rows_are_definite = True
        """Whether no component's own block may have an eigenvalue with a negative real part."""
        self._symmetric = True
        self._exact = False
        if exact:
            self._make_exact()

    @property
    def name(self) -> str:
        """The preconditioners in use, once `update` has resolved `auto`."""
        if self._pc_type in ("none", "fieldsplit"):
            return self._pc_type
        if not self._matrix_free:
            return "multigrid"
        return " and ".join(dict.fromkeys(self._matrix_free.names))

    def update(self, jacobian: Jacobian, shift: float = 0.0, rebuild: bool = True) -> None:
        """Change the matrix to shift + J, and with `rebuild` the preconditioner too."""
        self.shell.reset(jacobian, shift)
        self.mat.assemble()  # which tells PETSc that the shell has changed
        if not rebuild and jacobian is self.jacobian and shift == self.shift:
            return
        if jacobian.symmetric != self.jacobian.symmetric:
            declare_symmetry(self.mat, jacobian.symmetric)
        self.jacobian = jacobian
        self.shift = shift
        self.rows_are_definite = jacobian.rows_are_definite(shift)
        self._symmetric &= jacobian.symmetric and self._pc_type != "fieldsplit"

        if self._matrix_free:
            if self._method() not in TOLERANT_METHODS:
                self._make_exact()
            self._matrix_free.update(jacobian, shift, rebuild)
            self._symmetric &= self._matrix_free.symmetric
        if rebuild and self._assembled:
            self._assembled.update(jacobian, shift)
        if rebuild and self._pc_type != "none":
            self.rebuilds += 1

    def largest_entry(self) -> float:
        """The size of the matrix's entries away from the boundary, to which its rounding is relative."""
        pairs = zip(self.layout.operators, self.jacobian.diffusivities(), strict=True)
        diffusion = max(operator.diagonal * diffusivity for operator, diffusivity in pairs)
        drift = max((row.drift.crossing_rate for row in self.jacobian.rows if row.drift), default=0.0)
        return diffusion + drift + abs(self.shift)

    def _method(self) -> str:
        """The Krylov method: CG, MINRES or GMRES.

        CG takes a symmetric system that is surely definite, and MINRES any other symmetric one without couplings.
        Flexible GMRES lets the preconditioner stay in single precision, but keeps twice the vectors. That pays where
        a drift, a coupling or a phase makes the iterations many.
        """
        if self._users_method:
            return str(self._users_method)
        if not self._symmetric:
            return "gmres" if self.jacobian.diffusive and self._pc_type != "fieldsplit" else "fgmres"
        if self.rows_are_definite and self.jacobian.outweighs_couplings(self.shift):
            return "cg"
        return "minres" if self.jacobian.diffusive else "fgmres"

    def _make_exact(self) -> None:
        if self._matrix_free and not self._exact:
            self._matrix_free.make_exact()
        self._exact = True

    def hand_over(self) -> None:
        """Make the preconditioner safe with any Krylov method, for a user who goes on with our solver."""
        if self._matrix_free:
            self._matrix_free.make_exact()
        self._exact = True

    def new_ksp(self) -> PETSc.KSP:
        """A KSP that is ready to solve, for the caller to own."""
        ksp = self.layout.new_solver(PETSc.KSP)
        self.configure(ksp)
        return ksp

    def configure(self, ksp: PETSc.KSP, parent: Any = None, rtol: float | None = None) -> None:
        """Give `ksp` the matrices, our defaults and then the user's options, and set it up.

        `parent` is the SNES or TS that the KSP belongs to, and reads the options for it.
        """
        ksp.setOperators(self.mat, self.pmat)
        ksp.setTolerances(rtol=rtol or self.rtol, atol=0, divtol=DIVERGENCE)
        self.choose_method(ksp)
        pc = ksp.getPC()
        pc.setType(self._pc_type)
        defaults = {} if parent is None else unit_free_limits()
        if not self._symmetric and not self.shift:  # without a time step, GMRES's bases grow long
            defaults |= reorthogonalization()
        if self._pc_type == "python":
            pc.setPythonContext(self._matrix_free)
        elif self._pc_type == "fieldsplit":
            self._define_splits(pc)
            defaults |= fieldsplit_defaults(self.layout.names)
        elif self._assembled:
            defaults |= assembled_defaults(self._pc_type, self._symmetric)
        with default_options(self.options, defaults):
            outermost = ksp if parent is None else parent
            outermost.setFromOptions()
            self._factor_in_parallel(pc)
            ksp.setUp()
        if self._pc_type == "fieldsplit":
            self._precondition_splits(pc)

    def choose_method(self, ksp: PETSc.KSP) -> None:
        """Give `ksp` the Krylov method that suits the matrix as it is now."""
        method = self._method()
        if method == ksp.getType():
            return
        ksp.setType(method)
        if method in ("gmres", "fgmres"):
            shortest, longest = RESTARTS
            affordable = max(spare_vectors(self.layout.space.comm, self.layout.length, longest), shortest)
            ksp.setGMRESRestart(self.options.getInt("ksp_gmres_restart", affordable))
        if not self.options.hasName("ksp_norm_type") and not self.options.hasName("ksp_pc_side"):
            norms = PETSc.KSP.NormType
            ksp.setNormType(norms.UNPRECONDITIONED if method in TRUE_RESIDUAL_METHODS else norms.DEFAULT)

    def _factor_in_parallel(self, pc: PETSc.PC) -> None:
        """Without MUMPS, let every rank factor a copy, as PETSc's own factorizations are serial."""
        serial = pc.getType() in ("cholesky", "lu") and not self.options.hasName("pc_factor_mat_solver_type")
        if serial and self.layout.space.comm.size > 1 and not PETSc.Sys.hasExternalPackage("mumps"):
            pc.setType("redundant")

    def _define_splits(self, pc: PETSc.PC) -> None:
        first = self.mat.getOwnershipRange()[0]
        with Owner() as scratch:
            for name, part in zip(self.layout.names, self.layout.slices, strict=True):
                rows = PETSc.IS().createStride(
                    part.stop - part.start, first + part.start, 1, comm=self.layout.space.comm
                )
                pc.setFieldSplitIS((name, scratch.own(rows)))

    def _precondition_splits(self, pc: PETSc.PC) -> None:
        """Give each split its component's matrix-free preconditioner, unless the user has chosen another."""
        splits = pc.getFieldSplitSubKSP()
        if not isinstance(self._matrix_free, PreconditionerShell) or len(splits) != len(self.layout.names):
            return
        for index, (name, split) in enumerate(zip(self.layout.names, splits, strict=True)):
            choices = (f"fieldsplit_{name}_pc_type", "fieldsplit_pc_type")
            if not any(map(self.options.hasName, choices)):
                split.getPC().setType("python")
                split.getPC().setPythonContext(self._matrix_free.split_context(index))
