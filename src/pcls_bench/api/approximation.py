"""What an entrant of the contest is given, and what it gives."""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

import pcls
from pcls.internal import FloatArray, parametric_qp, restore_feasibility
from pcls_bench.api.training import Training

Value = TypeVar("Value")
InteriorPointFunction = Callable[[FloatArray], FloatArray]
"""Gives, for each row of thetas, a z that meets all inequalities with room to spare."""


class Task:
    """A family with its rows to train on. The rows that are scored are never shown.

    Attributes
    ----------
    family, thetas
        The `pcls.Family`, and the training rows that have an optimum.
    form
        Its dense matrices ``A``, ``C`` and ``M``, with ``b(thetas)``, ``e(thetas)`` and
        ``limits(thetas)``, which bound ``[z, M z]`` from below and above.
    training
        The seed, and the number of `steps` that an optimizer may take.
    """

    def __init__(
        self,
        family: pcls.Family,
        thetas: FloatArray,
        training: Training,
        validate: Callable[[Callable[[FloatArray], FloatArray]], float],
        inside: InteriorPointFunction | None = None,
    ) -> None:
        self.family = family
        self.form = parametric_qp(family)
        self.training = training
        self._validate = validate
        self._inside = inside
        self._kept: dict[Hashable, tuple[Any, float, set[Hashable]]] = {}
        self._used = set[Hashable]()
        self._spent = 0.0
        found = self.once(lambda: family.solve(thetas, threads=1), "optimizers")
        solved = found.status == "optimal"
        if not solved.any():
            raise ValueError(f"None of the {len(thetas)} rows to train on has an optimum.")
        self.thetas = thetas[solved]
        self._optimizers = found.z[solved]
        self._mean = self._optimizers.mean(axis=0, keepdims=True)

    @property
    def optimizers(self) -> FloatArray:
        """The exact z for each of the `thetas`. Solving for them counts as training."""
        self._used.add("optimizers")
        return self._optimizers.copy()

    def inside(self, thetas: FloatArray) -> FloatArray:
        """Give the family's own feasible z for each row, or else the mean optimizer for all."""
        return self._inside(thetas) if self._inside else self._mean

    def repair(self, thetas: FloatArray, z: FloatArray) -> FloatArray:
        """Make each row of z feasible, as `pcls.Family.approximate` does."""
        z = restore_feasibility(self.family, thetas, np.asarray(z, float), self.inside(thetas))
        return np.ascontiguousarray(z)

    def best(self, values: Iterable[Value], solve: Callable[[FloatArray, Value], Any]) -> Value:
        """Give the value with which ``solve(thetas, value)`` loses least on the validation rows."""
        return min(values, key=lambda value: self._validate(lambda thetas: solve(thetas, value)))

    def once(self, compute: Callable[[], Value], *names: Hashable) -> Value:
        """Share ``compute()`` between settings or entrants. Each is charged its time."""
        key = names[0] if len(names) == 1 else names
        if key not in self._kept:
            outer = self._used
            self._used = set()
            try:
                value, seconds = self._alone(compute)
                self._kept[key] = (value, seconds, self._used)
                self._spent = self._spent + seconds
            finally:
                self._used = outer
        self._used |= {key, *self._kept[key][2]}
        return self._kept[key][0]

    def charged(self, train: Callable[[], Value]) -> tuple[Value, float]:
        """Give the result of some training, and its seconds with those of all that it shares."""
        self._used = set()
        value, seconds = self._alone(train)
        return value, seconds + sum(self._kept[key][1] for key in self._used)

    def _alone(self, compute: Callable[[], Value]) -> tuple[Value, float]:
        start = time.perf_counter()
        spent = self._spent
        value = compute()
        return value, time.perf_counter() - start - (self._spent - spent)


class Approximation:
    """A way to answer a family's problems. Subclass it, and enter it with `approximation`.

    Attributes
    ----------
    settings
        Each is trained, and becomes a point of the contest. It is then `setting`.
    imports
        Modules to load before the clock of the training starts.
    exact_share
        If `solve` sets it, the share of rows that it has solved exactly.
    tuned
        If `train` sets it, what it has chosen, in words for the table.
    """

    settings: Sequence[Any] = (None,)
    imports: Sequence[str] = ()
    exact_share: float | None = None
    tuned: str = ""

    def __init__(self, task: Task, setting: Any) -> None:
        self.task = task
        self.setting = setting
        self.train(task)

    def train(self, task: Task) -> None:
        """Do what is done once."""

    def solve(self, thetas: FloatArray) -> FloatArray:
        """Give a z for each row. All of this is timed."""
        raise NotImplementedError

    def stored_bytes(self) -> int:
        """Count what training leaves to be kept: by default, the arrays among the attributes."""
        values = [
            x for v in vars(self).values() for x in (v if isinstance(v, list | tuple) else [v])
        ]
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray))
