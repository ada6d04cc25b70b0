from functools import partial

import pytest

from pcls_bench.adapters import hpipm
from pcls_bench.measure import timing
from pcls_bench.studies.beyond import scaling

SIZES = [(5, 3, 40), (5, 3, 100), (5, 3, 200), (5, 3, 400), (12, 4, 50)]


@pytest.mark.parametrize("method", ["hpipm", "standard", "qr_sweep"])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_basis_offset_and_hessian(timed, benchmark, rng, size, method):
    problem = scaling.varying_problem(rng, *size)
    probe = rng.normal(size=size[1] * size[2])
    if method != "hpipm":
        work = partial(scaling.condense_fully, problem, method)
        error = scaling.residual(problem, method, work(), probe)
    elif hpipm.version() is None:
        pytest.skip("HPIPM is missing: install the extra 'hpipm'")
    else:
        peer, error = scaling.checked_hpipm_condenser(problem, probe)
        work = peer.condense
    assert error < 1e-12
    timed("condensing, ({}, {}), T = {}".format(*size), work)
    benchmark.extra_info["peak_bytes"] = scaling.peak_bytes(work)


@pytest.mark.skipif(hpipm.version() is None, reason="HPIPM is missing")
@pytest.mark.parametrize("size", [(5, 3, 10), (5, 3, 40), (5, 3, 200), (12, 4, 50)], ids=str)
@pytest.mark.parametrize("method", ["standard", "qr_sweep"])
def test_against_hpipm(ratio, full, rng, size, method):
    problem = scaling.varying_problem(rng, *size)
    probe = rng.normal(size=size[1] * size[2])
    work = {"ours": partial(scaling.condense_fully, problem, method)}
    work["hpipm"] = scaling.checked_hpipm_condenser(problem, probe)[0].condense
    error = scaling.residual(problem, method, work["ours"](), probe)
    assert error < 1e-12
    times = timing.shortest(work, 0.5 if full else 1e-4)
    ratio(f"{method} / HPIPM, {size}", *times.values(), f"error {error:.0e}")
