"""The paper's reductions (Sections III and IV), registered under their names in the tables."""

from typing import Any

import pcls
from pcls_bench.api.registry import reduction
from pcls_bench.api.training import Training


def _train(samples: pcls.Samples, size: int, training: Training, clustering: Any) -> pcls.Reduction:
    """Call `pcls.train_reduction` with the options that a study asks for."""
    return pcls.train_reduction(
        samples,
        size,
        training.clusters,
        clustering=clustering,
        init=training.init,
        tau=training.tau,
        hidden=training.hidden,
        steps=training.steps,
        optimizer=training.optimizer,
        random_state=training.seed,
    )


@reduction
def svd(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    """Train one basis for all parameters (Section III-A), which is K-SVD with one cluster."""
    return _train(samples, size, training._replace(clusters=1), "ksvd")


@reduction
def ksvd(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    """Train a basis for each cluster by K-SVD (Algorithm 2)."""
    return _train(samples, size, training, "ksvd")


@reduction
def kmeans(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    """Cluster the optimizers by K-means, and take an SVD of each cluster (Algorithm 1)."""
    return _train(samples, size, training, "kmeans")


@reduction
def kmeans_parameters(samples: pcls.Samples, size: int, training: Training) -> pcls.Reduction:
    """Cluster the parameters by K-means, and take an SVD of each cluster's optimizers."""
    return _train(samples, size, training, "kmeans_parameters")
