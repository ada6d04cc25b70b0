"""A trained reduction, and the reduced problem that it solves (the paper's Sections III and IV).

For the parameters theta, the classifier chooses a cluster j. Restricting the condensed variables to
its subspace, ``s = phi0_j + Phi_j v``, gives the reduced problem, the paper's equation (9)::

    min_v 1/2 |A z - b|^2   subject to   G z <= g,   z = Q2 (phi0_j + Phi_j v) + z_bar

As in Section III, the unconstrained optimum is tried first, and is returned if it is feasible. This
is called the *shortcut*.

The reduced problem can be infeasible even if the full one is not. `Reduction.solve` offers each
remedy of Section III-B:

- ``feasible_point``: move the subspace so that it passes through a feasible point.
- ``extra_direction``: also add the direction from there to the cluster's mean, equation (13).
- ``slacks``: soften the inequalities, equations (14) to (16).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from os import PathLike
from typing import IO, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.problems import validation
from pcls.problems.slacks import Slacks
from pcls.reduction import archive
from pcls.reduction.classifier import Classifier
from pcls.reduction.classifier_training import train_classifier
from pcls.reduction.coordinates import coordinates_of
from pcls.reduction.model import UNKNOWN_MODEL, Model
from pcls.reduction.sampling import Samples
from pcls.reduction.subspace_solver import SubspaceSolver
from pcls.solvers.riccati.results import extract_solution
from pcls.solvers.riccati.stages import build_stages
from pcls.solvers.riccati.workspace import OPTIMAL
from pcls.solvers.solution import Solution

_RANGE_TOLERANCE = 1e-9
"""The trained range of a parameter is widened by this fraction of its largest magnitude."""
_DIRECTION_TOLERANCE = 1e-10
"""An extra direction shorter than this, relative to the points that it joins, is left out."""


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """K affine subspaces for the optimizer, and a classifier that chooses one from the parameters.

    The condensed variables are restricted to ``s = offsets[j] + bases[j] @ v``, where j is the
    chosen cluster. Get a reduction from `train_reduction`, `Reduction.from_bases` or
    `Reduction.load`.

    Attributes
    ----------
    offsets, bases
        The subspaces, in the coordinates of ``condense(problem, keep=keep)``. They are the paper's
        phi_0 and Phi, one of each for each cluster.
    classifier
        The classifier. Its method ``predict`` returns a cluster for each row of parameters.
    keep
        The indices of the variables of z that are the first entries of s.
    labels
        The cluster of each training sample.
    costs
        The cost of K-SVD after each iteration. It is empty if K-SVD was not run.
    model
        The model that the reduction was trained on; see `Samples`. Solving a problem with another
        model gives a warning. Files of format 1 store no model, and those of format 2 no schedule.
    ranges
        The smallest and the largest trained value of each parameter, as two rows. A solution that
        used a subspace for parameters outside them is marked as ``extrapolated``. Files of format 1
        store no ranges.

    Examples
    --------
    >>> theta = np.array([[0.0], [1.0], [2.0]])
    >>> samples = pcls.Samples(theta, optimizers=theta * [1, 2, 3])
    >>> reduction = pcls.train_reduction(samples, n_components=1)
    >>> reduction
    Reduction(3 variables to 1, 1 clusters)
    >>> reduction.offsets
    array([[1., 2., 3.]])
    """

    offsets: FloatArray
    bases: tuple[FloatArray, ...]
    classifier: Classifier
    keep: tuple[int, ...]
    labels: IntArray
    costs: FloatArray
    model: Model = UNKNOWN_MODEL
    ranges: FloatArray | None = None

    @classmethod
    def from_bases(
        cls, samples: Samples, bases: Sequence[ArrayLike], offsets: ArrayLike | None = None
    ) -> Self:
        """Make a reduction from user-defined subspaces.

        With several subspaces, a classifier is trained to predict which one is nearest to the
        optimizer.

        Parameters
        ----------
        samples
            The training samples. The subspaces are in the coordinates of their optimizers.
        bases
            One matrix for each subspace, with a row for each variable and independent columns.
        offsets
            One point of each subspace. The default is the mean of the samples.

        Returns
        -------
        Reduction
            The reduction, with one cluster for each basis.

        Raises
        ------
        ValueError
            If a basis or the offsets have the wrong shape, or a basis has dependent columns.

        Examples
        --------
        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> pcls.Reduction.from_bases(samples, [np.ones((2, 1))])
        Reduction(2 variables to 1, 1 clusters)
        """
        thetas = validation.matrix("samples.parameters", samples.parameters)
        optimizers = validation.matrix("samples.optimizers", samples.optimizers)
        size = optimizers.shape[1]
        matrices = tuple(
            _validate_basis(f"bases[{j}]", basis, size) for j, basis in enumerate(bases)
        )
        n_clusters = len(matrices)
        if n_clusters == 0:
            raise ValueError("bases is empty. Give a list with at least one matrix.")

        origins = np.tile(optimizers.mean(axis=0), (n_clusters, 1))
        if offsets is not None:
            given = np.atleast_2d(validation.numbers("offsets", offsets))
            if given.shape != origins.shape:
                raise ValueError(f"offsets needs {size} entries for each of {n_clusters} bases.")
            origins[:] = given

        # Label each sample with its nearest subspace. The bases need not be orthonormal.
        distances = []
        for basis, origin in zip(matrices, origins, strict=True):
            complement = scipy.linalg.null_space(basis.T)
            distances.append(np.linalg.norm((optimizers - origin) @ complement, axis=1))
        labels = np.argmin(distances, axis=0)

        if n_clusters == 1:
            classifier = Classifier(
                weights=(np.zeros((1, 1, thetas.shape[1])),), biases=(np.zeros((1, 1, 1)),)
            )
        else:
            rng = np.random.default_rng(0)
            classifier = train_classifier(
                thetas, labels, n_clusters, hidden=(10, 10, 10), steps=1000, rng=rng
            )

        return cls(
            offsets=origins,
            bases=matrices,
            classifier=classifier,
            keep=samples.keep,
            labels=labels,
            costs=np.empty(0),
            model=samples.model,
            ranges=samples.ranges,
        )

    @property
    def n_parameters(self) -> int:
        """The length of theta."""
        return self.classifier.weights[0].shape[2]

    def select(self, parameters: ArrayLike) -> int:
        """Return the cluster that the classifier chooses.

        Parameters
        ----------
        parameters
            One vector theta.

        Returns
        -------
        int
            An index into `bases` and `offsets`.

        Examples
        --------
        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> pcls.Reduction.from_bases(samples, [np.ones((2, 1))]).select([0.5])
        0
        """
        theta = validation.vector(
            "parameters", parameters, self.n_parameters, "parameter it was trained on"
        )
        return self.classifier.predict_one(theta)

    def covers(self, parameters: ArrayLike) -> bool:
        """Check whether the parameters lie within the ranges of the training samples.

        Parameters
        ----------
        parameters
            One vector theta.

        Returns
        -------
        bool
            Whether each parameter is within its range. This is True if `ranges` is None.

        Examples
        --------
        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> reduction = pcls.Reduction.from_bases(samples, [np.ones((2, 1))])
        >>> reduction.covers([0.5]), reduction.covers([2])
        (True, False)
        """
        # For the few entries of theta, Python floats are faster than NumPy.
        theta = np.ravel(parameters).tolist()
        pairs = zip(theta, self._range_pairs, strict=False)
        return all(lower <= value <= upper for value, (lower, upper) in pairs)

    @lazy
    def _widened_ranges(self) -> FloatArray:
        """The `ranges`, with an allowance for rounding errors. They are empty if there are none."""
        if self.ranges is None:
            return np.empty((2, 0))
        margin = _RANGE_TOLERANCE * np.abs(self.ranges).max(axis=0)
        lower, upper = self.ranges
        return np.array([lower - margin, upper + margin], float)

    @lazy
    def _range_pairs(self) -> list[list[float]]:
        """The widened ``[lower, upper]`` of each parameter."""
        return self._widened_ranges.T.tolist()

    def solve(
        self,
        problem: Problem,
        parameters: ArrayLike,
        *,
        slacks: Slacks | None = None,
        feasible_point: ArrayLike | None = None,
        extra_direction: bool = False,
        shortcut: bool = True,
    ) -> Solution:
        """Solve a problem within the subspace that the classifier chooses.

        The reduced problem can be infeasible even if the full one is not. `slacks`,
        `feasible_point` and `extra_direction` are the remedies of the paper's Section III-B.

        Parameters
        ----------
        problem
            One instance of the family that was sampled.
        parameters
            The vector theta of that instance.
        slacks
            Slack variables that soften the inequalities, in place of the problem's own.
        feasible_point
            A z that satisfies all constraints. The subspace is moved to pass through it, so the
            reduced problem is feasible.
        extra_direction
            Whether to add a variable that leads from the feasible point back to the cluster's mean,
            as in the paper's equation (13). It needs a `feasible_point`.
        shortcut
            Whether to return the unconstrained optimum if it satisfies the inequalities. It is then
            the exact solution.

        Returns
        -------
        Solution
            The status "optimal" means optimal within the subspace. ``cluster`` is the subspace that
            was used, or None if the shortcut applied.

        Raises
        ------
        ValueError
            If the number of parameters or of free variables is not the one that was trained on.

        Examples
        --------
        The exact solution is (1, -2), and the subspace is the line ``z[0] = z[1]``:

        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> reduction = pcls.Reduction.from_bases(samples, [np.ones((2, 1))])
        >>> problem = pcls.CLSProblem(np.eye(2), [3, -2], z_max=1)
        >>> reduction.solve(problem, [0.5]).z.round(6)
        array([0.5, 0.5])
        """
        cluster = self.select(parameters)
        if extra_direction and feasible_point is None:
            raise ValueError("extra_direction needs a feasible_point to start from.")
        basis = self.bases[cluster]
        offset = self.offsets[cluster]

        max_directions = basis.shape[1] + 1  # One more, for the extra direction.
        stages = build_stages(problem, slacks, subspaces=1, directions=max_directions)
        try:
            coordinate_map = coordinates_of(problem, self.keep)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        require_dimension(self, coordinate_map.n_free)
        self.model.warn_if_different(Model.of(problem))

        # Section III-B: with the offset s_f of a feasible point, v = 0 is feasible.
        if feasible_point is not None:
            size = stages.horizon * stages.state_stop
            z_feasible = validation.vector("feasible_point", feasible_point, size, "variable")
            s_feasible = coordinate_map.coordinates(z_feasible)
            if extra_direction:
                basis = _add_direction_to_mean(basis, offset, s_feasible)
            offset = s_feasible

        # The solver is given the chosen subspace alone, so its index there is 0.
        solver = SubspaceSolver(stages, coordinate_map, [basis], [offset])
        attempt = partial(solver.solve, lambda: 0, shortcut)
        code = attempt()
        if code == OPTIMAL:
            solution = extract_solution(stages)
        else:
            solution = solver.recover(problem, code, attempt)

        if solver.cluster is None:  # No subspace was used.
            return solution
        return replace(solution, cluster=cluster, extrapolated=not self.covers(parameters))

    def save(self, file: str | PathLike[str] | IO[bytes]) -> None:
        """Write the reduction as a versioned .npz archive, without pickle.

        Parameters
        ----------
        file
            A path, or a file that is open for writing bytes. A path is replaced atomically.

        Examples
        --------
        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> pcls.Reduction.from_bases(samples, [np.ones((2, 1))]).save("line.npz")
        """
        archive.write(file, vars(self) | vars(self.classifier) | self.model._asdict())

    @classmethod
    def load(cls, file: str | PathLike[str] | IO[bytes] | bytes) -> Self:
        """Read a reduction that `save` wrote.

        Parameters
        ----------
        file
            A path, a file that is open for reading bytes, or the contents of such a file.

        Returns
        -------
        Reduction
            The saved reduction.

        Raises
        ------
        ValueError
            If the file is not a saved reduction, is truncated, or has a newer format.

        Examples
        --------
        >>> samples = pcls.Samples(np.array([[0.0], [1.0]]), np.array([[0.0, 0.0], [1.0, 1.0]]))
        >>> pcls.Reduction.from_bases(samples, [np.ones((2, 1))]).save("line.npz")
        >>> pcls.Reduction.load("line.npz")
        Reduction(2 variables to 1, 1 clusters)
        """
        fields = archive.read(BytesIO(file) if isinstance(file, bytes) else file)
        dt = None if fields["dt"] is None else float(fields["dt"])
        return cls(
            offsets=fields["offsets"],
            bases=fields["bases"],
            classifier=Classifier(fields["weights"], fields["biases"]),
            keep=tuple(fields["keep"].tolist()),
            labels=fields["labels"],
            costs=fields["costs"],
            model=Model(fields["A"], fields["B"], dt, fields["schedule"]),
            ranges=fields["ranges"],
        )

    def __repr__(self) -> str:
        sizes = "/".join(str(size) for size in sorted({basis.shape[1] for basis in self.bases}))
        n_clusters, n_variables = self.offsets.shape
        return f"Reduction({n_variables} variables to {sizes}, {n_clusters} clusters)"


def _add_direction_to_mean(
    basis: FloatArray, mean: FloatArray, s_feasible: FloatArray
) -> FloatArray:
    """Append the direction ``mean - s_feasible`` of the paper's equation (13) to the basis.

    Only its component outside the span of the basis adds anything, so only that is appended.
    """
    direction = mean - s_feasible
    direction = direction - basis @ np.linalg.lstsq(basis, direction)[0]
    if np.linalg.norm(direction) > _DIRECTION_TOLERANCE * np.linalg.norm([mean, s_feasible]):
        return np.column_stack([basis, direction])
    return basis


def _validate_basis(name: str, value: ArrayLike, size: int) -> FloatArray:
    """Return a user-defined basis as an array, after checking its shape and its rank."""
    basis = validation.numbers(name, value)
    if basis.ndim != 2 or len(basis) != size or basis.shape[1] == 0:
        raise ValueError(
            f"{name} has the shape {basis.shape}. Give a list of matrices, each with a row for "
            f"each of the {size} variables."
        )
    norms = np.linalg.norm(basis, axis=0)
    if not norms.all() or np.linalg.matrix_rank(basis / norms) < basis.shape[1]:
        raise ValueError(f"The columns of {name} are linearly dependent. Leave some out.")
    return basis


def require_dimension(reduction: Reduction, n_free: int) -> None:
    """Raise a ValueError unless the reduction was trained on `n_free` free variables."""
    if n_free != reduction.offsets.shape[1]:
        raise ValueError(
            f"The problem has {n_free} free variables, but the reduction was trained on "
            f"{reduction.offsets.shape[1]}. For MPC, are horizon, control_horizon and move_blocks "
            "the same?"
        )
