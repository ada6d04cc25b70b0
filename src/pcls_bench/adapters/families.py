"""The benchmark families of the contest.

Each function draws a `pcls.Family` and `count` values of theta. The first line of its docstring is
stored in the column "origin", and starts with "Measured" or "Made up".
"""

from typing import Any

import numpy as np
import scipy.linalg

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.approximation import InteriorPointFunction
from pcls_bench.api.registry import family

FamilyAndThetas = tuple[pcls.Family, FloatArray]


def _linear_family(A: FloatArray, F: FloatArray, **constraints: Any) -> pcls.Family:
    """Return the family ``min |A z - F theta|^2`` under these constraints."""
    return pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), **constraints), b=F)


def _differences(size: int, order: int) -> FloatArray:
    """Return the matrix of the finite differences of this order."""
    return np.diff(np.eye(size), order, axis=0)


def _difference_bounds(size: int, first: float, second: float) -> dict[str, Any]:
    """Return G and g that bound the magnitudes of the first and second differences of z."""
    differences = np.vstack([_differences(size, 1), _differences(size, 2)])
    bounds = np.repeat([first, second], [size - 1, size - 2])
    return {"G": np.vstack([differences, -differences]), "g": np.tile(bounds, 2)}


def _matplotlib_sample(name: str) -> Any:
    """Return the path of one of matplotlib's sample data files."""
    from matplotlib.cbook import get_sample_data

    return get_sample_data(name, asfileobj=False)


