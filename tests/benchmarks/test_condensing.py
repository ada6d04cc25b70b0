from functools import partial

import pytest

from pcls_bench import hpipm
from pcls_bench.studies import scaling

SIZES = [(5, 3, 40), (5, 3, 100), (5, 3, 200), (5, 3, 400), (12, 4, 50)]


@pytest.mark.parametrize("method", ["hpipm", "standard", "qr_sweep"])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_basis_offset_and_hessian(timed, benchmark, rng, size, method):
    problem = scaling.varying_problem(rng, *size)
    if method != "hpipm":
        work = partial(scaling.condense_fully, problem, method)
    elif hpipm.version() is None:
        pytest.skip("HPIPM is missing: install the extra 'hpipm'")
    else:
        work = hpipm.Condenser(problem).condense
    result = timed("condensing, ({}, {}), T = {}".format(*size), work)
    benchmark.extra_info["peak_bytes"] = scaling.peak_bytes(work)
    # For HPIPM this compares its Hessian with the one that our basis gives.
    assert scaling.residual(problem, method, result, rng.normal(size=size[1] * size[2])) < 1e-12
