"""What every solver returns."""

from typing import Literal, NamedTuple

from pcls._typing import FloatArray

Status = Literal["optimal", "infeasible", "iteration_limit", "numerical_error"]


class Outcome(NamedTuple):
    """A solver's own verdict, not yet checked, with its point and the multipliers of G."""

    status: Status
    point: FloatArray
    multipliers: FloatArray
