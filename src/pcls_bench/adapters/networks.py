"""Approximations by a neural network: by itself, as ADMM's warm start, and with a subspace.

The network is a multilayer perceptron with a linear skip connection. It is trained by Adam in
torch, and evaluated by NumPy in single precision, which is faster. These methods are additions to
the paper.
"""

from functools import partial
from typing import Any

import daqp
import numpy as np

from pcls.internal import FloatArray, batch_admm
from pcls_bench.adapters.admm import ITERATIONS, repair_bytes, tune_rho
from pcls_bench.adapters.batch_solvers import gradient_map
from pcls_bench.api.approximation import Approximation, Ladder, Task
from pcls_bench.api.registry import approximation

HIDDEN_WIDTH = 128
BATCH_SIZE = 64
LEARNING_RATE = 0.01
WARM_UP_STEPS = 20

_UNBOUNDED = (-np.inf, np.inf)
_ZERO = np.zeros((), np.float32)

# For the warm start, rho is tuned for so many iterations, and so many approach the fixed point.
_TUNING_ITERATIONS = 30
_FIXED_POINT_ITERATIONS = 150

_MAX_WARM_ITERATIONS = 100  # After more, a warm start no longer matters.


class Network:
    """Two hidden ReLU layers beside a linear map, fitted from the training thetas to `targets`.

    Predictions are clipped later. So where a target lies at one of its `bounds`, any prediction
    beyond that bound counts as correct.

    Attributes
    ----------
    arrays
        The weights and biases in single precision, with the standardization folded in.
    """

    def __init__(self, task: Task, targets: FloatArray, bounds: Any = _UNBOUNDED) -> None:
        thetas = task.thetas
        input_mean = thetas.mean(axis=0)
        input_scale = thetas.std(axis=0) + 1e-3 * thetas.std() + 1e-300  # A theta may be constant.
        output_mean = targets.mean(axis=0)
        output_scale = (targets - output_mean).std() or 1.0

        inputs = (thetas - input_mean) / input_scale
        outputs = (targets - output_mean) / output_scale
        lower, upper = bounds
        lowest = np.where(targets <= lower, -np.inf, outputs)
        highest = np.where(targets >= upper, np.inf, outputs)
        W1, W2, W3, skip, b1, b2, b3 = _fit(task, inputs, outputs, (lowest, highest))

        W1 = W1 / input_scale[:, None]
        W3 = output_scale * W3
        skip = output_scale * skip / input_scale[:, None]
        b1 = b1 - input_mean @ W1
        b3 = output_scale * b3 + output_mean - input_mean @ skip
        arrays = (W1, W2, W3, skip, b1[None], b2[None], b3[None])
        self.arrays = [array.astype(np.float32, order="C") for array in arrays]

    def __call__(self, thetas: FloatArray) -> FloatArray:
        """Evaluate the network as `_forward` does, with few temporary arrays."""
        W1, W2, W3, skip, b1, b2, b3 = self.arrays
        x = thetas.astype(np.float32)
        hidden = x
        for weights, bias in ((W1, b1), (W2, b2)):
            hidden = hidden.dot(weights)
            hidden += bias
            np.maximum(hidden, _ZERO, out=hidden)
        output = hidden.dot(W3)
        output += x.dot(skip)
        output += b3
        return output


def _forward(parameters: list[Any], x: Any) -> Any:
    """Evaluate the network on torch's tensors."""
    W1, W2, W3, skip, b1, b2, b3 = parameters
    hidden = ((x @ W1 + b1).relu() @ W2 + b2).relu()
    return hidden @ W3 + x @ skip + b3


def _fit(
    task: Task, inputs: FloatArray, outputs: FloatArray, intervals: tuple[FloatArray, FloatArray]
) -> list[FloatArray]:
    """Return the parameters that minimize the squared distance of predictions from `intervals`."""
    try:
        import torch
    except ModuleNotFoundError:
        raise ModuleNotFoundError('The networks need torch: "pip install torch".') from None

    torch.set_num_threads(1)
    generator = torch.Generator().manual_seed(task.training.seed)
    x, lowest, highest = (torch.tensor(M, dtype=torch.float32) for M in (inputs, *intervals))

    # The network starts near the least-squares linear fit: its last hidden weights are small.
    shapes = [
        (inputs.shape[1], HIDDEN_WIDTH),
        (HIDDEN_WIDTH, HIDDEN_WIDTH),
        (HIDDEN_WIDTH, outputs.shape[1]),
    ]
    weights = [torch.randn(shape, generator=generator) / shape[0] ** 0.5 for shape in shapes]
    weights[-1] *= 0.1
    skip = torch.tensor(np.linalg.lstsq(inputs, outputs, rcond=1e-6)[0], dtype=torch.float32)
    biases = [torch.zeros(width) for _, width in shapes]
    parameters = [tensor.requires_grad_() for tensor in (*weights, skip, *biases)]

    optimizer = torch.optim.Adam(parameters, fused=True)
    steps = task.training.steps
    batches = torch.randint(len(x), (steps, BATCH_SIZE), generator=generator)
    for step, batch in enumerate(batches):
        warm_up = (step + 1) / WARM_UP_STEPS
        decay = 1 - step / steps
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(warm_up, decay)

        predictions = _forward(parameters, x[batch])
        nearest_correct = predictions.detach().clamp(lowest[batch], highest[batch])
        optimizer.zero_grad()
        (predictions - nearest_correct).square().mean().backward()
        optimizer.step()
    return [tensor.detach().numpy() for tensor in parameters]


