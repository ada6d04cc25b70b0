import numpy as np
import pytest
from helpers import dynamics, random_mpc

from pcls_bench.studies.qr_timing import factorizations


@pytest.mark.parametrize("method", ["qr_mpc", "givens", "givens_skip", "lapack"])
def test_full_qr(timed, rng, method):
    C, _ = dynamics(random_mpc(rng, 5, 3, 40))
    Q, R = timed("full QR of C', (5, 3), T = 40", factorizations(C, 5, 3)[method])
    assert np.abs(Q @ R - C.T).max() < 1e-12
    assert np.abs(Q.T @ Q - np.eye(len(Q))).max() < 1e-12
