import numpy as np
import pytest
from helpers import dynamics, random_mpc

import pcls
from pcls._kernels import givens, qr_mpc
from pcls_bench.measure.flops import formulas
from pcls_bench.measure.flops.counting import counting


def lemma_sum(nx, nu, T):
    """The double sums in the lemma's proof, before any approximation."""
    total = 0
    for j in range(1, T * nx + 1):
        k = (j - 1) // nx
        for i in range(j + 1, j + nu * (k + 1) + 1):
            total += 6 * (nx * min(k + 2, T) - j + 1)
            total += 6 * (j + nu * (k + 1) - (nx + nu) * ((i - j - 1) // nu))
    return total


@pytest.mark.parametrize(
    ("size", "compiled"), [((2, 3, 4), False), ((5, 3, 10), True), ((5, 3, 40), True)]
)
def test_qr_mpc_executes_the_flops_of_the_lemma(rng, size, compiled):
    C, _ = dynamics(random_mpc(rng, *size))
    with counting(qr_mpc, compiled=compiled) as flops:
        Q, R = pcls.qr_mpc(C, *size[:2])
    assert np.abs(Q @ R - C.T).max() < 1e-12
    assert flops["apply_chain"] == lemma_sum(*size)
    if size[2] >= 10:
        assert flops["apply_chain"] == pytest.approx(formulas.qr_mpc(5, 3)(size[2]), rel=0.01)


def test_textbook_givens_rotates_every_entry_and_skipping_does_less(rng):
    C, _ = dynamics(random_mpc(rng, 3, 2, 4))
    (n, m) = C.shape
    counts = {}
    for skip in (False, True):
        with counting(givens, compiled=False) as counts[skip]:
            givens.givens_qr(C.T.copy(), skip)
    assert counts[False]["apply_chain"] == sum(
        6 * (m + n - j + 1) * (m - j) for j in range(1, n + 1)
    )
    assert counts[True]["apply_chain"] < counts[False]["apply_chain"] / 2


def test_signed_swaps_save_flops_and_kernels_are_restored(rng):
    kernel = qr_mpc.factorize
    C, _ = dynamics(random_mpc(rng, 3, 1, 4, A=np.eye(3), B=[1, 0, 0]))
    with counting(qr_mpc, compiled=False) as flops:
        pcls.qr_mpc(C, 3, 1)
    assert flops["apply_chain"] < lemma_sum(3, 1, 4) / 2
    assert qr_mpc.factorize is kernel
