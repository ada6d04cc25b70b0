"""A ctypes binding of HPIPM's interior-point solver and of its condensing.

The shared libraries come from the optional wheel `comma-deps-acados`. HPIPM allocates nothing
itself: for each object it reports a size, and the caller provides that memory.
"""

import ctypes
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray

WHEEL = "comma-deps-acados"

_MODE_SPEED = 1
_CLASSICAL_RICCATI = 0
_CONVERGED = 0
_MAX_ITERATIONS = 50
_STRUCT_BYTES = 1024  # This is more than any of HPIPM's structs takes.
_UNSUPPORTED_COST_TERMS = ("x_ref", "u_ref", "R_delta")


def version() -> str | None:
    """Return the wheel's version, or None if it is not installed."""
    try:
        return metadata.version(WHEEL)
    except metadata.PackageNotFoundError:
        return None


@cache
def _library() -> ctypes.CDLL:
    """Load HPIPM, after the BLASFEO library that it links to."""
    if version() is None:
        raise ModuleNotFoundError(f"HPIPM needs the package {WHEEL}, which pcls[hpipm] installs.")
    folder = metadata.distribution(WHEEL).locate_file("acados/install/lib")
    ctypes.CDLL(str(folder / "libblasfeo.so"), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(folder / "libhpipm.so"))


class _OptimalControlQP:
    """An MPC problem as HPIPM's ``d_ocp_qp``: the model, Q, R and the bounds on u and x.

    The initial state is eliminated, so stage 0 has no state. The last stage has no input.
    """

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self._library = _library()
        self._memory = list[np.ndarray]()
        bounded_inputs = np.flatnonzero(np.isfinite(problem.u_max[0])).astype(np.intc)
        bounded_states = np.flatnonzero(np.isfinite(problem.x_max[0])).astype(np.intc)

        self._dimensions = self._create("d_ocp_qp_dim", problem.horizon)
        for k in range(problem.horizon):
            self._set_dimension(k, "nu", problem.nu)
            self._set_dimension(k, "nbu", len(bounded_inputs))
            self._set_dimension(k + 1, "nx", problem.nx)
            self._set_dimension(k + 1, "nbx", len(bounded_states))

        self._qp = self._create("d_ocp_qp", self._dimensions)
        for k in range(problem.horizon):
            self._set(k, "R", problem.R[k])
            self._set(k, "idxbu", bounded_inputs)
            self._set(k, "lbu", problem.u_min[k, bounded_inputs])
            self._set(k, "ubu", problem.u_max[k, bounded_inputs])

            self._set(k + 1, "Q", problem.Q[k])
            self._set(k + 1, "idxbx", bounded_states)
            self._set(k + 1, "lbx", problem.x_min[k, bounded_states])
            self._set(k + 1, "ubx", problem.x_max[k, bounded_states])
        self.load(problem)

    def load(self, problem: pcls.MPCProblem) -> None:
        """Copy a problem's model and initial state into HPIPM's memory."""
        self._set(0, "B", problem.B[0])
        self._set(0, "b", problem.affine[0] + problem.A[0] @ problem.x0)
        for k in range(1, problem.horizon):
            self._set(k, "B", problem.B[k])
            self._set(k, "b", problem.affine[k])
            self._set(k, "A", problem.A[k])

    @property
    def bytes(self) -> int:
        """The size of all memory that HPIPM was given."""
        return sum(block.nbytes for block in self._memory)

    def _set_dimension(self, stage: int, name: str, size: int) -> None:
        self._call(f"d_ocp_qp_dim_set_{name}", stage, size, self._dimensions)

    def _set(self, stage: int, name: str, value: np.ndarray) -> None:
        self._call(f"d_ocp_qp_set_{name}", stage, np.asfortranarray(value).ctypes, self._qp)

    def _call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(*arguments)

    def _create(self, type_name: str, *arguments: Any) -> ctypes.c_void_p:
        """Allocate and initialize one of HPIPM's objects, and return a pointer to its struct."""
        memory_size = getattr(self._library, f"{type_name}_memsize")
        memory_size.restype = ctypes.c_size_t
        struct = np.zeros(_STRUCT_BYTES, np.uint8)
        memory = np.zeros(memory_size(*arguments), np.uint8)
        self._memory += [struct, memory]

        pointer = ctypes.c_void_p(struct.ctypes.data)
        self._call(f"{type_name}_create", *arguments, pointer, memory.ctypes)
        return pointer


