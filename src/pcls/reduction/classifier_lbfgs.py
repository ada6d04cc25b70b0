"""Train one network of the classifier on all samples at once, by L-BFGS in torch.

This stands in for the batch nonlinear programming solver that the paper uses in Example IV.1. The
coefficients have the layout of `pcls._kernels.classifier_adam`: each row of a layer holds the bias
and then the weights, and the hidden activations are the centred sigmoids ``sigmoid(x) - 1/2``.
"""

from collections.abc import Sequence

from pcls._typing import FloatArray

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'Training by L-BFGS needs torch. Install it with "pip install torch", or install pcls '
        'with its extra "torch".',
        name="torch",
    ) from error

HISTORY_SIZE = 10
"""The number of correction pairs that L-BFGS keeps."""


def train_lbfgs(
    network: Sequence[FloatArray], inputs: FloatArray, targets: FloatArray, iterations: int
) -> None:
    """Update the layers of one `network` in place, by at most `iterations` iterations of L-BFGS.

    `inputs` has one column for each sample, and `targets` holds a zero or a one for each.
    """
    layers = [torch.tensor(layer, requires_grad=True) for layer in network]
    input_tensor = torch.tensor(inputs)
    target_tensor = torch.tensor(targets)
    optimizer = torch.optim.LBFGS(
        layers, max_iter=iterations, history_size=HISTORY_SIZE, line_search_fn="strong_wolfe"
    )

    def evaluate_loss_and_gradient() -> torch.Tensor:
        optimizer.zero_grad()
        loss = _cross_entropy(layers, input_tensor, target_tensor)
        loss.backward()
        return loss

    optimizer.step(evaluate_loss_and_gradient)
    for layer, trained in zip(network, layers, strict=True):
        layer[:] = trained.detach().numpy()


def _cross_entropy(
    layers: Sequence[torch.Tensor], inputs: torch.Tensor, targets: torch.Tensor
) -> torch.Tensor:
    """Return the mean cross-entropy of one network over the samples."""
    logits = torch.addmm(layers[0][:, :1], layers[0][:, 1:], inputs)
    for layer in layers[1:]:
        logits = torch.addmm(layer[:, :1], layer[:, 1:], torch.sigmoid(logits) - 0.5)
    return torch.nn.functional.binary_cross_entropy_with_logits(logits[0], targets)
