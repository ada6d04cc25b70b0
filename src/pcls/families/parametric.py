"""The definition of a family: a problem, and the way in which its vectors depend on theta.

This module validates what the user gives to `Family`, and builds the instance for one theta. All
solvers of a family start from its `ParametricProblem`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, Matrix
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Problem
from pcls.families.affine_map import PARAMETRIC_VECTORS
from pcls.problems import labels, validation
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked_variable

_NOT_A_TABLE = "thetas must be a table of numbers, with rows of one length."


class ParametricProblem:
    """The validated data of a family.

    Attributes
    ----------
    problem
        A `CLSProblem` at theta = 0, or an `MPCProblem`.
    matrices
        The sparse matrix F of each vector that depends on theta, as in ``b + F theta``. It is
        empty for MPC, where theta is the state, the reference and perhaps the last input.
    n_parameters, z_size
        The lengths of theta and of z.
    labels
        The labels of theta's entries. They are those of the columns of F, or of the vector's own
        entries if F is a scalar or diagonal.
    arguments
        The matrices with their labels, from which an equal family can be built.
    """

    def __init__(self, problem: Problem, matrices: Mapping[str, Any]) -> None:
        self.labels: labels.Labels = ()
        self.arguments: dict[str, Any] = {}
        if isinstance(problem, CLSProblem):
            aligned, self.labels = _align_matrices(problem, matrices)
            self.matrices = _validate_matrices(problem, aligned)
            for name, F in aligned.items():
                self.arguments[name] = F if labels.is_labelled(F) else self.matrices[name]
            self.n_parameters: int = next(iter(self.matrices.values())).shape[1]
            self.z_size = len(problem.z_min)
        elif isinstance(problem, MPCProblem):
            if matrices:
                raise ValueError(
                    f"{', '.join(matrices)} is for a CLSProblem. The theta of an MPC problem is "
                    "its state and reference. For other parameters, start from problem.to_cls()."
                )
            self.matrices = {}
            self.n_parameters = problem.nx + problem.sizes[tracked_variable(problem)]
            if problem.has_increments:
                self.n_parameters += problem.nu
            self.z_size = problem.horizon * (problem.nx + problem.nu)
        else:
            raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")
        self.problem = problem

    def instance(self, theta: ArrayLike) -> Problem:
        """Return the problem for one `theta`."""
        problem = self.problem
        if labels.is_labelled(theta):
            theta = self._align("theta", theta, "parameter")
        vector = validation.vector("theta", theta, self.n_parameters, "parameter")
        changes = {}
        if isinstance(problem, CLSProblem):
            for name, F in self.matrices.items():
                changes[name] = getattr(problem, name) + F @ vector
            return problem.replace(**changes)

        tracked = tracked_variable(problem)
        x0, reference, u_prev = np.split(vector, [problem.nx, problem.nx + problem.sizes[tracked]])
        changes["x0"] = x0
        changes[f"{tracked}_ref"] = reference
        changes["u_prev"] = u_prev if len(u_prev) else problem.u_prev
        return problem.replace(**changes)

    def validate_thetas(self, thetas: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return `thetas` with a row for each instance, and the shape in which the instances lie.

        A numeric matrix is not copied.
        """
        array = thetas if type(thetas) is np.ndarray else self._as_array(thetas)
        if array.ndim == 2 and array.shape[1] == self.n_parameters and array.dtype.kind == "f":
            return array, array.shape[:1]

        if array.dtype.kind == "O":
            try:
                array = labels.missing_as_nan(array)
            except (TypeError, ValueError):
                raise ValueError(_NOT_A_TABLE) from None
        if array.dtype.kind not in "fiub":
            raise ValueError(f"thetas must hold real numbers, not {array.dtype}.")

        # A vector is one theta, or a list of thetas if there is only one parameter.
        size = self.n_parameters
        if array.ndim < 2 and (size == 1 or array.size in (0, size)):
            array = array.reshape(-1, size)

        if array.ndim < 2 or array.shape[-1] != size:
            seems_transposed = array.ndim >= 2 and len(array) == size
            ending = "; is it transposed?" if seems_transposed else "."
            raise ValueError(
                f"thetas is {validation.describe(array.shape)}. It needs a row for each problem, "
                f"with {size} entries, one for each parameter{ending}"
            )
        return array.reshape(-1, size), array.shape[:-1]

    def points(self, name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
        """Return one z, or one for each instance of a batch of this `shape`, as rows."""
        if labels.is_labelled(value) and isinstance(self.problem, CLSProblem):
            axes = labels.AxisLabels(self.problem._labels)
            value = axes.align(name, value, "instance", "variable")
        array = np.atleast_2d(validation.numbers(name, value))
        return array.reshape(-1, self.z_size) if array.shape == (*shape, self.z_size) else array

    def _as_array(self, thetas: Any) -> np.ndarray:
        """Convert a container of thetas. Labelled ones are put into the order of the `labels`."""
        if labels.is_labelled(thetas):
            if len(thetas.shape) == 1 and self.n_parameters == 1:  # Its labels are the instances'.
                return labels.as_labelled(thetas).values
            return self._align("thetas", thetas, "instance", "parameter")
        if isinstance(thetas, list | tuple) and thetas and labels.is_labelled(thetas[0]):
            thetas = [self.flatten_theta(theta) for theta in thetas]

        try:
            if np.ma.isMA(thetas):
                thetas = np.ma.filled(thetas.astype(float), np.nan)
            return np.asarray(thetas.toarray() if hasattr(thetas, "toarray") else thetas)
        except (TypeError, ValueError):
            raise ValueError(_NOT_A_TABLE) from None

    def flatten_theta(self, theta: Any) -> np.ndarray:
        """Return one theta as a vector, in the order of the `labels`."""
        if labels.is_labelled(theta):
            theta = self._align("theta", theta, "parameter")
        return np.ravel(theta)

    def _align(self, name: str, value: Any, *axes: str) -> np.ndarray:
        """Return the values of a data frame or a series in the order of the `labels`."""
        table = labels.as_labelled(value)
        if len(axes) == len(table.axes) == 2:
            index, columns = table.axes
            in_index = len(index) == self.n_parameters and labels.mostly_among(index, self.labels)
            if in_index and not labels.mostly_among(columns, self.labels):
                raise ValueError(
                    f"{name} has the parameters' labels in its index. It needs a row for each "
                    "problem; is it transposed?"
                )
        return labels.AxisLabels(parameter=self.labels).align(name, table, *axes).values

    @lazy
    def representative(self) -> Problem:
        """The problem, with e = 0 if e depends on theta, so that ``C z = e`` has a solution."""
        if "e" in self.matrices:
            return self.problem.replace(e=0)
        return self.problem


def _align_matrices(
    problem: CLSProblem, given: Mapping[str, Any]
) -> tuple[dict[str, Any], labels.Labels]:
    """Put each F into the order of the problem's labels. Also return the labels of theta."""
    axes = labels.AxisLabels(problem._labels)
    aligned = dict(given)

    # With a diagonal F that has no labels, each entry of theta belongs to one of the vector.
    for name, value in given.items():
        if PARAMETRIC_VECTORS[name] in axes and not labels.is_labelled(value):
            F = _validate_matrix(name, value, getattr(problem, name))
            if F.shape[0] == F.shape[1] and F.nnz == np.count_nonzero(F.diagonal()):
                axes.setdefault("parameter", axes[PARAMETRIC_VECTORS[name]])

    for name, F in given.items():
        if not labels.is_labelled(F):
            continue
        sides = [PARAMETRIC_VECTORS[name], "parameter"]
        if len(F.shape) == 1 and len(getattr(problem, name)) > 1:  # This series is a column.
            sides.pop()
        F = axes.align(f"The matrix from theta to {name}", F, *sides)
        aligned[name] = labels.Labelled(F.values.copy(), F.axes)
    return aligned, axes.get("parameter", ())


def _validate_matrices(problem: CLSProblem, given: Mapping[str, Any]) -> dict[str, Matrix]:
    """Validate the matrix F of each vector that depends on theta, and make it sparse."""
    if not given:
        raise ValueError(
            f"Nothing depends on theta. Give a matrix for one of {', '.join(PARAMETRIC_VECTORS)}. "
            "With b=1, theta is added to the right-hand side."
        )

    matrices = {}
    for name, value in given.items():
        matrices[name] = _validate_matrix(name, value, getattr(problem, name))

    widths = {name: F.shape[1] for name, F in matrices.items()}
    if len(set(widths.values())) > 1:
        listed = " and ".join(f"{width} for {name}" for name, width in widths.items())
        raise ValueError(f"Each matrix needs a column for each parameter, but there are {listed}.")
    return matrices


def _validate_matrix(name: str, value: Any, vector: FloatArray) -> Matrix:
    """Return the sparse F of ``vector + F theta``, from a scalar, a vector or a matrix."""
    n_rows = len(vector)
    if not np.isfinite(vector).any():
        raise ValueError(
            f"The problem has no finite {name} that could depend on theta. Give its value at "
            "theta = 0."
        )

    if scipy.sparse.issparse(value):
        F = validation.sparse_matrix(name, value)
    else:
        F = validation.numbers(name, value)
        if F.ndim == 0:
            return scipy.sparse.eye_array(n_rows, format="csr") * float(F)
        if F.ndim == 1 or F.shape == (1, n_rows):
            F = F.reshape((1, -1) if n_rows == 1 else (-1, 1))

    if F.ndim != 2 or F.shape[0] != n_rows or F.shape[1] == 0:
        ending = "; is it transposed?" if F.shape[1:] == (n_rows,) else "."
        raise ValueError(
            f"The matrix from theta to {name} is {validation.describe(F.shape)}. It needs {n_rows} "
            f"rows, one for each {PARAMETRIC_VECTORS[name]}, and a column for each "
            f"parameter{ending}"
        )
    return scipy.sparse.csr_array(F)