def _random_box_family(size: int, rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Draw a family with normally distributed data, four parameters and ``|z| <= 1``."""
    A = rng.normal(size=(size, size))
    b = rng.normal(size=size)
    F = rng.normal(size=(size, 4)) * np.sqrt(size / 20)  # The factor is 1 at the paper's size.
    problem = pcls.CLSProblem(A, b, z_min=-1, z_max=1)
    return pcls.Family(problem, b=F), rng.normal(size=(count, 4))


@family
def box_20(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Made up: the paper's Example III.1."""
    return _random_box_family(20, rng, count)


@family
def box_200(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Made up: the paper's Example III.1, with ten times its variables."""
    return _random_box_family(200, rng, count)


@family
def digits(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Measured: deblur the handwritten digits of Alpaydin and Kaynak, which scikit-learn ships.

    Theta is an 8 x 8 image with Gaussian blur and noise. The cost has Tikhonov regularization, and
    the pixels lie between 0 and 1.
    """
    from sklearn.datasets import load_digits

    images = rng.permutation(load_digits().data / 16)[:count]
    blur_1d = np.exp(-np.square(np.arange(8)[:, None] - np.arange(8)) / 2)
    blur_1d /= blur_1d.sum(axis=1, keepdims=True)
    blur = np.kron(blur_1d, blur_1d)

    A = np.vstack([blur, 0.03 * np.eye(64)])
    blurred = images @ blur.T + 0.01 * rng.normal(size=images.shape)
    return _linear_family(A, np.eye(len(A), 64), z_min=0, z_max=1), blurred


@family
def portfolio(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Made up: meet six target exposures, long only, fully invested, at most 2% in an asset."""
    assets = 300
    factors = 6
    exposures = 0.1 * rng.normal(size=(assets, factors)).T
    specific_risks = rng.uniform(0.15, 0.4, assets)

    A = np.vstack([exposures, np.diag(specific_risks)])
    F = 0.08 * np.eye(len(A), factors)
    tracking = _linear_family(A, F, C=np.ones((1, assets)), e=1, z_min=0, z_max=0.02)
    return tracking, rng.normal(size=(count, factors))


@family
def sheet(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Made up: flatten six bumps in a sheet by 200 actuators, with a stroke and a bending limit.

    Theta holds the heights of the bumps. The stroke is a simple bound, and the bending constraint
    bounds the second differences of z.
    """
    actuators = 200
    positions = np.linspace(0, 1, 600)[:, None]
    distances = 100 * (positions - (np.arange(actuators) + 0.5) / actuators)
    responses = np.exp(-np.square(distances)) * np.cos(distances)
    bumps = 3 * np.exp(-np.square((positions - np.linspace(0.1, 0.9, 6)) / 0.08))

    A = np.vstack([responses, 0.3 * np.eye(actuators)])
    F = np.pad(bumps, [(0, actuators), (0, 0)])
    bending = _differences(actuators, 2)
    flattening = _linear_family(A, F, G=np.vstack([bending, -bending]), g=0.02, z_min=-1, z_max=1)
    return flattening, rng.normal(size=(count, 6))


@family
def chain(rng: np.random.Generator, count: int) -> FamilyAndThetas:
    """Made up: MPC of six masses and three forces over 50 steps, condensed. Theta is the state."""
    nx = 12
    nu = 3
    horizon = 50
    size = nu * horizon

    # The continuous-time [A, B] of positions and velocities, discretized with a step of 1/4.
    identity = np.eye(6)
    springs = scipy.linalg.toeplitz([-2, 1, 0, 0, 0, 0])
    continuous = np.block(
        [
            [np.zeros((6, 6)), identity, np.zeros((6, nu))],
            [springs, -0.02 * identity, identity[:, ::2]],
        ]
    )
    discrete = scipy.linalg.expm(np.pad(continuous, [(0, nu), (0, 0)]) / 4)[:nx]

    # Standard condensing: each state is a linear map of the initial state and all inputs.
    states = [np.eye(nx, nx + size)]
    for k in range(horizon):
        input_k = np.eye(nu, nx + size, nx + nu * k)
        states.append(discrete @ np.vstack([states[-1], input_k]))
    weighted_inputs = 0.3 * np.eye(size, nx + size, nx)
    free_response, forced_response = np.hsplit(np.vstack([*states[1:], weighted_inputs]), [nx])

    condensed = _linear_family(forced_response, -free_response, z_min=-0.5, z_max=0.5)
    return condensed, rng.uniform(-1, 1, (count, nx))


@family
def terrain(
    rng: np.random.Generator, count: int
) -> tuple[pcls.Family, FloatArray, InteriorPointFunction]:
    """Measured: fly low over the elevation map of the Jacksboro fault, which matplotlib ships.

    Theta is the elevation, in metres, at 100 points of a straight leg. The aircraft stays at least
    30 m above it, with bounds on the first and second differences of its altitude. The legs are
    sorted across the map, so the test instances cover new ground.
    """
    size = 100
    elevation = np.load(_matplotlib_sample("jacksboro_fault_dem.npz"))["elevation"].astype(float)
    map_rows = np.sort(rng.integers(len(elevation), size=count))
    starts = rng.integers(elevation.shape[1] - size + 1, size=count)
    legs = elevation[map_rows[:, None], starts[:, None] + np.arange(size)]

    A = np.vstack([np.eye(size), 3 * _differences(size, 2)])
    problem = pcls.CLSProblem(A, np.zeros(len(A)), z_min=30, **_difference_bounds(size, 15, 3))

    def level_flight(thetas: FloatArray) -> FloatArray:
        """Return a strictly feasible point: a constant altitude, 60 m above the highest ground."""
        return np.repeat(thetas.max(axis=1, keepdims=True) + 60, size, axis=1)

    return pcls.Family(problem, b=np.eye(len(A), size), z_min=1), legs, level_flight


@family
def membrane(_: np.random.Generator, count: int) -> FamilyAndThetas:
    """Measured: smooth the recording of a membrane's potential that matplotlib ships.

    Theta is a window of 80 samples, and the fit has bounds on its first and second differences. The
    windows advance in time, so the test instances come from a later part of the recording.
    """
    size = 80
    recording = np.fromfile(_matplotlib_sample("membrane.dat"), "<f4").astype(float)
    starts = np.linspace(0, len(recording) - size, count).astype(int)
    windows = recording[starts[:, None] + np.arange(size)]

    constraints = _difference_bounds(size, 0.03, 0.005)
    return _linear_family(np.eye(size), np.eye(size), **constraints), windows
