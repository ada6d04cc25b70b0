"""What a reduction was trained on, and the warning when it meets something else."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.mpc_data import MPCData

TOLERANCE = 1e-6


class Model(NamedTuple):
    """A and B, the sample time, and the schedule. None stands for what is unknown, or changes.

    The schedule has an entry for each step: 0 if its input is free, 1 if held, and 2 if zero.
    """

    A: FloatArray | None = None
    B: FloatArray | None = None
    dt: float | None = None
    schedule: IntArray | None = None

    @classmethod
    def of(cls, problem: Any) -> "Model":
        """Give that of a problem."""
        if not isinstance(problem, MPCData):
            return cls()
        A, B = (M[0] if (M[0] == M).all() else M for M in (problem.steps[name] for name in "AB"))
        schedule = np.full(problem.horizon, 1 if problem.input_tail == "hold" else 2)
        schedule[problem.free_steps] = 0
        return cls(A, B, problem.dt, schedule)

    def differences(self, other: "Model") -> list[str]:
        """Name what both know, and is not the same."""
        return [
            name
            for name, ours, theirs in zip(self._fields, self, other, strict=True)
            if ours is not None and theirs is not None and not _close(ours, theirs)
        ]

    def shared_with(self, other: "Model") -> "Model":
        """Keep what is the same. A reduction for a changing A or B is one for a changing model."""
        changed = {*self.differences(other)}
        return self._replace(**dict.fromkeys(changed | {*"AB"} if changed & {*"AB"} else changed))

    def warn_unless(self, other: "Model", depth: int = 4) -> bool:
        """Warn if a reduction of this model is used on the `other`, and say whether it is."""
        if names := self.differences(other):
            what = {"dt": "sample time", "schedule": "horizon"}.get(names[0], "model")
            times = f" It was trained at dt = {self.dt}, and not {other.dt}." * ("dt" in names)
            listed = " and ".join(names).replace("schedule", "the horizon or its free moves")
            warnings.warn(
                f"The reduction was trained on another {what}: {listed} changed."
                f"{times} It may control poorly, so train it again.",
                stacklevel=depth,
            )
        return bool(names)


UNKNOWN = Model()


def _close(ours: Any, theirs: Any) -> bool:
    if np.shape(ours) != np.shape(theirs) and np.size(ours) == np.size(theirs):
        theirs = np.reshape(theirs, np.shape(ours))
    try:
        return bool(np.abs(ours - theirs).max() <= TOLERANCE * np.abs(ours).max())
    except ValueError:
        return False
