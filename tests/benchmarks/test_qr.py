import numpy as np
import pytest
from helpers import dynamics, random_mpc

from pcls_bench.measure import timing
from pcls_bench.studies.paper.fig5.qr_timing import factorizations


@pytest.mark.parametrize("method", ["qr_mpc", "givens", "givens_skip", "lapack"])
def test_full_qr(timed, rng, method):
    C, _ = dynamics(random_mpc(rng, 5, 3, 40))
    Q, R = timed("full QR of C', (5, 3), T = 40", factorizations(C, 5, 3)[method])
    assert np.abs(Q @ R - C.T).max() < 1e-12
    assert np.abs(Q.T @ Q - np.eye(len(Q))).max() < 1e-12


@pytest.mark.parametrize("horizon", [10, 20, 30, 40])
def test_against_givens_that_skips_zeros(ratio, full, rng, horizon):
    work = factorizations(dynamics(random_mpc(rng, 5, 3, horizon))[0], 5, 3)
    work = {name: work[name] for name in ("qr_mpc", "givens_skip")}
    error = np.abs(work["qr_mpc"]()[1] - work["givens_skip"]()[1]).max()
    assert error < 1e-12
    times = timing.shortest(work, 0.3 if full else 1e-4)
    ratio(f"qr_mpc / skipping Givens, T = {horizon}", *times.values(), f"R differs by {error:.0e}")
