"""K one-to-all sigmoid networks that pick a cluster from the parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from pcls._jit.arena import padded
from pcls._kernels.classifier_predict import PackedNetworks, classify
from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy


@dataclass(frozen=True)
class Classifier:
    """Networks of one shape, stacked: a weight is K x outputs x inputs, a bias K x outputs x 1."""

    weights: tuple[FloatArray, ...]
    biases: tuple[FloatArray, ...]

    def logits(self, parameters: FloatArray) -> FloatArray:
        """Give each network's output before its last sigmoid, a row for each row of parameters."""
        signal = parameters.T
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            signal = expit(weight @ signal + bias)
        return (self.weights[-1] @ signal + self.biases[-1])[:, 0].T

    def predict(self, parameters: FloatArray) -> IntArray:
        """Give the network with the largest output, for each row of parameters."""
        return self.logits(parameters).argmax(axis=1)

    @lazy
    def packed(self) -> FloatArray:
        """The memory that the kernel works in."""
        layers = (
            np.concatenate(pair, axis=2) for pair in zip(self.biases, self.weights, strict=True)
        )
        coefficients = np.hstack([layer.reshape(len(layer), -1) for layer in layers]).T
        neurons = [self.weights[0].shape[2], *(weight.shape[1] for weight in self.weights)]
        rows, count = coefficients.shape
        sizes = {"count": count, "span": padded(count), "layers": len(neurons), "rows": rows}
        networks = PackedNetworks(sizes | {"widest": max(neurons), "two": 2})
        networks.neurons[:] = neurons
        networks.coefficients[:, :count] = coefficients
        return networks.memory

    def choose(self, theta: FloatArray) -> int:
        """Predict for one checked vector, in a few microseconds."""
        return classify(self.packed, theta)

    def __getstate__(self) -> dict[str, Any]:
        return {"weights": self.weights, "biases": self.biases}
