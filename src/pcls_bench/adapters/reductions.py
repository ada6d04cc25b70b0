"""The paper's reductions."""

from typing import Any

import pcls
from pcls_bench.api.registry import reduction
from pcls_bench.api.training import Training


def _train(samples: pcls.Samples, size: int, training: Training, way: Any) -> pcls.Reduction:
    return pcls.train_reduction(
        samples,
        size,
        training.clusters,
        clustering=way,
        init=training.init,
        tau=training.tau,
        hidden=training.hidden,
        steps=training.steps,
        optimizer=training.optimizer,
        random_state=training.seed,
    )


@reduction
def svd(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    return _train(samples, size, training._replace(clusters=1), "ksvd")


@reduction
def ksvd(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    return _train(samples, size, training, "ksvd")


@reduction
def kmeans(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    return _train(samples, size, training, "kmeans")


@reduction
def kmeans_parameters(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    return _train(samples, size, training, "kmeans_parameters")