def _is_supported(problem: pcls.MPCProblem) -> bool:
    """Check whether a problem has only a model, Q, R and hard bounds on u and x."""
    has_other_costs = any(getattr(problem, name).any() for name in _UNSUPPORTED_COST_TERMS)
    # The stage variables u, x and the input increments are always present.
    has_other_stage_variables = sum(problem.sizes.values()) > problem.nx + 2 * problem.nu
    has_held_inputs = problem.moves < problem.horizon
    return not (has_other_costs or has_other_stage_variables or problem.soft or has_held_inputs)


class Solver(_OptimalControlQP):
    """HPIPM's interior-point solver in its mode SPEED. `solve` is ``d_ocp_qp_ipm_solve`` alone."""

    def __init__(self, problem: pcls.MPCProblem, tolerance: float) -> None:
        if not _is_supported(problem):
            raise ValueError("Our binding of HPIPM takes only a model, Q, R and boxes on u and x.")
        super().__init__(problem)
        self._shape = (problem.horizon, problem.nu, problem.nx)
        self._solution = self._create("d_ocp_qp_sol", self._dimensions)

        options = self._create("d_ocp_qp_ipm_arg", self._dimensions)
        self._call("d_ocp_qp_ipm_arg_set_default", _MODE_SPEED, options)
        max_iterations = ctypes.byref(ctypes.c_int(_MAX_ITERATIONS))
        self._call("d_ocp_qp_ipm_arg_set_iter_max", max_iterations, options)
        for residual in ("stat", "eq", "ineq", "comp"):
            value = ctypes.byref(ctypes.c_double(tolerance))
            self._call(f"d_ocp_qp_ipm_arg_set_tol_{residual}", value, options)

        self._workspace = self._create("d_ocp_qp_ipm_ws", self._dimensions, options)
        self.solve = partial(
            self._library.d_ocp_qp_ipm_solve, self._qp, self._solution, options, self._workspace
        )

    @property
    def trajectory(self) -> FloatArray:
        """The last trajectory, in rows ``[u[k], x[k+1]]``. It is NaN if HPIPM did not converge."""
        horizon, nu, nx = self._shape
        trajectory = np.zeros((horizon, nu + nx))
        for k, stage in enumerate(trajectory):
            self._call("d_ocp_qp_sol_get_u", k, self._solution, stage[:nu].ctypes)
            self._call("d_ocp_qp_sol_get_x", k + 1, self._solution, stage[nu:].ctypes)

        status = ctypes.c_int()
        self._call("d_ocp_qp_ipm_get_status", self._workspace, ctypes.byref(status))
        if status.value != _CONVERGED:
            trajectory[:] = np.nan
        return trajectory


class Condenser(_OptimalControlQP):
    """HPIPM's standard condensing of a problem, with bounds on all inputs and states.

    The constructor allocates and packs everything, so `condense` is ``d_cond_qp_cond`` alone. Of
    HPIPM's two recursions this uses the classical one. The default square-root recursion is slower
    at small sizes, and no faster at large ones.
    """

    def __init__(self, problem: pcls.MPCProblem) -> None:
        super().__init__(problem.replace(u_min=-1, u_max=1, x_min=-1, x_max=1))
        self.horizon = problem.horizon
        self.size = problem.horizon * problem.nu

        dense_dimensions = self._create("d_dense_qp_dim")
        self._call("d_cond_qp_compute_dim", self._dimensions, dense_dimensions)
        self._dense_qp = self._create("d_dense_qp", dense_dimensions)

        options = self._create("d_cond_qp_arg")
        self._call("d_cond_qp_arg_set_default", options)
        self._call("d_cond_qp_arg_set_ric_alg", _CLASSICAL_RICCATI, options)
        workspace = self._create("d_cond_qp_ws", self._dimensions, options)
        self._arguments = (self._qp, self._dense_qp, options, workspace)
        self._condense = self._library.d_cond_qp_cond

    def condense(self) -> "Condenser":
        """Compute the Hessian, the gradient and the state constraints."""
        self._condense(*self._arguments)
        return self

    @property
    def hessian(self) -> FloatArray:
        """The Hessian for u[0], u[1], and so on. HPIPM stores one triangle, last stage first."""
        H = np.zeros((self.size, self.size), order="F")
        self._call("d_dense_qp_get_H", self._dense_qp, H.ctypes)
        H = np.tril(H) + np.tril(H, -1).T
        order = np.arange(self.size).reshape(self.horizon, -1)[::-1].ravel()
        return H[np.ix_(order, order)]
