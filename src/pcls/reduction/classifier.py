"""K one-to-all sigmoid networks that pick a cluster from the parameters. Needs no torch."""

from dataclasses import dataclass

from scipy.special import expit

from pcls._typing import FloatArray, IntArray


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
