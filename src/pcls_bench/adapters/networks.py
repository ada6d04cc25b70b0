"""A network that predicts the answer: by itself, as a warm start, and within the paper's device.

It is trained in torch, and then run as products in single precision, which is faster.
"""

from functools import partial
from typing import Any

import numpy as np

from pcls.internal import FloatArray, batch_admm
from pcls_bench.adapters.admm import ITERATIONS, tune_rho
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.registry import approximation

WIDTH = 128
BATCH = 64


class Network:
    """Two hidden layers beside a linear map, fitted to `targets`.

    Where a target is at one of its `limits`, any prediction beyond that is right.
    """

    def __init__(self, task: Task, targets: FloatArray, limits: Any = (-np.inf, np.inf)) -> None:
        try:
            import torch
        except ModuleNotFoundError:
            raise ModuleNotFoundError('The networks need torch: "pip install torch".') from None

        torch.set_num_threads(1)
        generator = torch.Generator().manual_seed(task.training.seed)
        thetas = task.thetas
        centre = thetas.mean(axis=0)
        spread = thetas.std(axis=0) + 1e-3 * thetas.std() + 1e-300
        mean = targets.mean(axis=0)
        unit = (targets - targets.mean(axis=0)).std() or 1.0
        inputs = (thetas - centre) / spread
        wanted = (targets - mean) / unit
        ranges = [
            np.where(targets <= limits[0], -np.inf, wanted),
            np.where(targets >= limits[1], np.inf, wanted),
        ]
        x, low, high = (torch.tensor(M, dtype=torch.float32) for M in (inputs, *ranges))
        sizes = [(x.shape[1], WIDTH), (WIDTH, WIDTH), (WIDTH, low.shape[1])]
        weights = [torch.randn(size, generator=generator) / size[0] ** 0.5 for size in sizes]
        weights[-1] *= 0.1
        weights.append(torch.tensor(np.linalg.lstsq(inputs, wanted, 1e-6)[0], dtype=torch.float32))
        parameters = [p.requires_grad_() for p in (*weights, *(torch.zeros(n) for _, n in sizes))]
        optimizer = torch.optim.Adam(parameters, fused=True)
        steps = task.training.steps
        for step, rows in enumerate(torch.randint(len(x), (steps, BATCH), generator=generator)):
            optimizer.param_groups[0]["lr"] = 0.01 * min((step + 1) / 20, 1 - step / steps)
            y = _forward(parameters, x[rows], torch.relu)
            optimizer.zero_grad()
            (y - y.detach().clamp(low[rows], high[rows])).square().mean().backward()
            optimizer.step()

        first, second, last, skip, *biases = (p.detach().numpy() for p in parameters)
        first = first / spread[:, None]
        skip = unit * skip / spread[:, None]
        ends = biases[0] - centre @ first, biases[1], unit * biases[2] + mean - centre @ skip
        self.arrays = [M.astype(np.float32) for M in (first, second, unit * last, skip, *ends)]

    def __call__(self, thetas: FloatArray) -> FloatArray:
        return _forward(self.arrays, thetas.astype(np.float32), partial(np.maximum, 0))


def _forward(parameters: list[Any], x: Any, relu: Any) -> Any:
    first, second, last, skip, *biases = parameters
    hidden = relu(relu(x @ first + biases[0]) @ second + biases[1])
    return hidden @ last + x @ skip + biases[2]


def _predictor(task: Task) -> Network:
    """With coupled constraints a clipped answer has kinks, so there it must fit the values."""
    limits = (-np.inf, np.inf) if len(task.form.M) else task.form.limits(task.thetas)
    return task.once(lambda: Network(task, task.optimizers, limits), "network")


class Learned(Approximation):
    imports = ("torch._dynamo",)  # as its optimizers do


@approximation
class Predicted(Learned):
    name = "network"

    def train(self, task: Task) -> None:
        self.network = _predictor(task)
        self.arrays = self.network.arrays

    def solve(self, thetas: FloatArray) -> FloatArray:
        return self.task.repair(thetas, self.network(thetas))


@approximation
class WarmStart(Learned):
    """The network predicts ADMM's fixed point, which holds the multipliers too."""

    name = "network_admm"
    settings = ITERATIONS

    def train(self, task: Task) -> None:
        self.splitting, self.network = task.once(partial(self._learn, task), "fixed point")
        self.arrays = self.network.arrays

    @staticmethod
    def _learn(task: Task) -> tuple[Any, Network]:
        splitting = batch_admm(task.family, tune_rho(task, 30))
        start = task.form.signals(task.optimizers)[:, splitting.kept] * splitting.scale
        return splitting, Network(task, splitting.iterate(task.thetas, 150, start).astype(float))

    def solve(self, thetas: FloatArray) -> FloatArray:
        w = self.splitting.iterate(thetas, self.setting, self.network(thetas))
        return self.task.repair(thetas, self.splitting.answer(thetas, w))


@approximation
class Device(Learned):
    """``z = inside + v0 (prediction - inside) + Phi v``, with Phi fitted to the network's errors.

    The first direction differs from row to row, so DAQP sets each small problem up anew.
    """

    name = "network_subspace"
    settings = (5, 20)

    def train(self, task: Task) -> None:
        self.network = _predictor(task)
        A = task.form.A
        errors = task.optimizers - self._prediction(task.thetas)
        directions = np.linalg.eigh(errors.T @ errors).eigenvectors[:, ::-1]
        self.basis = directions[:, : min(self.setting, A.shape[1] - len(task.form.C) - 1)]
        self.arrays = self.network.arrays
        self._hessian = {"A'A": A.T @ A}

    def _prediction(self, thetas: FloatArray) -> FloatArray:
        form = self.task.form
        z = self.network(thetas).astype(float)
        if len(form.M) == 0:
            return self.task.repair(thetas, z)
        return z + (form.e(thetas) - z @ form.C.T) @ form.inverse

    def solve(self, thetas: FloatArray) -> FloatArray:
        import daqp

        form = self.task.form
        basis = self.basis
        H = self._hessian["A'A"]
        inside = np.broadcast_to(self.task.inside(thetas), (len(thetas), len(basis)))
        ways = self._prediction(thetas) - inside
        slopes = inside @ H - form.b(thetas) @ form.A
        pushed = ways @ H
        moved = form.signals(ways)
        start = form.signals(inside)  # DAQP misreads a row that is not contiguous
        lower, upper = (np.subtract(limit, start, order="C") for limit in form.limits(thetas))
        gradients = np.column_stack([np.sum(ways * slopes, axis=1), slopes @ basis])
        edges = np.column_stack([np.sum(ways * pushed, axis=1) * (1 + 1e-9), pushed @ basis])
        small = np.pad(basis.T @ H @ basis, (1, 0))
        rows = np.pad(form.signals(basis.T).T, [(0, 0), (1, 0)]).copy()
        v = np.zeros_like(gradients)
        for i, gradient in enumerate(gradients):
            small[0], small[:, 0], rows[:, 0] = edges[i], edges[i], moved[i]
            v[i] = daqp.solve(small, gradient, rows, upper[i], lower[i], primal_tol=1e-10)[0]
        return self.task.repair(thetas, inside + v[:, :1] * ways + v[:, 1:] @ basis.T)
