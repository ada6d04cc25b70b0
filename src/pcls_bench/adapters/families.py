"""The families of the contest. Each docstring's first line says where the data come from."""

from typing import Any

import numpy as np
import scipy.linalg

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.approximation import InteriorPointFunction
from pcls_bench.api.registry import family

Drawn = tuple[pcls.Family, FloatArray]


def _from_zero(A: FloatArray, F: FloatArray, **constraints: Any) -> pcls.Family:
    return pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), **constraints), b=F)


def _box(size: int, rng: np.random.Generator, count: int) -> Drawn:
    A, b, F = (rng.normal(size=shape) for shape in ((size, size), size, (size, 4)))
    problem = pcls.CLSProblem(A, b, z_min=-1, z_max=1)
    return pcls.Family(problem, b=F * np.sqrt(size / 20)), rng.normal(size=(count, 4))


@family
def box_20(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: the paper's Example III.1."""
    return _box(20, rng, count)


@family
def box_200(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: the paper's Example III.1, with ten times its variables."""
    return _box(200, rng, count)


@family
def digits(rng: np.random.Generator, count: int) -> Drawn:
    """Measured: deblur the handwritten digits of Alpaydin and Kaynak, which scikit-learn ships."""
    from sklearn.datasets import load_digits

    images = rng.permutation(load_digits().data / 16)[:count]
    line = np.exp(-np.square(np.arange(8)[:, None] - np.arange(8)) / 2)
    line /= line.sum(axis=1, keepdims=True)
    blur = np.kron(line, line)
    deblur = _from_zero(np.vstack([blur, 0.03 * np.eye(64)]), np.eye(128, 64), z_min=0, z_max=1)
    return deblur, images @ blur.T + 0.01 * rng.normal(size=images.shape)


@family
def portfolio(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: meet six target exposures, long only, fully invested, at most 2% in an asset."""
    exposures = 0.1 * rng.normal(size=(300, 6)).T
    risks = rng.uniform(0.15, 0.4, 300)
    limits = {"C": np.ones((1, 300)), "e": 1, "z_min": 0, "z_max": 0.02}
    tracking = _from_zero(np.vstack([exposures, np.diag(risks)]), 0.08 * np.eye(306, 6), **limits)
    return tracking, rng.normal(size=(count, 6))


@family
def sheet(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: flatten six bumps in a sheet by 200 actuators, with a stroke and a bending limit."""
    places = np.linspace(0, 1, 600)[:, None]
    offsets = 100 * (places - (np.arange(200) + 0.5) / 200)
    bumps = 3 * np.exp(-np.square((places - np.linspace(0.1, 0.9, 6)) / 0.08))
    A = np.vstack([np.exp(-np.square(offsets)) * np.cos(offsets), 0.3 * np.eye(200)])
    bends = np.diff(np.eye(200), 2, axis=0)
    limits = {"G": np.vstack([bends, -bends]), "g": 0.02, "z_min": -1, "z_max": 1}
    return _from_zero(A, np.pad(bumps, [(0, 200), (0, 0)]), **limits), rng.normal(size=(count, 6))


@family
def chain(rng: np.random.Generator, count: int) -> Drawn:
    """Made up: MPC of six masses and three forces over 50 steps, condensed. Theta is the state."""
    one = np.eye(6)
    springs = scipy.linalg.toeplitz([-2, 1, 0, 0, 0, 0])
    rates = np.block([[0 * one, one, np.zeros((6, 3))], [springs, -0.02 * one, one[:, ::2]]])
    step = scipy.linalg.expm(np.pad(rates, [(0, 3), (0, 0)]) / 4)[:12]
    states = [np.eye(12, 12 + 150)]  # in terms of the first state and all inputs
    for k in range(50):
        states.append(step @ np.vstack([states[-1], np.eye(3, 12 + 150, 12 + 3 * k)]))
    free, forced = np.hsplit(np.vstack([*states[1:], 0.3 * np.eye(150, 12 + 150, 12)]), [12])
    return _from_zero(forced, -free, z_min=-0.5, z_max=0.5), rng.uniform(-1, 1, (count, 12))


@family
def terrain(
    rng: np.random.Generator, count: int
) -> tuple[pcls.Family, FloatArray, InteriorPointFunction]:
    """Measured: fly low over the elevation map of the Jacksboro fault, which matplotlib ships.

    Theta is the ground, in metres, at 100 points of a straight leg. The aircraft stays 30 m above
    it, with limits on climb and pull. The legs go across the map, so tests are of new ground.
    """
    ground = np.load(_sample("jacksboro_fault_dem.npz"))["elevation"].astype(float)
    lines = np.sort(rng.integers(len(ground), size=count))
    starts = rng.integers(ground.shape[1] - 99, size=count)
    climb, pull = (np.diff(np.eye(100), order, axis=0) for order in (1, 2))
    limits: dict[str, Any] = {
        "G": np.vstack([climb, pull, -climb, -pull]),
        "g": np.tile(np.repeat([15, 3], [99, 98]), 2),
    }
    problem = pcls.CLSProblem(np.vstack([np.eye(100), 3 * pull]), np.zeros(198), z_min=30, **limits)

    def above_all(thetas: FloatArray) -> FloatArray:
        return np.repeat(thetas.max(axis=1, keepdims=True) + 60, 100, axis=1)

    legs = ground[lines[:, None], starts[:, None] + np.arange(100)]
    return pcls.Family(problem, b=np.eye(198, 100), z_min=1), legs, above_all


@family
def membrane(_: np.random.Generator, count: int) -> Drawn:
    """Measured: smooth the recording of a membrane's potential that matplotlib ships.

    Theta is a window of 80 samples, and the fit's slope and curvature are limited. The windows go
    forward in time, so tests are of a later part.
    """
    signal = np.fromfile(_sample("membrane.dat"), "<f4").astype(float)
    starts = np.linspace(0, len(signal) - 80, count).astype(int)
    slope, bend = (np.diff(np.eye(80), order, axis=0) for order in (1, 2))
    limits = {
        "G": np.vstack([slope, bend, -slope, -bend]),
        "g": np.tile(np.repeat([0.03, 0.005], [79, 78]), 2),
    }
    return _from_zero(np.eye(80), np.eye(80), **limits), signal[starts[:, None] + np.arange(80)]


def _sample(name: str) -> Any:
    from matplotlib.cbook import get_sample_data

    return get_sample_data(name, asfileobj=False)
