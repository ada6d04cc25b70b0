"""Data frames, images and extrapolation in `Family`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import pcls

ROWS = list("pqrstu")
NAMES = ["one", "two", "three"]


@pytest.fixture
def A(rng):
    return pd.DataFrame(rng.random((6, 3)), ROWS, NAMES)


def nonnegative(A):
    return pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1)


def nnls(A, thetas):
    return np.apply_along_axis(lambda b: scipy.optimize.nnls(A, b)[0], -1, thetas)


def shuffled(table, rng):
    for axis in range(table.ndim):
        table = table.take(rng.permutation(table.shape[axis]), axis=axis)
    return table


def test_the_order_of_labelled_arguments_does_not_matter(A, rng):
    arguments = {
        "b": pd.Series(rng.normal(size=6), ROWS),
        "C": pd.DataFrame(rng.random((2, 3)), ["e0", "e1"], NAMES),
        "e": pd.Series([1.0, 2], ["e0", "e1"]),
        "G": pd.DataFrame(rng.random((2, 3)), ["g0", "g1"], NAMES),
        "g": pd.DataFrame([3.0, 4], ["g0", "g1"]),
        "z_min": pd.Series([-1.0, -2, -3], NAMES),
        "z_max": pd.Series([5, None, 7], NAMES, object),
    }
    plain = pcls.CLSProblem(A.to_numpy(), **{k: v.to_numpy() for k, v in arguments.items()})
    for _ in range(10):
        problem = pcls.CLSProblem(A, **{k: shuffled(v, rng) for k, v in arguments.items()})
        for name in ("b", "z_min", "z_max"):
            assert_array_equal(getattr(problem, name), getattr(plain, name))
        assert_array_equal(problem.C[problem.e.argsort()], plain.C)
        assert_array_equal(problem.G[problem.g.argsort()], plain.G)

    reversed_problem = problem.replace(A=A.iloc[::-1, ::-1])
    assert_array_equal(reversed_problem.b, plain.b[::-1])
    assert_array_equal(reversed_problem.z_min, plain.z_min[::-1])


def test_every_way_in_matches_the_labels_of_theta(A, rng):
    thetas = pd.DataFrame(rng.normal(size=(8, 6)), columns=ROWS)
    expected = nnls(A, thetas)
    given = thetas[ROWS[::-1]]
    family = pickle.loads(pickle.dumps(nonnegative(A))).replace(z_max=100)
    assert_allclose(family.solve(given).z, expected, atol=1e-12)
    assert_allclose(family.solve(given.iloc[0]).z, expected[:1], atol=1e-12)
    assert_allclose(family.solve([given.iloc[0], thetas.iloc[1]]).z, expected[:2], atol=1e-12)
    assert_allclose(family.approximate(given, 500), expected, atol=1e-3)
    assert_array_equal(family(given.iloc[0]).b, thetas.iloc[0])
    for parameters in (given, (row for _, row in given.iterrows())):
        assert_array_equal(pcls.collect_samples(family, parameters, threshold=0).parameters, thetas)


def test_a_labelled_matrix_names_the_parameters(A, rng):
    F = pd.DataFrame(rng.normal(size=(6, 2)), ROWS, ["heat", "wind"])
    family = pcls.Family(nonnegative(A).problem, b=F.iloc[::-1]).replace(z_max=100)
    assert_allclose(family(pd.Series({"wind": 2, "heat": 1})).b, F @ [1, 2])


def test_default_labels_go_by_position(A, rng):
    thetas = rng.normal(size=(2, 6))
    expected = nnls(A, thetas)
    assert_allclose(nonnegative(A).solve(pd.DataFrame(thetas)).z, expected, atol=1e-12)
    unlabelled = nonnegative(A.reset_index(drop=True))
    assert_allclose(unlabelled.solve(pd.DataFrame(thetas, columns=ROWS)).z, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: pcls.CLSProblem(A, pd.Series(0, list("pqrstv"))), "b needs.*lacks 'u'.*'v'"),
        (lambda A: nonnegative(A).solve(pd.DataFrame(0, [0], list("pqrstt"))), "lacks 'u'"),
        (lambda A: nonnegative(A).solve(pd.DataFrame(np.eye(6), ROWS)), "is it transposed"),
    ],
)
def test_other_labels_are_refused(A, call, message):
    with pytest.raises(ValueError, match=message):
        call(A)


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "float64[pyarrow]", object])
def test_a_missing_value_spoils_one_instance(dtype):
    table = pd.DataFrame([[7, 2], [1, pd.NA]], dtype=dtype)
    family = nonnegative(np.eye(2))
    for thetas in (table, table.to_numpy(), table.to_numpy().tolist()):
        assert family.solve(thetas).status.tolist() == ["optimal", "invalid"]


def test_an_image_keeps_its_axes(A, rng):
    family = nonnegative(A)
    image = rng.normal(size=(6, 4, 5)).T
    expected = nnls(A, image)
    solutions = family.solve(image)
    assert_allclose(solutions.z, expected, atol=1e-12)
    for name in ("cost", "status", "cluster", "exact", "extrapolated"):
        assert getattr(solutions, name).shape == (5, 4)
    assert_allclose(family.approximate(image, 500, inside=expected + 1), expected, atol=1e-3)
    assert len(pcls.collect_samples(family, image, threshold=0).parameters) == 20
    assert family.solve(np.ones((0, 4, 6))).z.shape == (0, 4, 3)


def test_a_basis_that_is_used_outside_its_ranges_is_flagged(rng):
    family = nonnegative(rng.random((6, 4)))
    samples = pcls.collect_samples(family, rng.random((100, 6)))
    reduction = pcls.train_reduction(samples, 3, n_clusters=1)
    with warnings.catch_warnings(action="error"):
        assert not family.solve(samples.parameters, reduction).extrapolated.any()
        assert family.solve(1.1 * samples.parameters, reduction).extrapolated.any()

    thetas = rng.random((5000, 6)) * rng.choice([1, 3], (5000, 1))
    thetas[0, 0] = np.nan
    with pytest.warns(UserWarning, match="far outside the ranges") as caught:
        solutions = family.solve(thetas, reduction)
    lower, upper = samples.ranges
    is_outside = ((thetas < lower) | (thetas > upper)).any(axis=1)
    assert_array_equal(solutions.extrapolated, is_outside & (solutions.cluster >= 0))
    assert (caught[0].filename, solutions.extrapolated.mean() > 0.2) == (__file__, True)


def test_an_infinite_bound_is_not_counted_as_an_inequality():
    problem = pcls.CLSProblem(np.eye(2), [0, 0], G=np.ones((2, 2)), g=[1, np.inf], z_min=0)
    assert repr(problem) == "CLSProblem(2 variables, 0 equalities, 3 inequalities)"
