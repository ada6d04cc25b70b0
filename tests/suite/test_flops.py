"""The flop counter, against the sums in the proof of the paper's Lemma V.1."""

import numpy as np
import pytest
from helpers import dynamics, random_mpc

import pcls
from pcls._kernels import givens, qr_mpc
from pcls_bench.measure.flops import formulas
from pcls_bench.measure.flops.counting import count_flops


def qr_mpc_flops(nx, nu, horizon):
    """Return chi(R) + chi(Q) from the lemma's proof, before any approximation.

    The indices start at one, as in Algorithm 3. Rotating a pair of entries takes six flops.
    """
    total = 0
    for j in range(1, horizon * nx + 1):
        k = (j - 1) // nx
        r1 = j + nu * (k + 1)
        r2 = nx * min(k + 2, horizon)
        for i in range(j + 1, r1 + 1):
            q1 = 1 + (nx + nu) * ((i - j - 1) // nu)
            total += 6 * (r2 - j + 1)
            total += 6 * (r1 - q1 + 1)
    return total


@pytest.mark.parametrize(
    ("nx", "nu", "horizon", "compiled"), [(2, 3, 4, False), (5, 3, 10, True), (5, 3, 40, True)]
)
def test_qr_mpc_executes_the_flops_of_the_lemma(rng, nx, nu, horizon, compiled):
    C, _ = dynamics(random_mpc(rng, nx, nu, horizon))
    with count_flops(qr_mpc, compiled=compiled) as flops:
        Q, R = pcls.qr_mpc(C, nx, nu)
    assert np.abs(Q @ R - C.T).max() < 1e-12
    assert flops["apply_chain"] == qr_mpc_flops(nx, nu, horizon)
    if horizon >= 10:  # The closed form leaves out terms of order T.
        assert flops["apply_chain"] == pytest.approx(formulas.qr_mpc(nx, nu)(horizon), rel=0.01)


def test_textbook_givens_rotates_every_entry_and_skipping_zeros_saves_flops(rng):
    C, _ = dynamics(random_mpc(rng, 3, 2, 4))
    m, n = C.T.shape
    flops = {}
    for skip_zeros in (False, True):
        with count_flops(givens, compiled=False) as counted:
            givens.givens_qr(C.T.copy(), skip_zeros)
        flops[skip_zeros] = counted["apply_chain"]

    assert flops[False] == sum(6 * (m + n - j + 1) * (m - j) for j in range(1, n + 1))
    assert flops[True] < flops[False] / 2


def test_signed_swaps_save_flops_and_the_kernels_are_restored_after_counting(rng):
    original_kernel = qr_mpc.factorize
    C, _ = dynamics(random_mpc(rng, 3, 1, 4, A=np.eye(3), B=[1, 0, 0]))
    with count_flops(qr_mpc, compiled=False) as flops:
        pcls.qr_mpc(C, 3, 1)
    assert flops["apply_chain"] < qr_mpc_flops(3, 1, 4) / 2
    assert qr_mpc.factorize is original_kernel
