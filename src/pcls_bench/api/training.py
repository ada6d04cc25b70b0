"""The interface of a registered reduction: its training options, and checks of its result."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pcls
from pcls_bench.api.heartbeat import running
from pcls_bench.api.registry import REDUCTIONS

Init = Literal["kmeans", "kmeans_random", "random"]


class Training(NamedTuple):
    """The options with which a study trains a reduction.

    Attributes
    ----------
    clusters, seed
        The arguments ``n_clusters`` and ``random_state`` of `pcls.train_reduction`.
    init, hidden, steps, tau, optimizer
        Its arguments of the same names.

    Examples
    --------
    >>> pcls_bench.Training(clusters=4, seed=0).steps
    1000
    """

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
    """Train a registered reduction, and check that it keeps at most `size` variables."""
    with running(name):
        reduction = REDUCTIONS[name](samples, size, training)
    if not isinstance(reduction, pcls.Reduction):
        raise TypeError(f"{name} gave a {type(reduction).__name__}, and not a pcls.Reduction.")
    widest = max(basis.shape[1] for basis in reduction.bases)
    if widest > size:
        raise ValueError(f"{name} kept {widest} variables where {size} were asked for.")
    return reduction
