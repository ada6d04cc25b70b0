"""Classical bases for the input sequence of MPC, which need no training (the paper's Section V-B).

Each restricts the free inputs to a subspace that does not depend on the parameters::

    [u[0], u[1], ...] = basis @ v

The paper names move blocking, Laguerre functions and the principal components of the condensed
Hessian as alternatives to its own bases. `fixed_reduction` turns any of them into a `Reduction`, so
that all can be compared on the same solver.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # SciPy loads scipy.signal, which is slow to import, on first use.

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.reduction.sampling import Samples


def move_blocking(problem: MPCProblem, blocks: Sequence[int]) -> FloatArray:
    """Return the basis of move blocking, which holds the inputs constant within each block.

    `blocks` holds the number of steps in each block. The last block is extended to the last free
    move.
    """
    lengths = [validation.count("Each move block", length) for length in blocks]
    if not 0 < sum(lengths) <= problem.moves:
        if problem.move_blocks:
            setting = "the number of move_blocks"
        elif problem.moves == problem.horizon:
            setting = "horizon"
        else:
            setting = "control_horizon"
        raise ValueError(
            f"The move blocks take {sum(lengths)} steps, but {setting} is {problem.moves}. "
            "Use fewer or shorter blocks."
        )

    lengths[-1] += problem.moves - sum(lengths)
    single_input_basis = np.eye(len(lengths)).repeat(lengths, axis=0)
    return np.kron(single_input_basis, np.eye(problem.nu))


def growing_blocks(steps: int, count: int) -> list[int]:
    """Return the lengths of `count` move blocks that cover `steps` and grow geometrically."""
    boundaries = np.geomspace(1, steps + 1, count + 1).round() - 1
    boundaries = np.maximum(boundaries, np.arange(count + 1))  # No block may be empty.
    return np.diff(boundaries).astype(int).tolist()


def laguerre(problem: MPCProblem, count: int, pole: float) -> FloatArray:
    """Return a basis of the first `count` discrete Laguerre functions, for each input.

    The first function is the impulse response of a first-order filter with this `pole`. Each
    further one is the one before, passed through an all-pass filter with the same pole.
    """
    impulse = np.eye(problem.moves)[0]
    functions = [scipy.signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], impulse)]
    while len(functions) < count:
        functions.append(scipy.signal.lfilter([-pole, 1], [1, -pole], functions[-1]))
    return np.kron(np.transpose(functions), np.eye(problem.nu))


def hessian_components(problem: MPCProblem, size: int) -> FloatArray:
    """Return the `size` leading eigenvectors of the Hessian of standard condensing.

    These are the input sequences to which the cost is most sensitive. They are computed as the
    right singular vectors of the condensed A.
    """
    with np.errstate(all="ignore"):  # An unstable model can overflow.
        A = np.nan_to_num(condense(problem, "standard").A)
    svd = np.linalg.svd(A / np.abs(A).max(), full_matrices=len(A) < size)
    return svd.Vh[:size].T


def fixed_reduction(problem: MPCProblem, basis: FloatArray, n_parameters: int) -> Reduction:
    """Return a reduction that restricts the free inputs to the span of `basis`, for every theta."""
    # If all free inputs are kept variables, s is the input sequence itself.
    step_starts = problem.free_steps[:, None] * (problem.nu + problem.nx)
    free_inputs = tuple((step_starts + np.arange(problem.nu)).ravel().tolist())

    # A single sample at zero makes the offset zero. Its parameter ranges mean nothing.
    sample = Samples(
        parameters=np.zeros((1, n_parameters)),
        optimizers=np.zeros((1, len(basis))),
        keep=free_inputs,
        model=Model.of(problem),
    )
    return replace(Reduction.from_bases(sample, [basis]), ranges=None)
