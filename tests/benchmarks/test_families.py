"""Whole calls of `Family.solve`. The contest compares them with DAQP and OSQP."""

from functools import partial

import numpy as np
import pytest
import scipy.optimize

import pcls
from pcls_bench.adapters import families
from pcls_bench.measure import timing


def spectra(rng, count):
    bands = np.linspace(0, 1, 180)[:, None]
    A = np.exp(-np.square((bands - np.linspace(0, 1, 12)) / 0.15))
    return A, rng.dirichlet(np.full(12, 0.3), count) @ A.T + 0.01 * rng.normal(size=(count, 180))


def unmix(A, pixels, threads=1):
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1)
    return family.solve(pixels, threads=threads).z


def test_unmixing_with_its_set_up_against_scipy(ratio, full, rng):
    A, pixels = spectra(rng, 5000 if full else 50)
    work = {
        "pcls": partial(unmix, A, pixels),
        "scipy": lambda: np.array([scipy.optimize.nnls(A, pixel)[0] for pixel in pixels]),
    }
    (ours, z), (theirs, exact) = timing.interleaved(work, 10 if full else 1).values()
    error = np.abs(z - exact).max()
    assert error < 1e-10
    ratio("5000 pixels / SciPy's nnls", ours, theirs, f"z differs by {error:.0e}")


@pytest.mark.parametrize("name", ["box_20", "digits", "sheet"])
def test_two_threads_and_ten_times_the_instances(ratio, full, only_if, rng, name):
    only_if(full)
    family, thetas = getattr(families, name)(
        rng, {"box_20": 10_000, "digits": 1500, "sheet": 60}[name]
    )
    many = np.tile(thetas, (10, 1))
    work = {
        "few": partial(family.solve, thetas, threads=1),
        "one": partial(family.solve, many, threads=1),
        "two": partial(family.solve, many, threads=2),
    }
    runs = timing.interleaved(work, 5)
    assert np.array_equal(runs["one"][1].z, runs["two"][1].z)
    ratio(f"one thread / two, {name}", runs["one"][0], runs["two"][0])
    ratio(f"ten times the instances, {name}", runs["one"][0], runs["few"][0])
