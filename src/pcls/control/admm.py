"""Warm-started ADMM for the steps of an MPC controller, stopped after a fixed number of iterations.

This is the usual fast approximate method of embedded MPC, and the suite's baseline for the paper's
reductions. It is an addition to the paper.

Let t hold the inputs and all bounded stage variables, and let t* be their values at the
unconstrained optimum, which is affine in theta. ADMM splits the problem into the dynamics with the
cost, and the bounds. In Douglas-Rachford form its only iterate is v::

    z = the projection of v onto the bounds
    t = t* + J J' rho (2 z - v - t*)
    v = v + alpha (t - z)

The second line minimizes the cost plus ``1/2 |t - (2 z - v)|^2``, weighted by the diagonal matrix
rho. A Riccati factorization of that sum gives coordinates y in which its Hessian is the identity,
and J maps y to t. The products with J' and J are a backward and a forward pass over the stages.

Four things make the method as fast as we can:

- The unconstrained optimum is returned if it is feasible, as a reduced controller does.
- Each step starts from the last v, shifted by one stage.
- Each stage variable has its own penalty, by one of two scalings. "range" divides by the squared
  range between its bounds. "Jacobi" divides by its largest diagonal entry in the dual Hessian.
  Which of them needs fewer iterations depends on the plant.
- Several stages are condensed into one dense block (partial condensing), to fill the SIMD vectors.
"""

from typing import Literal

import numpy as np

from pcls._jit.simd import LANES
from pcls._kernels import mpc_admm
from pcls._typing import FloatArray, IntArray
from pcls.families.affine_map import mpc_map
from pcls.problems.mpc import MPCProblem
from pcls.solvers.riccati.driver import TASK_FACTORIZE_BARRIER, TASK_UNCONSTRAINED, run_task
from pcls.solvers.riccati.stages import MPCStages
from pcls.solvers.riccati.workspace import OPTIMAL, VIOLATED

Scaling = Literal["range", "Jacobi"]


class RiccatiADMM:
    """The precomputed matrices and the iterate of ADMM, for one problem, `rho` and `scaling`.

    Attributes
    ----------
    stored_bytes
        The size of the constant arrays, with each matrix counted once.
    """

    def __init__(self, problem: MPCProblem, rho: float, scaling: Scaling) -> None:
        stages = MPCStages(problem)
        optimum_map = _unconstrained_optimum(problem, stages)

        # The inputs are always among the constraint values, since the first is the result.
        upper, lower = stages.bounds
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        variables = np.union1d(np.arange(problem.nu), np.flatnonzero(is_bounded.any(axis=0)))

        penalty = rho * _unit_penalty(stages, scaling) * is_bounded
        stages.sqrt_barrier[:] = np.sqrt(penalty)
        if run_task(stages.memory, TASK_FACTORIZE_BARRIER) != OPTIMAL:
            raise ValueError(f"The Riccati factorization of ADMM fails for rho = {rho:g}.")

        # The proximal step of a soft bound keeps this share of a violation.
        compliance = penalty * stages.slack_gain.max(axis=0) ** 2 if stages.n_soft_stages else 0
        softness = np.broadcast_to(compliance / (1 + compliance), penalty.shape)

        blocks = _Blocks(stages, variables)
        self._optimum_map = blocks.gather(optimum_map).swapaxes(0, 1).copy()
        self._constraints = blocks.gather(np.array([lower, upper, penalty, softness]))
        self._backward = blocks.matrices()
        self._forward = _padded(self._backward[:, :, : blocks.n_arguments].mT, blocks.width)
        self._work = np.zeros_like(self._constraints)
        self._arguments = np.zeros(self._backward.shape[::2])
        self._successors = blocks.successors()
        self._sizes = (blocks.n_states, blocks.n_values)
        self._first_input = self._work[mpc_admm.VALUES, 0, : problem.nu]

        arrays = (self._optimum_map, self._constraints, self._forward)
        self.stored_bytes = sum(array.nbytes for array in arrays)

    def first_input(self, terms: FloatArray, iterations: int, is_warm: bool) -> FloatArray:
        """Run one step, and return a view of its first input, which may violate a bound.

        `terms` is ``[1, x, reference, u_prev]``. Unless `is_warm`, the last iterate is not used.
        """
        mpc_admm.admm_step(
            terms,
            self._optimum_map,
            self._constraints,
            self._forward,
            self._backward,
            self._work,
            self._arguments,
            self._successors,
            *self._sizes,
            iterations,
            is_warm,
        )
        return self._first_input


def _unconstrained_optimum(problem: MPCProblem, stages: MPCStages) -> FloatArray:
    """Return the unconstrained optimum's stage variables for each term of ``[1, theta]``."""
    theta_map = mpc_map(problem, stages)
    if theta_map is None:
        raise ValueError("The terminal cost has no steady state for some references.")

    trajectories = []
    for terms in np.eye(theta_map.matrix.shape[1]):
        terms[0] = 1
        stages.memory[theta_map.destination] = theta_map.matrix @ terms
        if run_task(stages.memory, TASK_UNCONSTRAINED) not in (OPTIMAL, VIOLATED):
            raise ValueError("ADMM needs a cost that determines every free input.")
        trajectories.append(stages.trajectory[1:].copy())

    optimum_map = np.array(trajectories)
    optimum_map[1:] -= optimum_map[0]
    return optimum_map


