"""What a reduction is asked for, and held to."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pcls
from pcls_bench.api.heartbeat import running
from pcls_bench.api.registry import REDUCTIONS

Init = Literal["kmeans", "kmeans_random", "random"]


class Training(NamedTuple):
    """What a study asks of a reduction, in the terms of `pcls.train_reduction`."""

    clusters: int
    seed: int
    init: Init = "kmeans"
    hidden: Sequence[int] = (10, 10, 10)
    steps: int = 1000
    tau: float = 1.0
    optimizer: Literal["adam", "lbfgs"] = "adam"


def train_registered(
    name: str, samples: pcls.Samples, size: int, training: Training
) -> pcls.Reduction:
    """Train an entered reduction, and hold it to its size."""
    with running(name):
        found = REDUCTIONS[name](samples, size, training)
    if not isinstance(found, pcls.Reduction):
        raise TypeError(f"{name} gave a {type(found).__name__}, and not a pcls.Reduction.")
    if (widest := max(basis.shape[1] for basis in found.bases)) > size:
        raise ValueError(f"{name} kept {widest} variables where {size} were asked for.")
    return found
