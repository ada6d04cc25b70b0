"""Made-up problems whose optimizers have few nonzero entries. Each returns A, and rows for b."""

import numpy as np


def spectral_library(bands, size, pixels):
    """A's columns are noisy variants of four materials, and each pixel is a mixture of the four."""
    rng = np.random.default_rng(0)
    wavelengths = np.linspace(0, 1, bands)[:, None]
    materials = 0.1 + 0.4 * np.exp(-np.square((wavelengths - [0.1, 0.4, 0.6, 0.9]) / 0.3))
    A = materials[:, np.arange(size) % 4] * rng.uniform(0.8, 1.2, size)
    A += 0.002 * rng.normal(size=A.shape).cumsum(axis=0)

    shares = rng.dirichlet([0.5] * 4, pixels)
    return A, shares @ materials.T + 0.005 * rng.normal(size=(pixels, bands))


def decay_dictionary(size, tikhonov, curves):
    """A's columns are exponentials at 56 echo times, and each curve is a noisy sum of two."""
    times = 0.007 * np.arange(1, 57)
    A = np.exp(-times[:, None] / np.geomspace(0.007, 2, size))
    signal = 0.15 * np.exp(-times / 0.015) + 0.85 * np.exp(-times / 0.07)
    Y = signal + 0.003 * np.random.default_rng(0).normal(size=(curves, len(times)))
    if tikhonov:
        return np.vstack([A, tikhonov * np.eye(size)]), np.pad(Y, [(0, 0), (0, size)])
    return A, Y
