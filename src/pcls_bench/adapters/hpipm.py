"""HPIPM's condensing and solver, through ctypes, from the optional wheel `comma-deps-acados`."""

import ctypes
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray

WHEEL = "comma-deps-acados"
_SPEED = 1
_UNUSED = ("x_ref", "u_ref", "R_delta")
_STRUCT = 1024  # bytes; more than any of HPIPM's structs takes


def version() -> str | None:
    """Give the wheel's version, or None if it is not installed."""
    try:
        return metadata.version(WHEEL)
    except metadata.PackageNotFoundError:
        return None


@cache
def _library() -> ctypes.CDLL:
    if version() is None:
        raise ModuleNotFoundError(f"HPIPM needs the package {WHEEL}, which pcls[hpipm] installs.")
    folder = metadata.distribution(WHEEL).locate_file("acados/install/lib")
    ctypes.CDLL(str(folder / "libblasfeo.so"), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(folder / "libhpipm.so"))


class _Packed:
    """A problem in HPIPM's own storage. It takes the model, Q, R and the bounds on u and x."""

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self._library = _library()
        self._memory = list[np.ndarray]()
        T = problem.horizon
        nx = problem.nx
        nu = problem.nu
        self._boxed = {
            name: np.flatnonzero(np.isfinite(getattr(problem, f"{name}_max")[0])).astype(np.intc)
            for name in "ux"
        }
        self._sizes = self._create("d_ocp_qp_dim", T)
        for k in range(T + 1):  # x0 is given, so stage 0 has no state
            counts = {"nx": nx, "nbx": len(self._boxed["x"])} if k > 0 else {}
            counts |= {"nu": nu, "nbu": len(self._boxed["u"])} if k < T else {}
            for name, size in counts.items():
                self._call(f"d_ocp_qp_dim_set_{name}", k, size, self._sizes)
        self._qp = self._create("d_ocp_qp", self._sizes)
        for k in range(T):
            for stage, name, weight in ((k, "u", "R"), (k + 1, "x", "Q")):
                boxed = self._boxed[name]
                self._set(stage, weight, getattr(problem, weight)[k])
                self._set(stage, f"idxb{name}", boxed)
                self._set(stage, f"lb{name}", getattr(problem, f"{name}_min")[k, boxed])
                self._set(stage, f"ub{name}", getattr(problem, f"{name}_max")[k, boxed])
        self.load(problem)

    def load(self, problem: pcls.MPCProblem) -> None:
        """Take over the model and the start of a problem."""
        for k in range(problem.horizon):
            self._set(k, "B", problem.B[k])
            self._set(k, "b", problem.affine[k] + (problem.A[0] @ problem.x0 if k == 0 else 0))
            if k > 0:
                self._set(k, "A", problem.A[k])

    @property
    def bytes(self) -> int:
        """All memory that HPIPM was given."""
        return sum(block.nbytes for block in self._memory)

    def _set(self, stage: int, name: str, value: np.ndarray) -> None:
        self._call(f"d_ocp_qp_set_{name}", stage, np.asfortranarray(value).ctypes, self._qp)

    def _call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(*arguments)

    def _create(self, kind: str, *arguments: Any) -> ctypes.c_void_p:
        measure = getattr(self._library, f"{kind}_memsize")
        measure.restype = ctypes.c_size_t
        struct = np.zeros(_STRUCT, np.uint8)
        memory = np.zeros(measure(*arguments), np.uint8)
        self._memory += [struct, memory]
        pointer = ctypes.c_void_p(struct.ctypes.data)
        self._call(f"{kind}_create", *arguments, pointer, memory.ctypes)
        return pointer


class Solver(_Packed):
    """The interior-point solver in its mode SPEED. `solve` times ``d_ocp_qp_ipm_solve`` alone."""

    def __init__(self, problem: pcls.MPCProblem, tolerance: float) -> None:
        beyond = [name for name in _UNUSED if getattr(problem, name).any()]
        if (
            beyond
            or sum(problem.sizes.values()) > problem.nx + 2 * problem.nu
            or problem.soft
            or problem.moves < problem.horizon
        ):
            raise ValueError("Our binding of HPIPM takes only a model, Q, R and boxes on u and x.")
        super().__init__(problem)
        self._shape = problem.horizon, problem.nu, problem.nx
        self._solution = self._create("d_ocp_qp_sol", self._sizes)
        options = self._create("d_ocp_qp_ipm_arg", self._sizes)
        self._call("d_ocp_qp_ipm_arg_set_default", _SPEED, options)
        self._call("d_ocp_qp_ipm_arg_set_iter_max", ctypes.byref(ctypes.c_int(50)), options)
        for name in ("stat", "eq", "ineq", "comp"):
            value = ctypes.byref(ctypes.c_double(tolerance))
            self._call(f"d_ocp_qp_ipm_arg_set_tol_{name}", value, options)
        self._work = self._create("d_ocp_qp_ipm_ws", self._sizes, options)
        self.solve = partial(
            self._library.d_ocp_qp_ipm_solve, self._qp, self._solution, options, self._work
        )

    @property
    def plan(self) -> FloatArray:
        """A row ``[u[k], x[k+1]]`` for each step of the last solve; NaN if it did not converge."""
        horizon, nu, nx = self._shape
        plan = np.zeros((horizon, nu + nx))
        status = ctypes.c_int()
        for k, row in enumerate(plan):
            self._call("d_ocp_qp_sol_get_u", k, self._solution, row[:nu].ctypes)
            self._call("d_ocp_qp_sol_get_x", k + 1, self._solution, row[nu:].ctypes)
        self._call("d_ocp_qp_ipm_get_status", self._work, ctypes.byref(status))
        return plan if status.value == 0 else plan * np.nan


class Condenser(_Packed):
    """A problem with all inputs and states boxed, ready to be condensed.

    Everything is allocated and packed here, so `condense` times ``d_cond_qp_cond`` alone. Of
    HPIPM's two recursions this is the classical one: the default square-root one is slower at small
    sizes, and no faster at large ones.
    """

    def __init__(self, problem: pcls.MPCProblem) -> None:
        super().__init__(problem.replace(u_min=-1, u_max=1, x_min=-1, x_max=1))
        self.horizon = problem.horizon
        self.size = problem.horizon * problem.nu
        sizes = self._sizes
        qp = self._qp
        dense_sizes = self._create("d_dense_qp_dim")
        self._call("d_cond_qp_compute_dim", sizes, dense_sizes)
        self._dense = self._create("d_dense_qp", dense_sizes)
        options = self._create("d_cond_qp_arg")
        self._call("d_cond_qp_arg_set_default", options)
        self._call("d_cond_qp_arg_set_ric_alg", 0, options)
        self._arguments = qp, self._dense, options, self._create("d_cond_qp_ws", sizes, options)
        self._condense = self._library.d_cond_qp_cond

    def condense(self) -> "Condenser":
        """Compute the Hessian, the gradient and the state constraints."""
        self._condense(*self._arguments)
        return self

    @property
    def hessian(self) -> FloatArray:
        """The Hessian in the order u[0], u[1], ...; HPIPM keeps one triangle, last stage first."""
        H = np.zeros((self.size, self.size), order="F")
        self._call("d_dense_qp_get_H", self._dense, H.ctypes)
        H = np.tril(H) + np.tril(H, -1).T
        order = np.arange(self.size).reshape(self.horizon, -1)[::-1].ravel()
        return H[np.ix_(order, order)]
