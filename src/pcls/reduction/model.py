"""The model that a reduction was trained on, and the warning when it is used on another.

A basis fits the optimizers of one model. On another model the reduced problem is still solved
without any error, but may control poorly. This check is an addition to the paper.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.mpc_data import MPCData

TOLERANCE = 1e-6
"""Two arrays count as equal if they differ by at most this fraction of the largest entry."""

# The entries of a schedule. They are stored in saved reductions, so their values must not change.
_FREE = 0
_HELD = 1
_ZERO = 2


class Model(NamedTuple):
    """The data of an MPC problem on which a reduction depends.

    A field is None if it is unknown, or if it differs between the training samples.

    Attributes
    ----------
    A, B
        The matrices of the dynamics. They have a time axis only if they vary over the horizon.
    dt
        The sample time.
    schedule
        An entry for each step of the horizon: 0 if its input is free, 1 if held, and 2 if zero.
    """

    A: FloatArray | None = None
    B: FloatArray | None = None
    dt: float | None = None
    schedule: IntArray | None = None

    @classmethod
    def of(cls, problem: Any) -> "Model":
        """Return the model of a problem. All fields are None unless it is an MPC problem."""
        if not isinstance(problem, MPCData):
            return cls()
        A = _drop_constant_time_axis(problem.steps["A"])
        B = _drop_constant_time_axis(problem.steps["B"])
        schedule = np.full(problem.horizon, _HELD if problem.input_tail == "hold" else _ZERO)
        schedule[problem.free_steps] = _FREE
        return cls(A, B, problem.dt, schedule)

    def differences(self, other: "Model") -> list[str]:
        """Return the names of the fields that are known in both models, and differ."""
        return [
            name
            for name, ours, theirs in zip(self._fields, self, other, strict=True)
            if ours is not None and theirs is not None and not _is_close(ours, theirs)
        ]

    def common_part(self, other: "Model") -> "Model":
        """Return this model with None in each field that differs in the `other`.

        If either A or B differs, the dynamics count as varying, and both become None.
        """
        changed = set(self.differences(other))
        if "A" in changed or "B" in changed:
            changed |= {"A", "B"}
        return self._replace(**dict.fromkeys(changed, None))

    def warn_if_different(self, other: "Model", stacklevel: int = 4) -> bool:
        """Warn if the `other` model differs from this trained one, and return whether it does.

        `stacklevel` is passed to `warnings.warn`.
        """
        changed = self.differences(other)
        if not changed:
            return False

        subject = {"dt": "sample time", "schedule": "horizon"}.get(changed[0], "model")
        listed = " and ".join(changed).replace("schedule", "the horizon or its free moves")
        sentences = [f"The reduction was trained on another {subject}: {listed} changed."]
        if "dt" in changed:
            sentences.append(f"It was trained at dt = {self.dt}, and not {other.dt}.")
        sentences.append("It may control poorly, so train it again.")
        warnings.warn(" ".join(sentences), stacklevel=stacklevel)
        return True


UNKNOWN_MODEL = Model()


def _drop_constant_time_axis(matrices: FloatArray) -> FloatArray:
    """Return the first of a sequence of matrices if all are equal, and otherwise the sequence."""
    return matrices[0] if (matrices[0] == matrices).all() else matrices


def _is_close(ours: Any, theirs: Any) -> bool:
    """Check whether two arrays are equal within `TOLERANCE`, after reshaping or broadcasting."""
    if np.shape(ours) != np.shape(theirs) and np.size(ours) == np.size(theirs):
        theirs = np.reshape(theirs, np.shape(ours))
    try:
        return bool(np.abs(ours - theirs).max() <= TOLERANCE * np.abs(ours).max())
    except ValueError:  # The shapes are incompatible.
        return False
