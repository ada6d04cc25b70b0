"""Backward compatibility: every release must read the files of all earlier format versions.

The files in this folder were written by those earlier releases. Never regenerate them.
"""

from pathlib import Path

import numpy as np
import pytest

import pcls
from pcls_bench.report import differences, run_summary
from pcls_bench.store import parquet

HERE = Path(__file__).parent


@pytest.mark.parametrize("theta", [-1.5, 2.0])
def test_a_reduction_of_version_1_loads_and_solves(theta):
    """The reduction was trained on the optimizers [sign(theta), theta, 0]."""
    optimizer = [np.sign(theta), theta, 0]
    reduction = pcls.Reduction.load(HERE / "reduction_1.npz")
    problem = pcls.CLSProblem(np.eye(3), optimizer)
    assert reduction.keep == (0,)
    assert len(reduction.labels) == 30

    solution = reduction.solve(problem, [theta], shortcut=False)
    np.testing.assert_allclose(solution.z, optimizer, atol=1e-12)


def test_a_reduction_of_version_2_has_its_model_and_ranges():
    """The reduction is for the first input of x[k+1] = 0.5 x[k] + u[k], with x0 from 1 to 3."""
    reduction = pcls.Reduction.load(HERE / "reduction_2.npz")
    assert reduction.model.A == 0.5
    assert reduction.model.B == 1
    assert reduction.model.dt == 0.1
    assert reduction.ranges.tolist() == [[1], [3]]


def test_a_reduction_of_version_3_has_its_input_schedule():
    """The plant is that of version 2, with a horizon of 3 whose last input is held constant."""
    reduction = pcls.Reduction.load(HERE / "reduction_3.npz")
    assert reduction.model.A == 0.5
    assert reduction.model.schedule.tolist() == [0, 0, 1]


def test_a_table_of_version_1_has_its_rows_and_provenance():
    table = parquet.read(HERE / "table_1.parquet")
    record = parquet.provenance(HERE / "table_1.parquet")
    assert table["stability"].to_pylist() == ["stable", "unstable"]
    assert table.column_names == [*record["columns"], "error"]
    assert record["format_version"] == 1
    assert record["settings"] == {"count": 3, "horizons": [5]}


def test_a_summary_of_version_1_can_be_compared_with_the_published_run():
    """The file holds an earlier published run's results for Fig. 3, which are unchanged since."""
    earlier = run_summary.read(HERE / "summary_1.json")
    published = run_summary.read(run_summary.PUBLISHED)
    assert earlier["verdicts"]["qr_beats_lq"]["verdict"] == "not reproduced"
    assert {difference.kind for difference in differences.between(earlier, published)} == {"note"}
