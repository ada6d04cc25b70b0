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
@given(seeds, sizes, st.booleans(), st.sampled_from(["all", "hold", "zero"]))
def test_every_method_gives_the_optimum_of_the_kkt_system(method, seed, size, varying, tail):
    rng = np.random.default_rng(seed)
    moves = {} if tail == "all" else {"control_horizon": -(-size[2] // 2), "input_tail": tail}
    increments = {"R_delta": 0.5, "u_prev": np.ones(size[1])} if seed % 2 else {}
    problem = random_mpc(rng, *size, varying=varying, u_max=1, x_min=-2, **moves, **increments)
    c = pcls.condense(problem, method)
    form = problem.to_cls()
    assert c.basis.shape[1] == problem.control_horizon * problem.nu
    assert_allclose(c.A, form.A @ c.basis, atol=1e-11)
    assert_allclose(c.G, form.G @ c.basis, atol=1e-11)
    assert_allclose(c.g, form.g - form.G @ c.offset, atol=1e-11)
    assert_allclose(c.hessian, c.A.T @ c.A, atol=1e-9)
    z = c.basis @ np.linalg.lstsq(c.A, c.b)[0] + c.offset
    assert_allclose(z, kkt_solution(form.A, form.b, form.C, form.e), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_float32_stays_float32(rng, method):
    problem = random_mpc(rng, u_max=1, control_horizon=4)
    for p in (problem, problem.replace(control_horizon=None)):
        single = pcls.condense(p, method, np.float32)
        double = pcls.condense(p, method)
        for name in ("basis", "offset", "A", "b", "G", "g", "hessian"):
            assert getattr(single, name).dtype == np.float32
            assert_allclose(getattr(single, name), getattr(double, name), atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize("method", ORTHONORMAL)
@given(seeds, sizes)
def test_qr_methods_give_an_orthonormal_basis_and_the_least_offset(method, seed, size):
    problem = random_mpc(np.random.default_rng(seed), *size, radius=1.3)
    c = pcls.condense(problem, method)
    (C, e) = dynamics(problem)
    assert np.abs(C @ c.basis).max() < 1e-12
    assert np.abs(c.basis.T @ c.basis - np.eye(c.basis.shape[1])).max() < 1e-12
    assert_allclose(c.offset, np.linalg.pinv(C) @ e, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_can_be_sent_to_another_process(rng, method):
    c = pcls.condense(random_mpc(rng, R_delta=0.5), method)
    assert_allclose(pickle.loads(pickle.dumps(c)).hessian, c.A.T @ c.A, atol=1e-9)


def test_standard_variables_are_the_inputs(rng):
    c = pcls.condense(random_mpc(rng), "standard")
    s = rng.normal(size=12)
    assert_allclose((c.basis @ s + c.offset).reshape(6, 6)[:, :2].ravel(), s)


def test_exact_lq_gains_make_the_hessian_block_diagonal(rng):
    hessian = pcls.condense(random_mpc(rng, radius=1.25), "lq").hessian
    assert np.abs(hessian * (1 - np.kron(np.eye(6), np.ones((2, 2))))).max() < 1e-10


@pytest.mark.parametrize("weights", [{"R": 0}, {"R": 0, "Q": [1, 0, 0, 0]}, {"R": 0, "Q": 0}])
def test_lq_copes_with_singular_weights(rng, weights):
    problem = random_mpc(rng, **weights)
    c = pcls.condense(problem, "lq")
    (C, e) = dynamics(problem)
    assert np.abs(C @ c.basis).max() < 1e-9
    assert_allclose(C @ c.offset, e, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_redundant_equalities_are_accepted_and_inconsistent_ones_are_not(rng, dtype):
    C = rng.normal(size=(3, 6))
    z = rng.normal(size=6)
    more = np.vstack([rng.normal(size=(5, 3)) @ C, 1e-9 * C[:1], np.zeros((1, 6))])
    c = pcls.condense(pcls.CLSProblem(np.eye(6), z, C=more, e=more @ z), "qr", dtype)
    assert c.basis.shape == (6, 3)
    assert_allclose(c.offset, np.linalg.pinv(C) @ C @ z, atol=1e-4)
    wrong = pcls.CLSProblem(np.eye(6), z, C=more, e=more @ z + 0.1 * np.eye(7)[1])
    with pytest.raises(pcls.InfeasibleError, match="infeasible"):
        pcls.condense(wrong, "qr", dtype)
    assert pcls.solve(wrong, dtype=dtype).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
def test_kept_variables_follow_the_papers_formula(rng, method):
    problem = random_mpc(rng)
    c = pcls.condense(problem, method, keep=[0, 1])
    (C, e) = dynamics(problem)
    Q, R = scipy.linalg.qr(C[:, 2:].T)
    solve = Q[:, : len(C)] @ np.linalg.inv(R[: len(C)].T)
    assert_allclose(c.basis[:2], np.eye(2, 12))
    assert_allclose(c.basis[2:, :2], -solve @ C[:, :2], atol=1e-10)
    assert_allclose(c.offset, [0, 0, *(solve @ e)], atol=1e-10)
    free = c.basis[2:, 2:]
    reference = Q[:, len(C) :]
    assert_allclose(free @ free.T, reference @ reference.T, atol=1e-10)


def test_variables_that_the_equalities_fix_cannot_be_kept():
    problem = pcls.CLSProblem(np.eye(3), np.ones(3), C=[[1, 0, 0]], e=[1])
    assert_allclose(pcls.condense(problem, keep=[2]).basis, [[0, 0], [0, 1], [1, 0]])
    with pytest.raises(ValueError, match="the equalities fix"):
        pcls.condense(problem, keep=[0])
    with pytest.raises(ValueError, match="indices below 3"):
        pcls.condense(problem, keep=[3])


@pytest.mark.parametrize(
    ("method", "options"), [*((m, {}) for m in ORTHONORMAL), (None, {"keep": [0]})]
)
@pytest.mark.parametrize("moves", [None, 3])
def test_the_basis_varies_continuously_with_the_model(rng, method, options, moves):
    """Along this path every entry of A and B changes sign, where a library QR flips columns."""
    start = random_mpc(rng, 3, 2, 5, control_horizon=moves)
    B = rng.normal(size=start.B.shape)
    path = [
        start.replace(A=t * start.A, B=t * start.B + (1 - t * t) * B)
        for t in np.linspace(-1, 1, 300)
    ]
    bases = np.array([pcls.condense(problem, method, **options).basis for problem in path])
    assert np.abs(np.diff(bases, axis=0)).max() < 0.15


def test_wrong_arguments_say_what_is_valid(rng):
    with pytest.raises(ValueError, match="no method 'qrmpc'. Choose standard, lq, qr"):
        pcls.condense(random_mpc(rng), "qrmpc")
    with pytest.raises(ValueError, match="dtype must be"):
        pcls.condense(random_mpc(rng), "qr", int)
    with pytest.raises(ValueError, match="needs an MPCProblem"):
        pcls.condense(random_mpc(rng).to_cls(), "standard")


AWKWARD = {
    "singular A": lambda rng: {"A": rng.normal(size=(4, 2)) @ rng.normal(size=(2, 4))},
    "zero A": lambda rng: {"A": np.zeros((4, 4))},
    "rank-one B": lambda rng: {"B": np.outer(rng.normal(size=4), [1, 1])},
    "zero B": lambda rng: {"B": np.zeros((4, 2))},
    "more inputs than states": lambda rng: {"nu": 7},
    "an unstable mode out of reach": lambda rng: {
        "A": np.diag([1.2, 0.5, 1, 2]),
        "B": np.eye(4, 2, -2),
    },
    "many states": lambda rng: {"nx": 19, "nu": 17},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_sweep_matches_qr_mpc_on_awkward_models(rng, name):
    problem = random_mpc(rng, horizon=12, u_min=-0.3, **AWKWARD[name](rng))
    sweep = pcls.condense(problem)
    reference = pcls.condense(problem, "qr_mpc")
    assert_allclose(np.abs(sweep.basis), np.abs(reference.basis), atol=1e-11)
    assert_allclose(sweep.offset, reference.offset, atol=1e-10)
    assert_allclose(np.linalg.eigvalsh(sweep.hessian)[::-1], scipy.linalg.svdvals(reference.A) ** 2)
    assert np.array_equal(sweep.hessian, sweep.hessian.T)
    assert_allclose(pcls.solve(problem).z, pcls.solve(problem, "qr_mpc").z, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_the_sweep_holds_over_a_thousand_unstable_steps(rng, varying, dtype, tolerance):
    problem = random_mpc(rng, 5, 3, 1000, radius=1.25, varying=varying)
    c = pcls.condense(problem, "qr_sweep", dtype)
    form = problem.stacked
    some = c.basis[:, ::7].astype(float)
    assert np.abs(form.C @ c.basis).max() < tolerance
    assert np.abs(form.C @ c.offset - form.e).max() < tolerance
    assert np.abs(some.T @ c.basis - np.eye(3000)[::7]).max() < tolerance
    assert np.abs(c.offset @ c.basis).max() < tolerance
    assert np.abs((form.A @ some).T @ c.A - c.hessian[::7]).max() < 20 * tolerance
