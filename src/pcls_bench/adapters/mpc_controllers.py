"""The controllers that the closed-loop contest compares with `pcls.Controller`.

Each takes a whole step, from the state and the reference to the input, and has its data
precomputed as affine functions of them. All can be passed to `pcls.simulate`. Those whose answer
may violate a bound clip their input to the hard bounds on inputs and increments.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import pcls
from pcls.internal import (
    FloatArray,
    IntArray,
    RiccatiADMM,
    controller_bytes,
    default_reference,
    run_osqp,
    set_up_daqp,
    set_up_osqp,
    tracked_variable,
)
from pcls_bench.adapters.mpc_solvers import DAQP, DAQP_INFINITY, OSQP, QPSolver

_NEVER = 1e-30
"""A tolerance at which OSQP does not report infeasibility, so that it returns its iterate."""

_REGULARIZATION = 1e-13
"""The relative shift of the Hessian that gives a singular cost an unconstrained optimum."""

_SPARSE_ENTRY_BYTES = 12
"""A float64 value and its 32-bit index."""


class BaselineController:
    """The part of `pcls.Controller`'s interface that `pcls.simulate` uses.

    Attributes
    ----------
    terms
        The vector ``[1, x, reference, u_prev]`` of the current step.
    is_warm
        Whether a step has been taken since the last `reset`.
    stored_bytes
        The size of the constant arrays that a step reads.
    """

    exact_steps = 0
    stored_bytes: int

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self.problem = problem
        self.is_warm = False
        stops = np.cumsum([1, problem.nx, default_reference(problem).shape[-1], problem.nu])
        self.terms = np.ones(stops[-1])
        _, self._x, self._reference, self._u_prev = np.split(self.terms, stops[:-1])

        self._input_bounds = _hard_bounds(problem, "u")
        self._increment_bounds = _hard_bounds(problem, "du")
        self._bounds_increments = bool(np.isfinite(self._increment_bounds).any())

    def reset(self) -> None:
        """Start a new run."""
        self.is_warm = False

    def first_input(self) -> FloatArray:
        """Solve the step that `terms` describes. The result is NaN if that fails."""
        raise NotImplementedError

    def __call__(self, x: FloatArray, reference: FloatArray, *, u_prev: FloatArray) -> FloatArray:
        """Take a step, and return the input to apply. This is the call that is timed."""
        self._x[...] = x
        self._reference[...] = reference
        self._u_prev[...] = u_prev
        u = self.first_input()
        self.is_warm = True
        return self.clip(u, u_prev)

    def clip(self, u: FloatArray, u_prev: FloatArray) -> FloatArray:
        """Return the nearest input within the hard bounds on its increment and on its value."""
        if self._bounds_increments:
            lower, upper = self._increment_bounds
            u = np.minimum(np.maximum(u, u_prev + lower), u_prev + upper)
        lower, upper = self._input_bounds
        return np.minimum(np.maximum(u, lower), upper)

    def step(self, x: FloatArray, reference: FloatArray, *, u_prev: FloatArray) -> pcls.Solution:
        """Take a step for `pcls.simulate`. The status makes no claim of optimality."""
        u = self(x, reference, u_prev=u_prev)
        if not np.isfinite(u).all():
            return pcls.Solution("numerical_error")
        return pcls.Solution("iteration_limit", u=u[None])

    def qp_vectors(self, solver: QPSolver, names: tuple[str, ...]) -> list[list[FloatArray]]:
        """Return the named vectors of a solver's QP at theta = 0, and at each unit vector."""
        columns = []
        for terms in np.eye(len(self.terms)):
            self.terms[1:] = terms[1:]
            reference = {f"{tracked_variable(self.problem)}_ref": self._reference}
            problem = self.problem.replace(x0=self._x, u_prev=self._u_prev, **reference)
            matrices, vectors = solver.prepare(problem)
            columns.append([(matrices | vectors)[name] for name in names])
        return columns


