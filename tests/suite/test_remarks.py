"""The paper's remarks that are exact mathematics, and the helpers of the studies on the others."""

import numpy as np
import pytest
import scipy.sparse
from helpers import box_family, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls_bench.studies.paper.remarks import convergence_rates, geometric_scaling, ksvd_convergence


def affine_optimizer(problem, F, active):
    """Return H and h of the optimizer ``H theta + h`` in the critical region of an active set.

    They solve the KKT system of `problem` with the target ``b + F theta``.
    """
    A = problem.A
    G = problem.G[active]
    g = problem.g[active]
    variable_count = A.shape[1]
    parameter_count = F.shape[1]

    kkt_matrix = np.block([[A.T @ A, G.T], [G, np.zeros((len(g), len(g)))]])
    linear_terms = np.vstack([A.T @ F, np.zeros((len(g), parameter_count))])
    constant_term = np.concatenate([A.T @ problem.b, g])
    H = np.linalg.solve(kkt_matrix, linear_terms)[:variable_count]
    h = np.linalg.solve(kkt_matrix, constant_term)[:variable_count]
    return H, h


@settings(max_examples=5)
@given(seeds)
def test_one_basis_for_each_critical_region_reproduces_the_piecewise_affine_optimizer(seed):
    """Remark IV.1. The basis of each region comes from its KKT system, not from samples."""
    rng = np.random.default_rng(seed)
    family = box_family(rng)
    nominal = family(np.zeros(2))
    F = np.transpose([family(unit).b - nominal.b for unit in np.eye(2)])

    # The subspace lies exactly on the active bounds, so rounding could make it infeasible.
    slacks = pcls.Slacks.shared(len(nominal.g), 1e8)

    for theta in 3 * rng.normal(size=(5, 2)):
        exact = pcls.solve(family(theta), solver="osqp")
        active = nominal.G @ exact.z > nominal.g - 1e-7
        H, h = affine_optimizer(nominal, F, active)
        Q, R = np.linalg.qr(H)

        samples = pcls.Samples(theta[None], exact.z[None])
        reduction = pcls.Reduction.from_bases(samples, [Q], h[None])
        z = reduction.solve(family(theta), theta, slacks=slacks, shortcut=False).z

        assert_allclose(z, exact.z, atol=1e-6)
        assert_allclose(Q.T @ (z - h), R @ theta, atol=1e-6)


@pytest.mark.parametrize("method", ["standard", "qr_mpc"])
def test_simple_bounds_are_condensed_by_one_subtraction_each(rng, method):
    """The remark after Theorem V.1: G_r is copied from the basis, and g_r takes n_i flops."""
    bounds = {"u_min": -1, "u_max": 1, "x_min": -1, "x_max": 1}
    A = rng.normal(size=(3, 3))
    B = rng.normal(size=(3, 2))
    problem = pcls.MPCProblem(A, B, horizon=4, x0=[1, 2, 3], Q=1, R=1, **bounds)
    condensed = pcls.condense(problem, method)

    # Each row of G has a single entry, which is +1 or -1.
    G = problem.to_cls().G
    bounded_variables = np.abs(G).argmax(axis=1)
    signs = G.sum(axis=1)

    assert_array_equal(condensed.G, signs[:, None] * condensed.basis[bounded_variables])
    assert_array_equal(condensed.g, 1 - signs * condensed.offset[bounded_variables])


def test_geometric_scaling_undoes_a_scaling_of_rows_and_columns(rng):
    row_factors = 10 ** rng.uniform(-4, 4, (5, 1))
    column_factors = 10 ** rng.uniform(-4, 4, 7)
    signs = rng.choice([-1, 1], (5, 7))
    C = row_factors * signs * column_factors

    scales = geometric_scaling.column_scales(scipy.sparse.coo_array(C))

    # The scales are the reciprocals of the column factors, up to a common factor.
    products = scales * column_factors
    assert_allclose(products, products[0])


def test_conjugate_gradients_take_one_iteration_for_each_distinct_eigenvalue():
    diagonal = np.array([1, 1, 2, 2, 5.0])
    condensed = pcls.condense(pcls.CLSProblem(np.diag(diagonal), np.ones(5)))
    optimizer = 1 / diagonal

    assert convergence_rates.count_cg_iterations(condensed, optimizer, tolerance=1e-9) == 3


def test_the_check_of_a_blockwise_minimum_is_independent_of_the_stopping_rule_of_ksvd(rng):
    samples = rng.normal(size=(60, 4))
    fit = pcls.KSVD(3, 1, 0).fit(samples)
    assert abs(ksvd_convergence.remaining_gain(samples, fit)) < 1e-10

    # No label would change now, so K-SVD would stop. But the subspaces are no longer optimal.
    fit.offsets_ += 0.01 * rng.normal(size=(3, 4))
    fit.labels_ = fit.predict(samples)
    assert ksvd_convergence.remaining_gain(samples, fit) > 1e-4