def _stage_matrices(stages: MPCStages) -> FloatArray:
    """Return, for each stage k, the closed-loop map from its state and y[k] to its variables."""
    state = np.arange(stages.state_start, stages.state_stop)
    inputs = stages.input_column + np.arange(stages.nu)
    model = stages.model[np.minimum(np.arange(stages.horizon), stages.n_models - 1)]
    matrices = model[:, :, inputs] @ stages.gain[:, :, np.append(state, inputs)]
    matrices[:, :, : len(state)] += model[:, :, state]
    return matrices


def _unit_penalty(stages: MPCStages, scaling: Scaling) -> FloatArray:
    """Return each stage variable's penalty for rho = 1, or zero if it has no bound.

    The largest diagonal entry of the scaled dual Hessian is then 1, so that rho has no unit.
    """
    diagonal = _largest_dual_diagonal(stages)
    is_finite = np.isfinite(stages.bounds)
    squared_scale = diagonal
    if scaling == "range":  # The magnitude of a one-sided bound stands in for its range.
        upper, lower = stages.bounds
        width = np.where(is_finite.all(axis=0), upper - lower, 0).max(axis=0)
        magnitude = np.where(is_finite, np.abs(stages.bounds), 0).max(axis=(0, 1))
        squared_scale = np.where(width > 0, width, magnitude) ** 2

    penalty = is_finite.any(axis=(0, 1)) / np.where(squared_scale > 0, squared_scale, 1)
    return penalty / ((penalty * diagonal).max() or 1)


def _largest_dual_diagonal(stages: MPCStages) -> FloatArray:
    """Return each stage variable's largest entry on the diagonal of J J', over the stages.

    The diagonal is the variance of t if y is white noise, so it follows from a covariance
    recursion.
    """
    state = slice(stages.state_start, stages.state_stop)
    n_states = state.stop - state.start
    covariance = np.diag(np.append(np.zeros(n_states), np.ones(stages.nu)))
    largest = np.zeros(stages.n_variables)
    for matrix in _stage_matrices(stages):
        propagated = matrix @ covariance @ matrix.T
        largest = np.maximum(largest, propagated.diagonal())
        covariance[:n_states, :n_states] = propagated[state, state]
    return _padded(largest, stages.variables_padded)


def _padded(array: FloatArray, width: int) -> FloatArray:
    """Return a C-contiguous copy whose last axis is filled up with zeros to `width` entries."""
    result = np.zeros((*array.shape[:-1], width))
    result[..., : array.shape[-1]] = array
    return result


class _Blocks:
    """The stages in blocks of equal length. The last block is filled up with stages of zeros.

    A block's *arguments* are its first state and its entries of y. Its results are its `n_values`
    constraint values and the next state, padded to `width` entries.
    """

    def __init__(self, stages: MPCStages, variables: IntArray) -> None:
        self._stages = stages
        self._variables = variables
        self.n_states = stages.state_stop - stages.state_start

        # The arguments fill the fewest SIMD vectors in which y takes at least half of one.
        least_arguments = self.n_states + max(stages.nu, LANES // 2)
        self._argument_width = least_arguments + -least_arguments % LANES
        self.length = min((self._argument_width - self.n_states) // stages.nu, stages.horizon)
        self.count = -(-stages.horizon // self.length)
        self.n_arguments = self.n_states + self.length * stages.nu
        self.n_values = self.length * len(variables)
        n_results = self.n_values + self.n_states
        self.width = n_results + -n_results % LANES

    def gather(self, arrays: FloatArray) -> FloatArray:
        """Turn arrays with a row for each stage into arrays with a row for each block."""
        flat = arrays[:, :, self._variables].reshape(len(arrays), -1)
        flat = _padded(flat, self.count * self.n_values)
        return _padded(flat.reshape(len(arrays), self.count, self.n_values), self.width)

    def successors(self) -> IntArray:
        """Return the flat index of each constraint value one stage later. The last stage stays."""
        indices = np.arange(self.count * self.width)
        values = indices.reshape(self.count, -1)[:, : self.n_values].ravel()
        values = values[: self._stages.horizon * len(self._variables)]
        indices[values[: -len(self._variables)]] = values[len(self._variables) :]
        return indices

    def matrices(self) -> FloatArray:
        """Return each block's map from its arguments to its results, for the current gains."""
        stages = self._stages
        per_stage = len(self._variables)
        result = np.zeros((self.count, self.n_values + self.n_states, self._argument_width))
        identity = np.eye(self._argument_width)
        for k, matrix in enumerate(_stage_matrices(stages)):
            block, position = divmod(k, self.length)
            if position == 0:
                state = identity[: self.n_states]
            y = identity[self.n_states + position * stages.nu :][: stages.nu]
            variables = matrix @ np.vstack([state, y])
            state = variables[stages.state_start : stages.state_stop]
            result[block, position * per_stage :][:per_stage] = variables[self._variables]
            result[block, self.n_values :] = state
        return result