def _hard_bounds(problem: pcls.MPCProblem, name: str) -> tuple[FloatArray, FloatArray]:
    """Return the first step's bounds on "u" or "du". Soft and absent ones are infinite."""
    lower, upper = problem.limits(name)
    is_hard = np.isinf(problem.soft.get(name, np.inf))
    return np.where(is_hard, lower[0], -np.inf), np.where(is_hard, upper[0], np.inf)


class _VectorMap:
    """Vectors that are affine in the terms. Only the entries that vary are recomputed.

    `columns` is a result of `BaselineController.qp_vectors`.
    """

    def __init__(self, columns: list[list[FloatArray]]) -> None:
        matrix = np.array([np.concatenate(vectors) for vectors in columns])
        matrix = matrix.clip(-DAQP_INFINITY, DAQP_INFINITY)  # This is OSQP's infinity too.
        matrix[1:] -= matrix[0]

        self._values = matrix[0].copy()
        self._varying = np.flatnonzero(matrix[1:].any(axis=0))
        self._matrix = matrix[:, self._varying].copy()
        self.vectors = np.split(self._values, np.cumsum([len(v) for v in columns[0][:-1]]))
        self.stored_bytes = self._matrix.nbytes + self._values.nbytes

    def update(self, terms: FloatArray) -> None:
        """Overwrite the `vectors` with their values for these terms."""
        self._values[self._varying] = terms.dot(self._matrix)


class ADMMController(BaselineController):
    """A fixed number of iterations of warm-started ADMM in Riccati form."""

    def __init__(
        self, problem: pcls.MPCProblem, iterations: int, rho: float, scaling: Any = "range"
    ) -> None:
        super().__init__(problem)
        self.iterations = iterations
        self._admm = RiccatiADMM(problem, rho, scaling)
        self.stored_bytes = self._admm.stored_bytes

    def first_input(self) -> FloatArray:
        return self._admm.first_input(self.terms, self.iterations, self.is_warm)


class DAQPController(BaselineController):
    """DAQP on the condensed QP, warm-started from its last working set. It is exact."""

    def __init__(self, problem: pcls.MPCProblem, condensing: str) -> None:
        super().__init__(problem)
        solver = DAQP(problem, condensing)
        matrices, _ = solver.prepare(problem)
        self._map = _VectorMap(self.qp_vectors(solver, ("f", "bupper", "blower", "input_offset")))
        self._f, self._upper, self._lower, self._input_offset = self._map.vectors
        self._input_basis = matrices["input_basis"]

        H = matrices["H"]
        self._model: Any = set_up_daqp(H, self._f, matrices["A"], self._upper, self._lower)
        # DAQP stores the inverse of H's triangular factor, and the constraints times that.
        self.stored_bytes = H.nbytes // 2 + matrices["A"].nbytes + self._map.stored_bytes

    def first_input(self) -> FloatArray:
        if self._model is not None:  # Otherwise DAQP could not factorize the Hessian.
            self._map.update(self.terms)
            self._model.update(f=self._f, bupper=self._upper, blower=self._lower)
            s, _, exit_flag, _ = self._model.solve()
            if exit_flag > 0:
                return self._input_basis.dot(s) + self._input_offset
        return np.full(self.problem.nu, np.nan)

    def clip(self, u: FloatArray, u_prev: FloatArray) -> FloatArray:
        return u  # An exact solution needs no clipping.


