"""A trained reduction, and the reduced problem that it solves."""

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
from pcls.reduction.model import UNKNOWN, Model
from pcls.reduction.sampling import Samples
from pcls.reduction.subspace_solver import SubspaceSolver
from pcls.solvers.riccati.results import extract_solution
from pcls.solvers.riccati.stages import stages_of
from pcls.solvers.riccati.workspace import OPTIMAL
from pcls.solvers.solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """``s = offsets[j] + bases[j] @ v``, where a classifier picks j from the parameters.

    Get one from `train_reduction`, `Reduction.from_bases` or `Reduction.load`.

    Attributes
    ----------
    offsets, bases
        The subspaces, in the coordinates of ``condense(problem, keep=keep)``.
    classifier
        Its ``predict`` gives a cluster for each row of parameters.
    keep
        The variables of z that s holds as they are.
    labels
        The cluster of each training sample.
    costs
        K-SVD's cost after each iteration; empty for K-means.
    model, ranges
        What it was trained on; see `Samples`. Another model gets a warning, and parameters outside
        the ranges a flag. Files of format 1 have neither, and those of format 2 no schedule.
    """

    offsets: FloatArray
    bases: tuple[FloatArray, ...]
    classifier: Classifier
    keep: tuple[int, ...]
    labels: IntArray
    costs: FloatArray
    model: Model = UNKNOWN
    ranges: FloatArray | None = None

    @classmethod
    def from_bases(
        cls, samples: Samples, bases: Sequence[ArrayLike], offsets: ArrayLike | None = None
    ) -> Self:
        """Make a reduction from subspaces of your own, in the coordinates of the `samples`.

        Each of the `bases` has a row for each variable and independent columns. `offsets` has a
        point of each subspace; by default it is the samples' mean. With several bases, a classifier
        learns which subspace is nearest to the optimizer.
        """
        theta = validation.matrix("samples.parameters", samples.parameters)
        points = validation.matrix("samples.optimizers", samples.optimizers)
        size = points.shape[1]
        matrices = tuple(_basis(f"bases[{j}]", basis, size) for j, basis in enumerate(bases))
        if not matrices:
            raise ValueError("bases is empty. Give a list with at least one matrix.")
        origins = np.tile(points.mean(axis=0), (len(matrices), 1))
        if offsets is not None:
            given = np.atleast_2d(validation.numbers("offsets", offsets))
            if given.shape != origins.shape:
                raise ValueError(f"offsets needs {size} entries for each of {len(matrices)} bases.")
            origins[:] = given
        misses = [
            np.linalg.norm((points - origin) @ scipy.linalg.null_space(basis.T), axis=1)
            for basis, origin in zip(matrices, origins, strict=True)
        ]
        labels = np.argmin(misses, axis=0)
        classifier = Classifier((np.zeros((1, 1, theta.shape[1])),), (np.zeros((1, 1, 1)),))
        if len(matrices) > 1:
            rng = np.random.default_rng(0)
            classifier = train_classifier(theta, labels, len(matrices), (10, 10, 10), 1000, rng)
        made = origins, matrices, classifier, samples.keep, labels, np.empty(0)
        return cls(*made, samples.model, samples.ranges)

    @property
    def n_parameters(self) -> int:
        """The length of theta."""
        return self.classifier.weights[0].shape[2]

    def select(self, parameters: ArrayLike) -> int:
        """Give the cluster for a vector of `parameters`."""
        theta = validation.vector(
            "parameters", parameters, self.n_parameters, "parameter it was trained on"
        )
        return self.classifier.choose(theta)

    def covers(self, parameters: ArrayLike) -> bool:
        """Say whether `parameters` lie within the ranges of the training samples."""
        theta = np.ravel(parameters).tolist()
        return all(low <= x <= high for x, (low, high) in zip(theta, self._box, strict=False))

    @lazy
    def _box(self) -> list[list[float]]:
        if self.ranges is None:
            return []
        return (self.ranges + [[-1e-9], [1e-9]] * np.abs(self.ranges).max(axis=0)).T.tolist()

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
        """Solve a problem in the reduced variables. "optimal" then means best within the subspace.

        Parameters
        ----------
        problem, parameters
            One problem of the family that was sampled, and its theta.
        slacks
            Soften the inequalities, in place of the problem's own slacks.
        feasible_point
            A z that meets all constraints. The subspace is moved to pass through it, so the
            reduced problem is feasible.
        extra_direction
            Add a variable that leads from the feasible point back to the cluster's mean.
        shortcut
            Return the unconstrained optimum if it meets the inequalities; it is then exact.
        """
        cluster = self.select(parameters)
        if extra_direction and feasible_point is None:
            raise ValueError("extra_direction needs a feasible_point to start from.")
        directions = self.bases[cluster]
        origin = self.offsets[cluster]
        stages = stages_of(problem, slacks, subspaces=1, directions=directions.shape[1] + 1)
        try:
            geometry = coordinates_of(problem, self.keep)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        require_dimension(self, geometry.freedom)
        self.model.warn_unless(Model.of(problem))
        if feasible_point is not None:
            size = stages.horizon * stages.state_stop
            s = geometry.coordinates(
                validation.vector("feasible_point", feasible_point, size, "variable")
            )
            if extra_direction:  # only the part outside the subspace adds anything
                extra = origin - s - directions @ np.linalg.lstsq(directions, origin - s)[0]
                if np.linalg.norm(extra) > 1e-10 * np.linalg.norm([origin, s]):
                    directions = np.column_stack([directions, extra])
            origin = s

        restricted = SubspaceSolver(stages, geometry, [directions], [origin])
        attempt = partial(restricted.solve, (lambda: 0), shortcut)
        solution = extract_solution(stages) if (code := attempt()) == OPTIMAL else None
        solution = solution or restricted.recover(problem, code, attempt)
        if restricted.cluster is None:
            return solution
        return replace(solution, cluster=cluster, extrapolated=not self.covers(parameters))

    def save(self, file: str | PathLike[str] | IO[bytes]) -> None:
        """Write the reduction to `file`, as a versioned .npz archive without pickle."""
        archive.write(file, vars(self) | vars(self.classifier) | self.model._asdict())

    @classmethod
    def load(cls, file: str | PathLike[str] | IO[bytes] | bytes) -> Self:
        """Read what `save` wrote, from a `file` or from its contents."""
        fields = archive.read(BytesIO(file) if isinstance(file, bytes) else file)
        classifier = Classifier(fields.pop("weights"), fields.pop("biases"))
        A, B, dt, schedule = (fields.pop(name) for name in Model._fields)
        fields["model"] = Model(A, B, None if dt is None else float(dt), schedule)
        return cls(classifier=classifier, keep=tuple(fields.pop("keep").tolist()), **fields)

    def __repr__(self) -> str:
        sizes = "/".join(str(size) for size in sorted({basis.shape[1] for basis in self.bases}))
        clusters, variables = self.offsets.shape
        return f"Reduction({variables} variables to {sizes}, {clusters} clusters)"


def _basis(name: str, value: ArrayLike, size: int) -> FloatArray:
    basis = validation.numbers(name, value)
    if basis.ndim != 2 or len(basis) != size or basis.shape[1] == 0:
        raise ValueError(
            f"{name} has the shape {basis.shape}. Give a list of matrices, each with a row for "
            f"each of the {size} variables."
        )
    lengths = np.linalg.norm(basis, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(basis / lengths) < basis.shape[1]:
        raise ValueError(f"The columns of {name} depend on each other. Leave some out.")
    return basis


def require_dimension(reduction: Reduction, freedom: int) -> None:
    """Refuse a problem whose number of free variables is not the one trained on."""
    if freedom != reduction.offsets.shape[1]:
        raise ValueError(
            f"The problem has {freedom} free variables, but the reduction was trained on "
            f"{reduction.offsets.shape[1]}. For MPC, are horizon, control_horizon and move_blocks "
            "the same?"
        )