def _optimizer_network(task: Task) -> Network:
    """Return the network that predicts z. All methods that use it share one training.

    Clipping a prediction can violate coupled constraints. If there are any, the network must
    therefore fit the values at the bounds too.
    """
    bounds = _UNBOUNDED if len(task.form.M) else task.form.limits(task.thetas)
    return task.once(lambda: Network(task, task.optimizers, bounds), _optimizer_network)


class NetworkMethod(Approximation):
    """The base of the methods that store a `network`."""

    imports = ("torch._dynamo",)  # Torch's optimizers import this on first use, which is slow.
    network: Network

    def stored_bytes(self) -> int:
        network_bytes = sum(array.nbytes for array in self.network.arrays)
        return super().stored_bytes() + network_bytes + repair_bytes(self.task)


@approximation
class Prediction(NetworkMethod):
    """The network's prediction of z, followed by feasibility restoration."""

    name = "network"

    def train(self, task: Task) -> None:
        self.network = _optimizer_network(task)

    def solve(self, thetas: FloatArray) -> FloatArray:
        return self.task.repair(thetas, self.network(thetas))


@approximation
class WarmStartedADMM(NetworkMethod):
    """ADMM from a prediction of its fixed point, which includes the multipliers.

    The setting is the number of iterations.
    """

    name = "network_admm"
    settings = Ladder(count for count in ITERATIONS if count <= _MAX_WARM_ITERATIONS)

    def train(self, task: Task) -> None:
        self.admm, self.network = task.once(partial(_learn_fixed_point, task), _learn_fixed_point)

    def solve(self, thetas: FloatArray) -> FloatArray:
        iterate = self.admm.iterate(thetas, self.setting, self.network(thetas))
        return self.task.repair(thetas, self.admm.recover_z(thetas, iterate))

    def stored_bytes(self) -> int:
        return super().stored_bytes() + int(self.admm.nbytes)


def _learn_fixed_point(task: Task) -> tuple[Any, Network]:
    """Return the batched ADMM, and a network fitted to its iterates near convergence."""
    admm = batch_admm(task.family, tune_rho(task, _TUNING_ITERATIONS))
    start = (
        task.form.constraint_values(task.optimizers)[:, admm.constraint_indices]
        * admm.constraint_scale
    )
    fixed_points = admm.iterate(task.thetas, _FIXED_POINT_ITERATIONS, start)
    return admm, Network(task, fixed_points.astype(float))


@approximation
class PredictedSubspace(NetworkMethod):
    """The optimum over an affine subspace through the prediction and a strictly feasible point.

    That is ``z = z_f + v0 (prediction - z_f) + Phi v``. The point z_f keeps the reduced problem
    feasible, as in the paper's Section III-B, equation (13). The columns of Phi are the principal
    components of the network's errors, and the setting is their number.

    The first direction depends on theta, so each instance is a new QP. DAQP's one-shot ``solve`` is
    faster for that than setting up a model.
    """

    name = "network_subspace"
    settings = (5, 20)

    def train(self, task: Task) -> None:
        self.network = _optimizer_network(task)
        errors = task.optimizers - self._predict(task.thetas)
        components = np.linalg.eigh(errors.T @ errors).eigenvectors[:, ::-1]

        A = task.form.A
        free_variables = A.shape[1] - len(task.form.C)
        self.basis = components[:, : min(self.setting, free_variables - 1)].copy()
        self._hessian = A.T @ A
        self._gradient_offset, self._gradient_map = gradient_map(task, A)

        # Only the first row and column of these depend on theta, and `solve` overwrites them.
        self._reduced_hessian = np.pad(self.basis.T @ self._hessian @ self.basis, (1, 0)).copy()
        on_basis = task.form.constraint_values(self.basis.T).T
        self._constraints = np.pad(on_basis, [(0, 0), (1, 0)]).copy()

    def _predict(self, thetas: FloatArray) -> FloatArray:
        """Return a prediction that meets the equalities, and all bounds if they are simple."""
        form = self.task.form
        z = self.network(thetas).astype(float)
        if len(form.M) == 0:
            return self.task.repair(thetas, z)
        return z + (form.e(thetas) - z @ form.C.T) @ form.equality_pseudoinverse

    def solve(self, thetas: FloatArray) -> FloatArray:
        form = self.task.form
        basis = self.basis
        H = self._hessian
        origins = self.task.inside(thetas)
        directions = self._predict(thetas) - origins

        # The cost in [v0, v]. Only the Hessian's first row and column depend on theta. Its first
        # entry is raised slightly, in case the direction lies in the span of the basis.
        full_gradients = origins @ H + self._gradient_offset + thetas @ self._gradient_map
        along_direction = (directions * full_gradients).sum(axis=1, keepdims=True)
        gradients = np.concatenate([along_direction, full_gradients @ basis], axis=1)
        H_directions = directions @ H
        curvatures = (directions * H_directions).sum(axis=1, keepdims=True) * (1 + 1e-9)
        first_rows = np.concatenate([curvatures, H_directions @ basis], axis=1)
        hessian = self._reduced_hessian

        # The constraints in [v0, v]. DAQP misreads arrays that are not C-contiguous.
        first_columns = form.constraint_values(directions)
        at_origins = form.constraint_values(origins)
        lower, upper = (np.subtract(bound, at_origins, order="C") for bound in form.limits(thetas))
        constraints = self._constraints

        v = np.zeros_like(gradients)
        for i, gradient in enumerate(gradients):
            hessian[0] = first_rows[i]
            hessian[:, 0] = first_rows[i]
            constraints[:, 0] = first_columns[i]
            bounds = (upper[i % len(upper)], lower[i % len(lower)])  # All may share one row.
            result = daqp.solve(hessian, gradient, constraints, *bounds, primal_tol=1e-10)
            v[i] = result[0]
        return self.task.repair(thetas, origins + v[:, :1] * directions + v[:, 1:] @ basis.T)
