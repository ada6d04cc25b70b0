"""Files of each released format version. Every later release must open them: never remake them."""

from pathlib import Path

import numpy as np
import pytest

import pcls
from pcls_bench.report import differences, run_summary
from pcls_bench.store import parquet

HERE = Path(__file__).parent


@pytest.mark.parametrize("theta", [-1.5, 2.0])
def test_a_reduction_of_version_1(theta):
    """It was trained on the optimizers [sign(theta), theta, 0]."""
    optimizer = [np.sign(theta), theta, 0]
    reduction = pcls.Reduction.load(HERE / "reduction_1.npz")
    problem = pcls.CLSProblem(np.eye(3), optimizer)
    assert (reduction.keep, len(reduction.labels)) == ((0,), 30)
    np.testing.assert_allclose(
        reduction.solve(problem, [theta], shortcut=False).z, optimizer, atol=1e-12
    )


def test_a_reduction_of_version_2():
    """It holds the first input of x[k+1] = 0.5 x[k] + u[k], sampled for x0 from 1 to 3."""
    reduction = pcls.Reduction.load(HERE / "reduction_2.npz")
    assert (reduction.model.A, reduction.model.B, reduction.model.dt) == (0.5, 1, 0.1)
    assert reduction.ranges.tolist() == [[1], [3]]


def test_a_reduction_of_version_3():
    """It is the same for a horizon of 3, whose last input is held."""
    reduction = pcls.Reduction.load(HERE / "reduction_3.npz")
    assert (reduction.model.A, reduction.model.schedule.tolist()) == (0.5, [0, 0, 1])


def test_a_table_of_version_1():
    table = parquet.read(HERE / "table_1.parquet")
    record = parquet.provenance(HERE / "table_1.parquet")
    assert table["stability"].to_pylist() == ["stable", "unstable"]
    assert table.column_names == [*record["columns"], "error"]
    assert (record["format_version"], record["settings"]) == (1, {"count": 3, "horizons": [5]})


def test_a_summary_of_version_1():
    """It is the part of an earlier published run that is on Fig. 3, which has not changed since."""
    earlier = run_summary.read(HERE / "summary_1.json")
    published = run_summary.read(run_summary.PUBLISHED)
    assert earlier["verdicts"]["qr_beats_lq"]["verdict"] == "not reproduced"
    assert {difference.kind for difference in differences.between(earlier, published)} == {"note"}
