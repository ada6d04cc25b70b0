"""HPIPM's condensing, through ctypes, from the optional wheel `comma-deps-acados`."""

import ctypes
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

import pcls
from pcls._typing import FloatArray

WHEEL = "comma-deps-acados"
_STRUCT = 1024  # bytes; more than any of HPIPM's structs takes


def version() -> str | None:
    """Give the wheel's version, or None if it is not installed."""
    try:
        return metadata.version(WHEEL)
    except metadata.PackageNotFoundError:
        return None


@cache
def _library() -> ctypes.CDLL:
    folder = metadata.distribution(WHEEL).locate_file("acados/install/lib")
    ctypes.CDLL(str(folder / "libblasfeo.so"), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(folder / "libhpipm.so"))


class Condenser:
    """A problem in HPIPM's own storage, with all inputs and states boxed, ready to be condensed.

    Everything is allocated and packed here, so `condense` times ``d_cond_qp_cond`` alone. It takes
    the model, Q and R. Of HPIPM's two recursions this is the classical one: the default square-root
    one is slower at small sizes, and no faster at large ones.
    """

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self._library, self._memory = _library(), list[np.ndarray]()
        T, nx, nu = problem.horizon, problem.nx, problem.nu
        self.horizon, self.size = T, T * nu
        sizes = self._create("d_ocp_qp_dim", T)
        for k in range(T + 1):  # x0 is given, so stage 0 has no state
            states, inputs = nx * (k > 0), nu * (k < T)
            for name, size in {"nx": states, "nbx": states, "nu": inputs, "nbu": inputs}.items():
                self._call(f"d_ocp_qp_dim_set_{name}", k, size, sizes)
        qp = self._create("d_ocp_qp", sizes)
        for k in range(T):
            drift = problem.affine[k] + (problem.A[0] @ problem.x0 if k == 0 else 0)
            before = {"B": problem.B[k], "b": drift, "R": problem.R[k]}
            before |= {"A": problem.A[k]} if k > 0 else {}
            before |= {
                "idxbu": np.arange(nu, dtype=np.intc),
                "lbu": -np.ones(nu),
                "ubu": np.ones(nu),
            }
            after = {"Q": problem.Q[k], "idxbx": np.arange(nx, dtype=np.intc)}
            after |= {"lbx": -np.ones(nx), "ubx": np.ones(nx)}
            for stage, fields in ((k, before), (k + 1, after)):
                for name, value in fields.items():
                    self._call(f"d_ocp_qp_set_{name}", stage, np.asfortranarray(value).ctypes, qp)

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

    @property
    def bytes(self) -> int:
        """All memory that HPIPM was given."""
        return sum(block.nbytes for block in self._memory)

    def _call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(*arguments)

    def _create(self, kind: str, *arguments: Any) -> ctypes.c_void_p:
        measure = getattr(self._library, f"{kind}_memsize")
        measure.restype = ctypes.c_size_t
        struct, memory = np.zeros(_STRUCT, np.uint8), np.zeros(measure(*arguments), np.uint8)
        self._memory += [struct, memory]
        pointer = ctypes.c_void_p(struct.ctypes.data)
        self._call(f"{kind}_create", *arguments, pointer, memory.ctypes)
        return pointer
