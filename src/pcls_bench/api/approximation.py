"""The interface of a method in the contest, which compares ways to solve a family's instances.

An *instance* is the family's problem for one theta. A method subclasses `Approximation`, and is
trained on a `Task`.
"""

import copy
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pcls
from pcls.internal import FloatArray, parametric_qp, restore_feasibility, validation
from pcls_bench.api.training import Training

Value = TypeVar("Value")
InteriorPointFunction = Callable[[FloatArray], FloatArray]
"""Returns a strictly feasible z for each row of thetas."""

RANKED_QUANTILE = 0.95
"""The quantile of the loss by which the contest ranks."""


class Ladder(tuple[Any, ...]):
    """Settings in the order of rising accuracy and time, of which the contest needs only some.

    It stops after the first whose validation loss is within its tightest limit.
    """

    __slots__ = ()


class _SharedResult(NamedTuple):
    """A result of `Task.once`, its own seconds, and the keys of the results that it used."""

    value: Any
    seconds: float
    dependencies: set[Hashable]


class Task:
    """A family with its training instances. The instances that are scored are never shown.

    The contest makes the task, and passes it to `Approximation.train`. Each method gets its own
    copy of all the data, so nothing that it changes reaches another method.

    Parameters
    ----------
    family, thetas
        The `pcls.Family`, and a row for each training instance.
    training
        The seed, and the number of ``steps`` that an optimizer may take.
    validate
        Returns the loss of a function ``solve(thetas)`` on the validation instances. It also gets
        those keyword arguments of `best` that differ from their defaults.
    inside
        Returns a strictly feasible z for each row of thetas, if the family has such a function.

    Attributes
    ----------
    family, training
        As given.
    thetas
        The training instances that have an optimum.
    form
        The family's dense matrices ``A``, ``C`` and ``M``, with the vectors ``b(thetas)`` and
        ``e(thetas)``, and with ``limits(thetas)``, the lower and upper bounds of ``[z, M z]``.

    Examples
    --------
    >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
    >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), pcls_bench.Training(1, 0), None)
    >>> task.optimizers
    array([[0.], [2.]])
    """

    def __init__(
        self,
        family: pcls.Family,
        thetas: FloatArray,
        training: Training,
        validate: Callable[..., float],
        inside: InteriorPointFunction | None = None,
    ) -> None:
        self.family = family
        self.form = parametric_qp(family)
        self.training = training
        self._validate = validate
        self._inside = inside

        self._shared: dict[Hashable, _SharedResult] = {}
        self._originals: dict[Hashable, _SharedResult] = {}  # All copies of the task share these.
        self._used: set[Hashable] = set()  # The shared results that the current training has used.
        self._shared_seconds = 0.0

        solutions = self.once(lambda: family.solve(thetas, threads=1), "optimizers")
        solved = solutions.status == "optimal"
        if not solved.any():
            raise ValueError(f"None of the {len(thetas)} training instances has an optimum.")
        self.thetas = thetas[solved]
        self._optimizers = solutions.z[solved]
        self._mean_optimizer = self._optimizers.mean(axis=0, keepdims=True)

    def __copy__(self) -> "Task":
        """Return the task for one method. It shares no array with this one."""
        task = object.__new__(type(self))
        vars(task).update(vars(self))
        task.family = copy.deepcopy(self.family)
        task.form = parametric_qp(task.family)
        task.thetas = self.thetas.copy()
        task._optimizers = self._optimizers.copy()
        task._mean_optimizer = self._mean_optimizer.copy()
        task._shared = {"optimizers": copy.deepcopy(self._originals["optimizers"])}
        task._used = set()
        return task

    @property
    def optimizers(self) -> FloatArray:
        """The exact z for each of the `thetas`. The time to solve for them counts as training."""
        self._used.add("optimizers")
        return self._optimizers.copy()

    def inside(self, thetas: FloatArray) -> FloatArray:
        """Return the points inside the constraints that `repair` uses.

        Parameters
        ----------
        thetas
            A row for each instance.

        Returns
        -------
        ndarray
            The family's strictly feasible z for each instance. If it has none, this is a single
            row, the mean of the training optimizers. That mean can be infeasible if the
            constraints depend on theta.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
        >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), None, None)
        >>> task.inside(np.array([[5.0]]))
        array([[1.]])
        """
        if self._inside is None:
            return self._mean_optimizer
        return self._inside(thetas)

    def repair(self, thetas: FloatArray, z: FloatArray) -> FloatArray:
        """Restore the feasibility of approximate solutions, as `pcls.Family.approximate` does.

        Parameters
        ----------
        thetas, z
            The parameters and an approximate solution, with a row for each instance.

        Returns
        -------
        ndarray
            A feasible z for each instance. Where the restoration fails, the instance is solved
            exactly, which gives NaN if it has no optimum.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
        >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), None, None)
        >>> task.repair(task.thetas, [[-0.5], [1.5]])
        array([[0. ], [1.5]])
        """
        inside = None if self.form.is_knapsack else self.inside(thetas)
        return restore_feasibility(self.family, thetas, z, inside)

    def best(
        self,
        values: Iterable[Value],
        solve: Callable[[FloatArray, Value], Any],
        *,
        quantile: float = 0.5,
        instances: int | None = None,
    ) -> Value:
        """Tune a hyperparameter on the validation instances.

        Parameters
        ----------
        values
            The candidates.
        solve
            ``solve(thetas, value)`` returns a z for each instance.
        quantile
            The quantile of the loss to minimize, by default the median. The contest ranks by 0.95.
        instances
            The number of validation instances to use, if a method is too slow to be tuned on all.

        Returns
        -------
        object
            The value with the least loss. Any infeasible answer makes that loss infinite.

        Examples
        --------
        >>> class Tuned(pcls_bench.Approximation):
        ...     def train(self, task):
        ...         def solve(thetas, rho):
        ...             return task.family.approximate(thetas, rho=rho)
        ...
        ...         self.rho = task.best([0.1, 1, 10], solve)
        """
        options: dict[str, float] = {}
        if quantile != 0.5:
            options["quantile"] = quantile
        if instances is not None:
            options["instances"] = validation.count("instances", instances)

        def loss(value: Value) -> float:
            return self._validate(lambda thetas: solve(thetas, value), **options)

        return min(values, key=loss)

    def once(self, compute: Callable[[], Value], *names: Hashable) -> Value:
        """Share a part of the training between settings or methods. Each is charged its time.

        Parameters
        ----------
        compute
            A function without arguments.
        *names
            The cache key.

        Returns
        -------
        object
            The result of ``compute()``, from this call or from an earlier one. Another method gets
            a deep copy of the result as it was computed. What cannot be copied is computed anew.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
        >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), None, None)
        >>> task.once(lambda: "first", "model"), task.once(lambda: "second", "model")
        ('first', 'first')
        """
        key = names[0] if len(names) == 1 else names
        if key not in self._shared and key in self._originals:
            self._shared[key], seconds = self._time_unshared(
                partial(copy.deepcopy, self._originals[key])
            )
            self._shared_seconds += seconds
        if key not in self._shared:
            used_by_caller = self._used
            self._used = set()
            try:
                value, seconds = self._time_unshared(compute)
                self._shared[key] = _SharedResult(value, seconds, self._used)
                self._shared_seconds += seconds
            finally:
                self._used = used_by_caller
            with suppress(Exception):  # For example, a solver's handle cannot be copied.
                self._originals[key] = copy.deepcopy(self._shared[key])

        result = self._shared[key]
        self._used |= {key, *result.dependencies}
        return result.value

    def charged(self, train: Callable[[], Value]) -> tuple[Value, float]:
        """Run a training, and measure its time as if it shared nothing.

        Parameters
        ----------
        train
            A function without arguments.

        Returns
        -------
        result, seconds
            The result of ``train()``, and its time with that of each result of `once` that it used.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
        >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), None, None)
        >>> mean, seconds = task.charged(lambda: task.optimizers.mean())
        >>> float(mean), seconds > 0
        (1.0, True)
        """
        self._used = set()
        value, seconds = self._time_unshared(train)
        results = self._originals | self._shared
        return value, seconds + sum(results[key].seconds for key in self._used)

    def _time_unshared(self, compute: Callable[[], Value]) -> tuple[Value, float]:
        """Return a result, and its seconds without those of the shared results that it computed."""
        shared_before = self._shared_seconds
        start = time.perf_counter()
        value = compute()
        elapsed = time.perf_counter() - start
        return value, elapsed - (self._shared_seconds - shared_before)


