"""The classifier that chooses a cluster, and so a basis, from the parameters (Section IV).

As in the paper, it consists of K one-to-all neural networks psi_j with sigmoid activations::

    cluster = argmax_j psi_j(theta)

Without hidden layers the classifier is linear, and can represent a Voronoi diagram.
"""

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
    """K feedforward networks of the same shape, each with one output.

    Attributes
    ----------
    weights
        For each layer, an array of the shape (K, outputs, inputs).
    biases
        For each layer, an array of the shape (K, outputs, 1).
    """

    weights: tuple[FloatArray, ...]
    biases: tuple[FloatArray, ...]

    def logits(self, parameters: FloatArray) -> FloatArray:
        """Return the K outputs before the last sigmoid, for each row of `parameters`."""
        activations = parameters.T
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            activations = expit(weight @ activations + bias)
        outputs = self.weights[-1] @ activations + self.biases[-1]
        return outputs[:, 0].T

    def predict(self, parameters: FloatArray) -> IntArray:
        """Return the cluster for each row of `parameters`."""
        return self.logits(parameters).argmax(axis=1)

    def predict_one(self, theta: FloatArray) -> int:
        """Return the cluster for one validated vector `theta`. This takes a few microseconds."""
        return classify(self.packed, theta)

    @lazy
    def packed(self) -> FloatArray:
        """The networks as the memory block of a `PackedNetworks`, which the kernels take."""
        flat_layers = []
        for bias, weight in zip(self.biases, self.weights, strict=True):
            layer = np.concatenate([bias, weight], axis=2)
            flat_layers.append(layer.reshape(len(layer), -1))
        coefficients = np.hstack(flat_layers).T
        n_coefficients, n_networks = coefficients.shape

        n_inputs = self.weights[0].shape[2]
        widths = [n_inputs, *(weight.shape[1] for weight in self.weights)]
        sizes = {
            "n_networks": n_networks,
            "n_networks_padded": padded(n_networks),
            "n_layers": len(widths),
            "max_width": max(widths),
            "n_coefficients": n_coefficients,
            "n_buffers": 2,
        }
        networks = PackedNetworks(sizes)
        networks.widths[:] = widths
        networks.coefficients[:, :n_networks] = coefficients
        return networks.memory

    def __getstate__(self) -> dict[str, Any]:
        # The cached `packed` is left out. It is rebuilt on first use.
        return {"weights": self.weights, "biases": self.biases}
