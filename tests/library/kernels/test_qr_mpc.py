"""QR-MPC (Algorithm 3) and the Givens QR that it is compared with, against LAPACK."""

import numpy as np
import pytest
import scipy.linalg
from helpers import dynamics, random_mpc, seeds, sizes
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls._kernels.givens import givens_qr


def assert_is_qr_factorization(Q, R, M, tolerance=1e-12):
    assert np.abs(Q @ R - M).max() <= tolerance * np.abs(M).max()
    assert np.abs(Q.T @ Q - np.eye(len(Q))).max() <= tolerance
    assert not np.tril(R, -1).any()


@given(seeds, sizes)
def test_qr_mpc_matches_lapack_up_to_signs(seed, size):
    nx, nu, _ = size
    C, _ = dynamics(random_mpc(np.random.default_rng(seed), *size, radius=1.2))
    Q, R = pcls.qr_mpc(C, nx, nu)
    assert_is_qr_factorization(Q, R, C.T)

    lapack_R = scipy.linalg.qr(C.T)[1][: len(C)]
    signs = np.sign(lapack_R.diagonal())
    assert_allclose(R[: len(C)], lapack_R * signs[:, None], atol=1e-11)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 3e-5)])
def test_qr_mpc_is_accurate_at_the_papers_size_and_leaves_c_unchanged(rng, dtype, tolerance):
    C, _ = dynamics(random_mpc(rng, 5, 3, 40, radius=1.25))
    C = C.astype(dtype)
    original = C.copy()
    Q, R = pcls.qr_mpc(C, 5, 3)
    assert Q.dtype == R.dtype == dtype
    assert np.array_equal(C, original)
    assert_is_qr_factorization(Q, R, C.T, tolerance)


@given(seeds, sizes)
def test_qr_mpc_handles_the_signed_swaps_of_a_model_with_zeros(seed, size):
    rng = np.random.default_rng(seed)
    nx, nu, horizon = size
    A = rng.integers(-1, 2, (horizon, nx, nx))
    B = rng.integers(-1, 2, (horizon, nx, nu))
    C, _ = dynamics(random_mpc(rng, *size, A=A, B=B))
    Q, R = pcls.qr_mpc(C.astype(int).tolist(), nx, nu)
    assert_is_qr_factorization(Q, R, C.T)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float64, 1e250), (np.float64, 1e-250), (np.float32, 1e30), (np.float32, 1e-30)],
)
def test_rotations_neither_overflow_nor_underflow(rng, dtype, scale):
    C, _ = dynamics(random_mpc(rng))
    C = (scale * C).astype(dtype)
    Q, R = pcls.qr_mpc(C, 4, 2)
    assert_is_qr_factorization(Q, R, C.T, 300 * np.finfo(dtype).eps)


def test_qr_mpc_rejects_a_matrix_of_the_wrong_shape(rng):
    C, _ = dynamics(random_mpc(rng))
    with pytest.raises(ValueError, match="With nx = 3 and nu = 2"):
        pcls.qr_mpc(C, 3, 2)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [((0, -1), 1, "Row 0 of C"), ((-1, 0), 1, "Row 23"), ((1, 1), np.nan, "NaN")],
)
def test_qr_mpc_rejects_entries_outside_the_band_or_not_finite(rng, position, value, message):
    C, _ = dynamics(random_mpc(rng))
    C[position] = value
    with pytest.raises(ValueError, match=message):
        pcls.qr_mpc(C, 4, 2)


@pytest.mark.parametrize("skip_zeros", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_givens_qr_factorizes_any_tall_matrix(rng, skip_zeros, dtype, tolerance):
    for rows, columns in [(1, 1), (7, 7), (37, 20)]:
        M = rng.normal(size=(rows, columns))
        M[rng.random(M.shape) >= 0.7] = 0
        M = (M + np.eye(rows, columns)).astype(dtype)
        if columns > 1:
            M[:, columns // 2] = 0

        R = M.copy()
        Qt = givens_qr(R, skip_zeros)
        assert_is_qr_factorization(Qt.T, R, M, tolerance)
