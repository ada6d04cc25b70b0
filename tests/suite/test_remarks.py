"""Remarks of the paper that are mathematics, and the tools of the experiments on the others."""

import numpy as np
import pytest
import scipy.sparse
from helpers import box_family, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls_bench.studies.paper.remarks import convergence_rates, geometric_scaling, ksvd_convergence


@settings(max_examples=5)
@given(seeds)
def test_one_basis_for_each_region_reproduces_a_piecewise_affine_solution(seed):
    """Remark IV.1. H and h of each region come from its KKT system, not from samples."""
    rng = np.random.default_rng(seed)
    family = box_family(rng)
    origin = family(np.zeros(2))
    A = origin.A
    F = np.transpose([family(unit).b - origin.b for unit in np.eye(2)])
    for theta in 3 * rng.normal(size=(5, 2)):
        exact = pcls.solve(family(theta), solver="osqp")
        active = origin.G @ exact.z > origin.g - 1e-7
        G = origin.G[active]
        g = origin.g[active]
        kkt = np.block([[A.T @ A, G.T], [G, np.zeros((len(g), len(g)))]])
        right = np.block([[A.T @ F, A.T @ origin.b[:, None]], [np.zeros((len(g), 2)), g[:, None]]])
        H, h = np.hsplit(np.linalg.solve(kkt, right)[: len(exact.z)], [2])
        Q, R = np.linalg.qr(H)
        samples = pcls.Samples(theta[None], exact.z[None])
        reduced = pcls.Reduction.from_bases(samples, [Q], h.T)
        slacks = pcls.Slacks.shared(len(origin.g), 1e8)  # the plane lies on the active bounds
        z = reduced.solve(family(theta), theta, slacks=slacks, shortcut=False).z
        assert_allclose(z, exact.z, atol=1e-6)
        assert_allclose(Q.T @ (z - h[:, 0]), R @ theta, atol=1e-6)


@pytest.mark.parametrize("method", ["standard", "qr_mpc"])
def test_simple_bounds_are_condensed_by_one_subtraction_each(rng, method):
    """The remark after Theorem V.1: G_r is copied from the basis, and g_r takes n_i flops."""
    limits = {"u_min": -1, "u_max": 1, "x_min": -1, "x_max": 1}
    A = rng.normal(size=(3, 3))
    B = rng.normal(size=(3, 2))
    problem = pcls.MPCProblem(A, B, horizon=4, x0=[1, 2, 3], Q=1, R=1, **limits)
    condensed = pcls.condense(problem, method)
    G = problem.to_cls().G
    rows = np.abs(G).argmax(axis=1)
    signs = G.sum(axis=1)
    assert_array_equal(condensed.G, signs[:, None] * condensed.basis[rows])
    assert_array_equal(condensed.g, 1 - signs * condensed.offset[rows])


def test_geometric_scaling_undoes_a_scaling_of_rows_and_columns(rng):
    rows = 10 ** rng.uniform(-4, 4, (5, 1))
    columns = 10 ** rng.uniform(-4, 4, 7)
    C = rows * rng.choice([-1, 1], (5, 7)) * columns
    found = geometric_scaling.column_scales(scipy.sparse.coo_array(C)) * columns
    assert_allclose(found, found[0])


def test_conjugate_gradients_take_one_iteration_for_each_distinct_eigenvalue():
    condensed = pcls.condense(pcls.CLSProblem(np.diag([1, 1, 2, 2, 5.0]), np.ones(5)))
    assert convergence_rates.iterations(condensed, np.array([1, 1, 0.5, 0.5, 0.2]), 1e-9) == 3


def test_the_check_of_a_minimum_does_not_repeat_the_stopping_rule(rng):
    samples = rng.normal(size=(60, 4))
    fit = pcls.KSVD(3, 1, 0).fit(samples)
    assert abs(ksvd_convergence.remaining_gain(samples, fit)) < 1e-10
    fit.offsets_ += 0.01 * rng.normal(size=(3, 4))
    fit.labels_ = fit.predict(samples)  # no label would change, but the subspaces are not the best
    assert ksvd_convergence.remaining_gain(samples, fit) > 1e-4
