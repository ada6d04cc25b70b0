"""The simple bounds of a `CLSProblem`, its sparse matrices and its size."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import seeds
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls.solvers.dispatch import SOLVERS


@given(seeds)
def test_bounds_and_rows_with_one_entry_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 5))
    b = 4 * rng.normal(size=9)
    G = np.eye(5)[[0, 0, 0, 1, 2]] * [[2], [3], [4], [-5], [1]]
    lower = [-1, None, -np.inf, 0, 0.25]
    upper = [1, 1, None, None, 0.25]
    problem = pcls.CLSProblem(A, b, G=G, g=[1, 3, 2, 1, np.inf], z_min=lower, z_max=upper)

    # These are the tightest bounds of the first four variables. The last is fixed at 0.25.
    box = ([-1, -0.2, -np.inf, 0], [0.5, 1, np.inf, np.inf])
    expected = scipy.optimize.lsq_linear(A[:, :4], b - 0.25 * A[:, 4], box, "bvls")
    for options in ({}, {"method": "qr"}, {"solver": "piqp"}):
        solution = pcls.solve(problem, **options)
        assert_allclose(solution.z, [*expected.x, 0.25], atol=1e-7)
        gradient = (A @ solution.z - b) @ A
        assert_allclose(solution.multipliers @ problem.stacked.G, -gradient, atol=1e-6)

    # The default solver meets active bounds exactly.
    is_active = expected.active_mask != 0
    active_bounds = np.where(expected.active_mask < 0, *box)[is_active]
    assert (pcls.solve(problem).z[:4][is_active] == active_bounds).all()


@pytest.mark.parametrize("solver", ["osqp", "piqp"])
def test_conversions_of_the_matrix_form_keep_its_bounds_and_slacks(solver):
    G = np.vstack([2 * np.eye(4)[0], np.ones(4), np.eye(4)[1]])
    slacks = pcls.Slacks([[0, 0], [1, 0], [0, 1]], [2, 3])
    problem = pcls.CLSProblem(
        np.eye(4), [3, 2, 1, -4], G=G, g=[1, -1, 0], slacks=slacks, z_min=-0.5
    )
    expected = pcls.solve(problem)

    boxed, _ = problem.boxed
    assert len(boxed.g) == 2  # Only the hard row with one entry has become a bound.
    for form in (boxed, boxed.boxed[0], boxed.with_bounds_as_rows()):
        result = SOLVERS[solver](form.with_slack_variables())
        assert_allclose(result.point, [*expected.z, *expected.slack], atol=1e-7)


def test_a_scalar_stands_for_all_entries_and_replace_keeps_the_rest():
    problem = pcls.CLSProblem(np.eye(3), [1, -2, 3], G=np.eye(3)[:2], g=0.5, z_min=0)
    assert pcls.solve(problem).z.tolist() == [0.5, 0, 3]
    assert pcls.solve(problem.replace(b=[-1, 2, 3], z_max=2)).z.tolist() == [0, 0.5, 2]
    assert pcls.solve(problem.replace(A=np.eye(3, 2), G=None, g=None)).z.tolist() == [1, 0]
    assert problem.z_min.tolist() == [0, 0, 0]
    assert problem.g.tolist() == [0.5, 0.5]


def test_crossed_bounds_are_named():
    problem = pcls.CLSProblem(np.eye(2), [1, 1], G=[0, 2], g=1, z_min=[0, 1])
    assert "rows 0 of G z <= g and z_min[1]" in pcls.solve(problem).message
    with pytest.raises(ValueError, match=r"z_min\[1\] = 1 is above z_max\[1\] = 0"):
        problem.replace(z_max=0)

    # These cross only by rounding: in floating point, 0.3 / 3 < 0.1.
    touching = pcls.CLSProblem([[1]], [1], G=[[3], [-1]], g=[0.3, -0.1])
    assert pcls.solve(touching).z == pytest.approx([0.1])


def test_a_reduction_meets_bounds_and_takes_the_shortcut_when_they_are_inactive():
    problem = pcls.CLSProblem(np.eye(3), [1, 2, 3], z_max=2)
    samples = pcls.Samples(np.zeros((1, 1)), np.zeros((1, 3)))
    reduction = pcls.Reduction.from_bases(samples, [[[1], [2], [4]]])
    assert_allclose(reduction.solve(problem, [0]).z, [0.5, 1, 2])
    assert reduction.solve(problem.replace(z_max=3), [0]).cluster is None


def test_a_wide_problem_is_refused_before_it_takes_the_memory(rng):
    problem = pcls.CLSProblem(rng.normal(size=(5, 30_000)), np.ones(5))
    for call in (pcls.solve, pcls.condense):
        with pytest.raises(ValueError, match=r"would take about \d+ GB"):
            call(problem)
    assert pcls.solve(problem.replace(z_min=0)).cost < 1e-20


def test_sparse_matrices_are_checked_and_read_as_dense_ones():
    A = scipy.sparse.lil_array(np.eye(300))
    assert (np.eye(300) == pcls.CLSProblem(A, np.ones(300)).A).all()
    A[7, 9] = np.nan
    with pytest.raises(ValueError, match=r"A\[7, 9\] is NaN"):
        pcls.CLSProblem(A, np.ones(300))
