"""The classifier's networks in torch, trained on all samples at once by L-BFGS.

Coefficients are laid out as in `pcls._kernels.classifier_adam`: the bias first, on centred sigmoids.
"""

from collections.abc import Sequence

from pcls._typing import FloatArray

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'Training by L-BFGS needs torch. Install it with "pip install torch", or take the extra '
        "torch of pcls.",
        name="torch",
    ) from error

HISTORY = 10


def cross_entropy(
    layers: Sequence[torch.Tensor], inputs: torch.Tensor, targets: torch.Tensor
) -> torch.Tensor:
    """Give one network's mean loss. `inputs` has a column for each sample."""
    logits = torch.addmm(layers[0][:, :1], layers[0][:, 1:], inputs)
    for layer in layers[1:]:
        logits = torch.addmm(layer[:, :1], layer[:, 1:], torch.sigmoid(logits) - 0.5)
    return torch.nn.functional.binary_cross_entropy_with_logits(logits[0], targets)


def minimize(
    network: Sequence[FloatArray], inputs: FloatArray, targets: FloatArray, iterations: int
) -> None:
    """Overwrite the layers of one network with the result of at most so many `iterations`."""
    layers = [torch.tensor(layer, requires_grad=True) for layer in network]
    data = torch.tensor(inputs), torch.tensor(targets)
    solver = torch.optim.LBFGS(
        layers, max_iter=iterations, history_size=HISTORY, line_search_fn="strong_wolfe"
    )

    def evaluate() -> torch.Tensor:
        solver.zero_grad()
        (loss := cross_entropy(layers, *data)).backward()
        return loss

    solver.step(evaluate)
    for layer, trained in zip(network, layers, strict=True):
        layer[:] = trained.detach().numpy()
