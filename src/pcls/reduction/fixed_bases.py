"""The alternatives that the paper names: fixed bases for the sequence of inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # it loads scipy.signal, which is slow to import, on first use

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.reduction.sampling import Samples


def move_blocking(problem: MPCProblem, blocks: Sequence[int]) -> FloatArray:
    """Hold the inputs for `blocks` steps in turn. The last block lasts to the end."""
    lengths = [validation.count("Each move block", length) for length in blocks]
    if not 0 < sum(lengths) <= problem.moves:
        name = "horizon" if problem.moves == problem.horizon else "control_horizon"
        name = "the number of move_blocks" if problem.move_blocks else name
        raise ValueError(
            f"The move blocks take {sum(lengths)} steps, but {name} is {problem.moves}. "
            "Use fewer or shorter blocks."
        )
    lengths[-1] += problem.moves - sum(lengths)
    return np.kron(np.eye(len(lengths)).repeat(lengths, axis=0), np.eye(problem.nu))


def growing_blocks(steps: int, count: int) -> list[int]:
    """Split `steps` into `count` blocks that start short and grow geometrically."""
    starts = np.maximum(np.geomspace(1, steps + 1, count + 1).round() - 1, np.arange(count + 1))
    return np.diff(starts).astype(int).tolist()


def laguerre(problem: MPCProblem, count: int, pole: float) -> FloatArray:
    """Give each input the first `count` discrete Laguerre functions with this pole."""
    impulse = np.eye(problem.moves)[0]
    functions = [scipy.signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], impulse)]
    while len(functions) < count:
        functions.append(scipy.signal.lfilter([-pole, 1], [1, -pole], functions[-1]))
    return np.kron(np.transpose(functions), np.eye(problem.nu))


def hessian_components(problem: MPCProblem, size: int) -> FloatArray:
    """Give the input sequences to which the cost is most sensitive."""
    with np.errstate(all="ignore"):
        A = np.nan_to_num(condense(problem, "standard").A)
    return np.linalg.svd(A / np.abs(A).max(), full_matrices=len(A) < size).Vh[:size].T


def fixed_reduction(problem: MPCProblem, basis: FloatArray, n_parameters: int) -> Reduction:
    """Restrict the free inputs to a basis, whatever the parameters."""
    steps = problem.free_steps[:, None] * (problem.nu + problem.nx)
    inputs = tuple((steps + np.arange(problem.nu)).ravel().tolist())
    zeros = np.zeros((1, n_parameters)), np.zeros((1, len(basis)))
    origin = Samples(*zeros, inputs, model=Model.of(problem))
    return replace(Reduction.from_bases(origin, [basis]), ranges=None)
