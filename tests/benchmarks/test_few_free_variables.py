"""Whole calls with their set-up, on one thread, against a loop over SciPy's `nnls`."""

from functools import partial

import numpy as np
import pytest
import scipy.optimize
from least_squares_problems import decay_dictionary, spectral_library

import pcls
from pcls_bench.measure import timing

SUM_WEIGHT = 1e4
"""`nnls` takes a sum to one as a row with this weight."""


def by_pcls(A, Y, **constraints):
    problem = pcls.CLSProblem(A, np.zeros(len(A)), z_min=0, **constraints)
    return pcls.Family(problem, b=1).solve(Y, threads=1).z


def by_nnls(A, Y):
    return np.array([scipy.optimize.nnls(A, y, maxiter=10_000)[0] for y in Y])


def compare(ratio, full, label, A, Y, work):
    (ours, z), (theirs, expected) = timing.interleaved(work, 5 if full else 1).values()
    residuals = [np.linalg.norm(each @ A.T - Y, axis=1) for each in (z, expected)]
    difference = (np.abs(np.subtract(*residuals)) / np.linalg.norm(Y, axis=1)).max()
    assert difference < 1e-10
    ratio(f"nnls / pcls, {label}", theirs, ours, f"residuals differ by {difference:.0e} of |b|")


@pytest.mark.parametrize("constraint", ["z >= 0", "a sum to one", "an inactive upper bound"])
@pytest.mark.parametrize("size", [100, 400])
def test_spectral_library(ratio, full, size, constraint):
    A, Y = spectral_library(150, size, 500 if full else 3)
    work = {"pcls": partial(by_pcls, A, Y), "nnls": partial(by_nnls, A, Y)}
    if constraint == "a sum to one":
        work["pcls"] = partial(by_pcls, A, Y, C=np.ones((1, size)), e=1)
        weighted = [np.pad(A, [(0, 1), (0, 0)], constant_values=SUM_WEIGHT)]
        weighted.append(np.pad(Y, [(0, 0), (0, 1)], constant_values=SUM_WEIGHT))
        work["nnls"] = partial(by_nnls, *weighted)
    elif constraint == "an inactive upper bound":
        work["pcls"] = partial(by_pcls, A, Y, z_max=10)
    compare(ratio, full, f"{size} spectra, {constraint}", A, Y, work)


@pytest.mark.parametrize("tikhonov", [0, 1e-4])
@pytest.mark.parametrize("size", [40, 120])
def test_decay_dictionary(ratio, full, size, tikhonov):
    A, Y = decay_dictionary(size, tikhonov, 2000 if full else 3)
    work = {"pcls": partial(by_pcls, A, Y), "nnls": partial(by_nnls, A, Y)}
    compare(ratio, full, f"{size} decays, Tikhonov {tikhonov:g}", A, Y, work)
