"""The linear systems of several or complex components, or of one with drift, with their preconditioner, for any KSP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..errors import InputError, require_between, require_choice
from ..linear.jacobian import BlockOperator, Row
from ..linear.layout import Layout
from ..parallel.runtime import PETSc, default_options
from ..preconditioners.assembled import AssembledSystem
from .block_preconditioner import BlockPreconditioner
from .linear_system import PRECONDITIONERS, TRUE_RESIDUAL_METHODS, factor_in_parallel, long_restart
from .petsc_defaults import reorthogonalization, unit_free_limits
from .petsc_objects import new_solver

NEED_A_TRANSPOSE = ("bicg", "cgne", "lsqr", "cgls", "qcg")


class BlockSystem:
    """As `LinearSystem`, with flexible GMRES by default. Call `linearize` first. Every method is collective."""

    def __init__(self, layout: Layout, right: Array | None, preconditioner: str, rtol: float) -> None:
        require_choice("preconditioner", preconditioner, PRECONDITIONERS)
        require_between("rtol", rtol, 0, 1)
        self.layout = layout
        self.operator = layout.operators[0]
        self.rtol = rtol
        self.options = PETSc.Options(self.operator.prefix)
        self._method = self.options.getString("ksp_type", "") or "fgmres"
        self._pc_type = self.options.getString("pc_type", "") or "python"
        if self._pc_type == "python":
            self._pc_type = {"multigrid": "gamg", "none": "none"}.get(preconditioner, "python")
        if self._method in NEED_A_TRANSPOSE:
            raise InputError(
                f"-ksp_type {self._method} needs a transpose, which only one real component without drift has"
            )
        if self._pc_type == "fieldsplit" and len(layout.names) == 1:
            raise InputError("-pc_type fieldsplit needs two or more components")

        self.shell = BlockOperator(layout, right)
        self.mat = self.pmat = self.shell.create_mat()
        self._ours = self._pc_type in ("python", "fieldsplit") and preconditioner not in ("multigrid", "none")
        own = preconditioner if self._ours else "none"
        exact = self._method != "fgmres"
        self._shell = BlockPreconditioner(layout, own, exact, may_join=self._pc_type == "python")
        self._blocks = self._shell.blocks
        self._assembled = None if self._pc_type in ("python", "none") else AssembledSystem(layout)
        if self._assembled:
            self.pmat = self._assembled.mat
        self.definite = True
        self.largest_entry = self.operator.diagonal
        self.rebuilds = 0

    @property
    def name(self) -> str:
        """The preconditioners in use."""
        if self._pc_type == "python":
            return " and ".join(dict.fromkeys(self._shell.names))
        return self._pc_type if self._pc_type in ("none", "fieldsplit") else "multigrid"

    def linearize(self, shift: float, rows: Sequence[Row], rebuild: bool = True) -> None:
        """Change the matrix, and with `rebuild` the preconditioner too."""
        self.shell.replace(shift, rows)
        self.mat.assemble()  # which tells PETSc that the shell has changed
        self._shell.update(shift, rows, rebuild)
        self.definite = all(block.definite for block in self._blocks)
        self.largest_entry = max(block.system.largest_entry for block in self._blocks)
        if rebuild and self._pc_type != "none":
            self.rebuilds += 1
            if self._assembled:
                self._assembled.update(shift, rows)

    def hand_over(self) -> None:
        for block in self._blocks:
            block.system.hand_over()

    def create_ksp(self) -> Any:
        ksp = new_solver(self.operator, PETSc.KSP)
        self.configure(ksp)
        return ksp

    def configure(self, ksp: Any, owner: Any = None, rtol: float | None = None) -> None:
        """Give `ksp` the matrices, our defaults and then the user's options, and set it up."""
        pc = ksp.getPC()
        restart = long_restart(self.layout.space.comm, self.layout.length)
        defaults = unit_free_limits() | {"ksp_gmres_restart": restart}
        if not self.shell.constant:  # without a time step the bases grow long, and lose their orthogonality
            defaults |= reorthogonalization()
        ksp.setOperators(self.mat, self.pmat)
        ksp.setTolerances(rtol=rtol or self.rtol, atol=0, divtol=1e12)
        ksp.setType(self._method)
        if self._method in TRUE_RESIDUAL_METHODS and not any(
            map(self.options.hasName, ("ksp_norm_type", "ksp_pc_side"))
        ):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        pc.setType(self._pc_type)
        if self._pc_type == "python":
            pc.setPythonContext(self._shell)
        elif self._pc_type == "fieldsplit":
            pc.setFieldSplitIS(*self._fields())
            defaults |= {f"fieldsplit_{name}_ksp_type": "preonly" for name in self.layout.names}
            defaults |= {f"fieldsplit_{name}_pc_use_amat": False for name in self.layout.names}
            defaults["pc_fieldsplit_diag_use_amat"] = True
        else:
            defaults |= {"pc_use_amat": False, "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
            defaults["pc_factor_shift_type"] = "nonzero"  # an imaginary diffusivity leaves a zero on the diagonal
        with default_options(self.options, defaults):
            (ksp if owner is None else owner).setFromOptions()
            factor_in_parallel(pc, self.options)
            ksp.setUp()
        if self._pc_type == "fieldsplit" and self._ours:
            self._serve_the_splits(pc)

    def choose_method(self, _ksp: Any) -> None:
        """It stays the same."""

    def _fields(self) -> list[tuple[str, Any]]:
        first = self.mat.getOwnershipRange()[0]
        comm = self.layout.space.comm
        return [
            (name, PETSc.IS().createStride(part.stop - part.start, first + part.start, 1, comm=comm))
            for name, part in zip(self.layout.names, self.layout.slices, strict=True)
        ]

    def _serve_the_splits(self, pc: Any) -> None:
        """A split gets our preconditioner, unless the user has chosen one for it."""
        splits = pc.getFieldSplitSubKSP()
        if len(splits) != len(self._blocks):
            return
        for name, block, split in zip(self.layout.names, self._blocks, splits, strict=True):
            if not any(self.options.hasName(f"fieldsplit_{infix}pc_type") for infix in (f"{name}_", "")):
                split.getPC().setType("python")
                split.getPC().setPythonContext(block)