class OSQPController(BaselineController):
    """A fixed number of OSQP's iterations on the sparse QP, at a fixed rho.

    Like `ADMMController`, it returns the unconstrained optimum if that is feasible. Otherwise it
    starts from the last primal and dual solution, shifted by one stage. The first step of a run
    starts from the unconstrained optimum.
    """

    def __init__(self, problem: pcls.MPCProblem, iterations: int, rho: float) -> None:
        super().__init__(problem)
        solver = OSQP(problem, "0")
        matrices, _ = solver.prepare(problem)
        P = matrices["P"]
        A = matrices["A"]
        n_equalities, n_trajectory = problem.stacked.C.shape
        n_inequalities = A.shape[0] - n_equalities

        # Solve the KKT system of the equalities alone, which are the last rows of A.
        H = P + scipy.sparse.triu(P, 1).T
        H += _REGULARIZATION * (H.max() or 1) * scipy.sparse.eye(H.shape[0])
        G = A[:n_inequalities]
        C = A[n_inequalities:]
        kkt = scipy.sparse.linalg.splu(scipy.sparse.bmat([[H, C.T], [C, None]], "csc"))
        columns = self.qp_vectors(solver, ("q", "l", "u"))
        for vectors in columns:
            q, lower, _ = vectors
            optimum, multipliers = np.split(kkt.solve(np.r_[-q, lower[n_inequalities:]]), [len(q)])
            vectors += [G @ optimum, optimum, np.pad(multipliers, (n_inequalities, 0))]

        self._map = _VectorMap(columns)
        self._q, self._lower, self._upper, self._values, *self._optimum = self._map.vectors
        self._primal, self._dual = self._optimum
        self._primal_shift = _shift(problem.horizon, n_trajectory, A.shape[1] - n_trajectory)
        self._dual_shift = _shift(problem.horizon, n_inequalities, n_equalities)

        self._solver = set_up_osqp(
            P,
            self._q,
            A,
            self._lower,
            self._upper,
            rho=rho,
            adaptive_rho=False,
            max_iter=iterations,
            check_termination=0,
            eps_prim_inf=_NEVER,
            eps_dual_inf=_NEVER,
        )
        # OSQP does not show its factor, so SuperLU's L stands in for it.
        entries = P.nnz + A.nnz + kkt.L.nnz + G.nnz
        self.stored_bytes = _SPARSE_ENTRY_BYTES * entries + self._map.stored_bytes

    def first_input(self) -> FloatArray:
        self._map.update(self.terms)
        values = self._values
        lower = self._lower[: len(values)]
        upper = self._upper[: len(values)]
        is_feasible = (lower <= values).all() and (values <= upper).all()
        if is_feasible or not self.is_warm:
            self._primal, self._dual = (vector.copy() for vector in self._optimum)
        else:
            self._primal = self._primal[self._primal_shift]
            self._dual = self._dual[self._dual_shift]

        if not is_feasible:
            # Rounding must not put the upper bound of an equality below its lower bound.
            self._solver.update(q=self._q, l=self._lower, u=np.maximum(self._lower, self._upper))
            self._solver.warm_start(self._primal, self._dual)
            result = run_osqp(self._solver)
            self._primal = result.x
            self._dual = result.y
        return self._primal[: self.problem.nu]


def _shift(horizon: int, *lengths: int) -> IntArray:
    """Return the indices that shift each part of a vector by a stage, and repeat its last stage.

    A part whose length is not the same for every stage stays as it is.
    """
    parts = np.split(np.arange(sum(lengths)), np.cumsum(lengths[:-1]))
    next_stage = np.minimum(np.arange(horizon) + 1, horizon - 1)
    return np.concatenate(
        [part if len(part) % horizon else part.reshape(horizon, -1)[next_stage] for part in parts],
        axis=None,
    )


class ClippedController(BaselineController):
    """A reduced controller with the paper's slack variable, whose input is clipped."""

    def __init__(self, problem: pcls.MPCProblem, reduction: pcls.Reduction, weight: float) -> None:
        super().__init__(problem)
        self._controller = pcls.Controller(problem, reduction, slack_weight=weight)
        self.stored_bytes = controller_bytes(self._controller)

    def __call__(self, x: FloatArray, reference: FloatArray, *, u_prev: FloatArray) -> FloatArray:
        return self.clip(self._controller(x, reference, u_prev=u_prev), u_prev)

    def step(self, x: FloatArray, reference: FloatArray, *, u_prev: FloatArray) -> pcls.Solution:
        solution = self._controller.step(x, reference, u_prev=u_prev)
        if solution.u is None:
            return solution
        return replace(solution, u=self.clip(solution.u[0], u_prev)[None])
