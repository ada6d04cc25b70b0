"""The condensing methods, against the KKT system, the paper's formulas and each other."""

import math
import pickle

import numpy as np
import pytest
import scipy.linalg
from helpers import METHODS, ORTHONORMAL, dynamics, kkt_solution, random_mpc, seeds, sizes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcls


@pytest.mark.parametrize("method", METHODS)
@given(seeds, sizes, st.booleans(), st.sampled_from([None, "hold", "zero"]))
def test_every_method_gives_the_optimum_of_the_kkt_system(method, seed, size, varying, input_tail):
    _, nu, horizon = size
    options = {"u_max": 1, "x_min": -2}
    if input_tail is not None:
        options |= {"control_horizon": math.ceil(horizon / 2), "input_tail": input_tail}
    if seed % 2:
        options |= {"R_delta": 0.5, "u_prev": np.ones(nu)}
    problem = random_mpc(np.random.default_rng(seed), *size, varying=varying, **options)

    condensed = pcls.condense(problem, method)
    full = problem.to_cls()
    assert condensed.basis.shape[1] == problem.control_horizon * problem.nu
    assert_allclose(condensed.A, full.A @ condensed.basis, atol=1e-11)
    assert_allclose(condensed.G, full.G @ condensed.basis, atol=1e-11)
    assert_allclose(condensed.g, full.g - full.G @ condensed.offset, atol=1e-11)
    assert_allclose(condensed.hessian, condensed.A.T @ condensed.A, atol=1e-9)

    s = np.linalg.lstsq(condensed.A, condensed.b)[0]
    z = condensed.basis @ s + condensed.offset
    assert_allclose(z, kkt_solution(full.A, full.b, full.C, full.e), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("control_horizon", [4, None])
def test_condensing_in_float32_returns_float32_arrays(rng, method, control_horizon):
    problem = random_mpc(rng, u_max=1, control_horizon=control_horizon)
    single = pcls.condense(problem, method, np.float32)
    double = pcls.condense(problem, method)
    for name in ("basis", "offset", "A", "b", "G", "g", "hessian"):
        assert getattr(single, name).dtype == np.float32
        assert_allclose(getattr(single, name), getattr(double, name), atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize("method", ORTHONORMAL)
@given(seeds, sizes)
def test_qr_methods_give_an_orthonormal_basis_and_the_minimum_norm_offset(method, seed, size):
    """The offset is that of the paper's Proposition II.1."""
    problem = random_mpc(np.random.default_rng(seed), *size, radius=1.3)
    C, e = dynamics(problem)
    condensed = pcls.condense(problem, method)
    basis = condensed.basis
    assert np.abs(C @ basis).max() < 1e-12
    assert np.abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-12
    assert_allclose(condensed.offset, np.linalg.pinv(C) @ e, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_condensed_problem_can_be_pickled(rng, method):
    condensed = pcls.condense(random_mpc(rng, R_delta=0.5), method)
    restored = pickle.loads(pickle.dumps(condensed))
    assert_allclose(restored.hessian, condensed.A.T @ condensed.A, atol=1e-9)


def test_the_variables_of_standard_condensing_are_the_inputs(rng):
    problem = random_mpc(rng)
    condensed = pcls.condense(problem, "standard")
    s = rng.normal(size=problem.horizon * problem.nu)
    z = condensed.basis @ s + condensed.offset
    inputs = z.reshape(problem.horizon, -1)[:, : problem.nu]
    assert_allclose(inputs.ravel(), s)


def test_exact_lq_gains_make_the_hessian_block_diagonal(rng):
    problem = random_mpc(rng, radius=1.25)
    hessian = pcls.condense(problem, "lq").hessian
    diagonal_blocks = np.kron(np.eye(problem.horizon), np.ones((problem.nu, problem.nu)))
    assert np.abs(hessian[diagonal_blocks == 0]).max() < 1e-10


@pytest.mark.parametrize("weights", [{"R": 0}, {"R": 0, "Q": [1, 0, 0, 0]}, {"R": 0, "Q": 0}])
def test_lq_condensing_accepts_singular_weights(rng, weights):
    problem = random_mpc(rng, **weights)
    C, e = dynamics(problem)
    condensed = pcls.condense(problem, "lq")
    assert np.abs(C @ condensed.basis).max() < 1e-9
    assert_allclose(C @ condensed.offset, e, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_redundant_equalities_are_accepted_and_inconsistent_ones_are_not(rng, dtype):
    independent = rng.normal(size=(3, 6))
    z = rng.normal(size=6)
    combinations = rng.normal(size=(5, 3)) @ independent
    C = np.vstack([combinations, 1e-9 * independent[:1], np.zeros((1, 6))])

    condensed = pcls.condense(pcls.CLSProblem(np.eye(6), z, C=C, e=C @ z), "qr", dtype)
    assert condensed.basis.shape == (6, 3)
    assert_allclose(condensed.offset, np.linalg.pinv(independent) @ independent @ z, atol=1e-4)

    inconsistent = pcls.CLSProblem(np.eye(6), z, C=C, e=C @ z + 0.1 * np.eye(7)[1])
    with pytest.raises(pcls.InfeasibleError, match="infeasible"):
        pcls.condense(inconsistent, "qr", dtype)
    assert pcls.solve(inconsistent, dtype=dtype).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
def test_kept_variables_follow_the_formulas_of_section_iv_a(rng, method):
    problem = random_mpc(rng)
    condensed = pcls.condense(problem, method, keep=[0, 1])

    C, e = dynamics(problem)
    C1 = C[:, :2]
    C2 = C[:, 2:]
    Q, R = scipy.linalg.qr(C2.T)
    Q1 = Q[:, : len(C)]
    Q2 = Q[:, len(C) :]
    pseudoinverse = Q1 @ np.linalg.inv(R[: len(C)].T)

    assert_allclose(condensed.basis[:2], np.eye(2, 12))
    assert_allclose(condensed.basis[2:, :2], -pseudoinverse @ C1, atol=1e-10)
    assert_allclose(condensed.offset, [0, 0, *(pseudoinverse @ e)], atol=1e-10)
    # An orthonormal basis is not unique, so compare the projectors.
    s2_columns = condensed.basis[2:, 2:]
    assert_allclose(s2_columns @ s2_columns.T, Q2 @ Q2.T, atol=1e-10)


def test_variables_that_the_equalities_fix_cannot_be_kept():
    problem = pcls.CLSProblem(np.eye(3), np.ones(3), C=[[1, 0, 0]], e=[1])
    assert_allclose(pcls.condense(problem, keep=[2]).basis, [[0, 0], [0, 1], [1, 0]])
    with pytest.raises(ValueError, match="the equalities fix"):
        pcls.condense(problem, keep=[0])
    with pytest.raises(ValueError, match="indices below 3"):
        pcls.condense(problem, keep=[3])


@pytest.mark.parametrize(
    ("method", "keep"), [*((method, None) for method in ORTHONORMAL), (None, [0])]
)
@pytest.mark.parametrize("control_horizon", [None, 3])
def test_the_basis_varies_continuously_with_the_model(rng, method, keep, control_horizon):
    """Along this path every entry of A and B changes sign, where a library QR flips columns."""
    end = random_mpc(rng, 3, 2, 5, control_horizon=control_horizon)
    midpoint_B = rng.normal(size=end.B.shape)
    bases = []
    for t in np.linspace(-1, 1, 300):
        problem = end.replace(A=t * end.A, B=t * end.B + (1 - t * t) * midpoint_B)
        bases.append(pcls.condense(problem, method, keep=keep).basis)
    assert np.abs(np.diff(bases, axis=0)).max() < 0.15


def test_errors_for_invalid_arguments_list_the_valid_choices(rng):
    with pytest.raises(ValueError, match="no method 'qrmpc'. Choose standard, lq, qr"):
        pcls.condense(random_mpc(rng), "qrmpc")
    with pytest.raises(ValueError, match="dtype must be"):
        pcls.condense(random_mpc(rng), "qr", int)
    with pytest.raises(ValueError, match="needs an MPCProblem"):
        pcls.condense(random_mpc(rng).to_cls(), "standard")


DEGENERATE_MODELS = {
    "singular A": lambda rng: {"A": rng.normal(size=(4, 2)) @ rng.normal(size=(2, 4))},
    "zero A": lambda rng: {"A": np.zeros((4, 4))},
    "rank-one B": lambda rng: {"B": np.outer(rng.normal(size=4), [1, 1])},
    "zero B": lambda rng: {"B": np.zeros((4, 2))},
    "more inputs than states": lambda rng: {"nu": 7},
    "an uncontrollable unstable mode": lambda rng: {
        "A": np.diag([1.2, 0.5, 1, 2]),
        "B": np.eye(4, 2, -2),
    },
    "more states than SIMD lanes": lambda rng: {"nx": 19, "nu": 17},
}


@pytest.mark.parametrize("name", DEGENERATE_MODELS)
def test_qr_sweep_matches_qr_mpc_on_degenerate_models(rng, name):
    problem = random_mpc(rng, horizon=12, u_min=-0.3, **DEGENERATE_MODELS[name](rng))
    sweep = pcls.condense(problem)
    reference = pcls.condense(problem, "qr_mpc")
    assert_allclose(np.abs(sweep.basis), np.abs(reference.basis), atol=1e-11)
    assert_allclose(sweep.offset, reference.offset, atol=1e-10)

    eigenvalues = np.linalg.eigvalsh(sweep.hessian)[::-1]
    assert_allclose(eigenvalues, scipy.linalg.svdvals(reference.A) ** 2)
    assert np.array_equal(sweep.hessian, sweep.hessian.T)
    assert_allclose(pcls.solve(problem).z, pcls.solve(problem, "qr_mpc").z, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_qr_sweep_stays_accurate_over_a_thousand_unstable_steps(rng, varying, dtype, tolerance):
    problem = random_mpc(rng, 5, 3, 1000, radius=1.25, varying=varying)
    condensed = pcls.condense(problem, "qr_sweep", dtype)
    full = problem.stacked
    assert np.abs(full.C @ condensed.basis).max() < tolerance
    assert np.abs(full.C @ condensed.offset - full.e).max() < tolerance
    assert np.abs(condensed.offset @ condensed.basis).max() < tolerance

    # To save time, the large products are checked for every seventh column only.
    columns = condensed.basis[:, ::7].astype(float)
    assert np.abs(columns.T @ condensed.basis - np.eye(3000)[::7]).max() < tolerance
    assert (
        np.abs((full.A @ columns).T @ condensed.A - condensed.hessian[::7]).max() < 20 * tolerance
    )