class Approximation:
    """A method that solves a family's instances. Subclass it, and register it by `approximation`.

    Parameters
    ----------
    task, setting
        The `Task` to train on, and one of the class's `settings`. Both become attributes.

    Attributes
    ----------
    settings
        The method is trained and scored once for each of these.
    imports
        Modules to import before the training is timed.
    exact_share
        If `solve` sets it, the share of instances that it has solved exactly.
    tuned
        If `train` sets it, the hyperparameters that it has chosen, as text for the table.

    Examples
    --------
    >>> class Mean(pcls_bench.Approximation):
    ...     def train(self, task):
    ...         self.mean = task.optimizers.mean(axis=0)
    ...
    ...     def solve(self, thetas):
    ...         return np.tile(self.mean, (len(thetas), 1))
    >>> family = pcls.Family(pcls.CLSProblem([[1]], [0], z_min=0), b=1)
    >>> task = pcls_bench.Task(family, np.array([[-1.0], [2.0]]), None, None)
    >>> Mean(task, None).solve(np.array([[5.0]]))
    array([[1.]])
    """

    settings: Sequence[Any] = (None,)
    imports: Sequence[str] = ()
    exact_share: float | None = None
    tuned: str = ""

    def __init__(self, task: Task, setting: Any) -> None:
        self.task = task
        self.setting = setting
        self.train(task)

    @staticmethod
    def applies_to(task: Task) -> bool:
        """Say whether the method suits a family. If not, it is left out of that contest.

        Parameters
        ----------
        task
            The family and its training instances.

        Returns
        -------
        bool
            By default, True.

        Examples
        --------
        >>> class WithoutEqualities(pcls_bench.Approximation):
        ...     @staticmethod
        ...     def applies_to(task):
        ...         return len(task.form.C) == 0
        """
        return True

    def train(self, task: Task) -> None:
        """Do the offline work. By default there is none.

        Parameters
        ----------
        task
            The family and its training instances.

        Examples
        --------
        >>> class Linear(pcls_bench.Approximation):
        ...     def train(self, task):
        ...         self.gain = np.linalg.lstsq(task.thetas, task.optimizers)[0]
        """

    def solve(self, thetas: FloatArray) -> FloatArray:
        """Solve a batch of instances. The whole call is timed.

        Parameters
        ----------
        thetas
            A row for each instance.

        Returns
        -------
        ndarray
            A z for each instance.

        Examples
        --------
        >>> class Exact(pcls_bench.Approximation):
        ...     def solve(self, thetas):
        ...         return self.task.family.solve(thetas, threads=1).z
        """
        raise NotImplementedError

    def stored_bytes(self) -> int:
        """Count the bytes of the arrays that `solve` needs, apart from its argument and result.

        Returns
        -------
        int
            By default, the bytes of the arrays among its attributes, also within lists and tuples.

        Examples
        --------
        >>> method = pcls_bench.Approximation(task=None, setting=None)
        >>> method.gain = np.zeros(10)
        >>> method.stored_bytes()
        80
        """
        total = 0
        for attribute in vars(self).values():
            members = attribute if isinstance(attribute, list | tuple) else [attribute]
            total += sum(member.nbytes for member in members if isinstance(member, np.ndarray))
        return total
