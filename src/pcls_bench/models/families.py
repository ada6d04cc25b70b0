"""Parametric least-squares problems of several kinds, each with thetas to solve it for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import pcls
from pcls._typing import FloatArray

Drawn = tuple[pcls.Family, FloatArray]


def _from_zero(A: FloatArray, F: FloatArray, **constraints: Any) -> pcls.Family:
    return pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), **constraints), b=F)


def box(size: int, rng: np.random.Generator, count: int) -> Drawn:
    """Made up: the paper's Example III.1, with so many variables."""
    A, b, F = (rng.normal(size=shape) for shape in ((size, size), size, (size, 4)))
    problem = pcls.CLSProblem(A, b, z_min=-1, z_max=1)
    return pcls.Family(problem, b=F * np.sqrt(size / 20)), rng.normal(size=(count, 4))


def digits(rng: np.random.Generator, count: int) -> Drawn:
    """Measured: deblur the handwritten digits of Alpaydin and Kaynak, which scikit-learn ships."""
    from sklearn.datasets import load_digits

    images = rng.permutation(load_digits().data / 16)[:count]
    line = np.exp(-np.square(np.arange(8)[:, None] - np.arange(8)) / 2)
    line /= line.sum(axis=1, keepdims=True)
    blur = np.kron(line, line)
    family = _from_zero(np.vstack([blur, 0.03 * np.eye(64)]), np.eye(128, 64), z_min=0, z_max=1)
    return family, images @ blur.T + 0.01 * rng.normal(size=images.shape)


def portfolio(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: meet six target exposures, long only, fully invested, at most 2% in an asset."""
    exposures, risks = 0.1 * rng.normal(size=(300, 6)).T, rng.uniform(0.15, 0.4, 300)
    limits = {"C": np.ones((1, 300)), "e": 1, "z_min": 0, "z_max": 0.02}
    family = _from_zero(np.vstack([exposures, np.diag(risks)]), 0.08 * np.eye(306, 6), **limits)
    return family, rng.normal(size=(count, 6))


def sheet(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: flatten six bumps in a sheet by 200 actuators, with a stroke and a bending limit."""
    places = np.linspace(0, 1, 600)[:, None]
    offsets = 100 * (places - (np.arange(200) + 0.5) / 200)
    bumps = 3 * np.exp(-np.square((places - np.linspace(0.1, 0.9, 6)) / 0.08))
    A = np.vstack([np.exp(-np.square(offsets)) * np.cos(offsets), 0.3 * np.eye(200)])
    bends = np.diff(np.eye(200), 2, axis=0)
    limits = {"G": np.vstack([bends, -bends]), "g": 0.02, "z_min": -1, "z_max": 1}
    return _from_zero(A, np.pad(bumps, [(0, 200), (0, 0)]), **limits), rng.normal(size=(count, 6))


def chain(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: MPC of six masses and three forces over 50 steps, condensed. Theta is the state."""
    one, springs = np.eye(6), scipy.linalg.toeplitz([-2, 1, 0, 0, 0, 0])
    rates = np.block([[0 * one, one, np.zeros((6, 3))], [springs, -0.02 * one, one[:, ::2]]])
    step = scipy.linalg.expm(np.pad(rates, [(0, 3), (0, 0)]) / 4)[:12]
    states = [np.eye(12, 12 + 150)]  # in terms of the first state and all inputs
    for k in range(50):
        states.append(step @ np.vstack([states[-1], np.eye(3, 12 + 150, 12 + 3 * k)]))
    free, forced = np.hsplit(np.vstack([*states[1:], 0.3 * np.eye(150, 12 + 150, 12)]), [12])
    return _from_zero(forced, -free, z_min=-0.5, z_max=0.5), rng.uniform(-1, 1, (count, 12))


FAMILIES: dict[str, Callable[[np.random.Generator, int], Drawn]] = {
    "box_20": partial(box, 20),
    "box_200": partial(box, 200),
    "digits": digits,
    "portfolio": portfolio,
    "sheet": sheet,
    "chain": chain,
}
