"""Sampling, training, solving and saving a reduction: the paper's Sections III and IV."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import box_family, random_mpc
from numpy.testing import assert_allclose, assert_array_equal

import pcls


@pytest.fixture(scope="module")
def family():
    """A family with 8 variables, 2 parameters and the bounds -1 <= z <= 1."""
    return box_family(np.random.default_rng(1))


@pytest.fixture(scope="module")
def samples(family):
    thetas = np.random.default_rng(2).normal(size=(400, 2))
    return pcls.collect_samples(family, thetas, count=200)


@pytest.fixture(scope="module")
def reduction(samples):
    return pcls.train_reduction(samples, n_components=[2, 3, 3], n_clusters=3, steps=300)


def test_sampling_skips_small_multipliers_and_counts_failures():
    def family(theta):
        """The multiplier of z <= 1 is theta - 1. From theta = 5 on, the problem is infeasible."""
        lower_bound = -9 if theta[0] < 5 else 2
        return pcls.CLSProblem([[1]], theta, G=[[1], [-1]], g=[1, -lower_bound])

    samples = pcls.collect_samples(family, [0.5, 1.0005, 1.002, 3, 6], threshold=1e-3)
    assert_allclose(samples.parameters.ravel(), [1.002, 3])
    assert samples.inactive == 2
    assert samples.failed == 1
    with pytest.raises(ValueError, match="only 0 samples: 1 had no multiplier"):
        pcls.collect_samples(family, [0.5])


def test_the_reduced_solution_is_the_optimum_within_the_subspace(family, samples, reduction):
    for theta in samples.parameters[:10]:
        problem = family(theta)
        solution = reduction.solve(problem, theta)

        # Impose the subspace as equality constraints on the full problem.
        basis = reduction.bases[solution.cluster]
        offset = reduction.offsets[solution.cluster]
        normals = np.linalg.svd(basis).U[:, basis.shape[1] :].T
        restricted = pcls.CLSProblem(
            problem.A, problem.b, C=normals, e=normals @ offset, G=problem.G, g=problem.g
        )
        assert_allclose(solution.z, pcls.solve(restricted, solver="osqp").z, atol=1e-6)


@pytest.mark.parametrize("clustering", ["ksvd", "kmeans", "kmeans_parameters"])
def test_a_full_basis_gives_the_exact_solution(family, samples, clustering):
    full = pcls.train_reduction(samples, 8, 3, clustering=clustering, steps=20)
    theta = samples.parameters[0]
    assert_allclose(full.solve(family(theta), theta).z, samples.optimizers[0], atol=1e-9)


def test_kmeans_on_the_parameters_is_classified_by_its_voronoi_cells(samples):
    voronoi = pcls.train_reduction(samples, 2, 4, clustering="kmeans_parameters")
    assert_array_equal(voronoi.classifier.predict(samples.parameters), voronoi.labels)


def test_the_shortcut_is_exact_when_no_inequality_is_active(family, reduction):
    theta = np.zeros(2)
    base = family(theta)
    interior_optimum = np.full(8, 0.3)
    problem = pcls.CLSProblem(base.A, base.A @ interior_optimum, G=base.G, g=base.g)

    solution = reduction.solve(problem, theta)
    assert solution.cluster is None
    assert_allclose(solution.z, interior_optimum)
    assert reduction.solve(problem, theta, shortcut=False).cost > 1e-3


def test_every_technique_of_section_iii_b_makes_the_reduced_problem_feasible(family, reduction):
    theta = np.zeros(2)
    base = family(theta)
    bound = 0.01
    tight = pcls.CLSProblem(base.A, base.b, G=base.G, g=np.full(16, bound))
    plain = reduction.solve(tight, theta)
    assert plain.status == "infeasible"
    assert plain.z is None

    # A feasible point as the offset, without and with the extra direction of equation (13).
    feasible = np.zeros(8)
    shifted = reduction.solve(tight, theta, feasible_point=feasible)
    extended = reduction.solve(tight, theta, feasible_point=feasible, extra_direction=True)
    assert np.abs([shifted.z, extended.z]).max() <= bound + 1e-12
    assert pcls.solve(tight).cost <= extended.cost < shifted.cost < tight.stacked.cost(feasible)

    # Soft constraints, with one slack for each inequality, and then with one for all.
    separate_slacks = pcls.Slacks(np.eye(16), 1e5)
    solution = reduction.solve(tight, theta, slacks=separate_slacks)
    assert_allclose(solution.slack, np.maximum(base.G @ solution.z - bound, 0), atol=1e-8)

    single_slack = separate_slacks.grouped(np.ones((16, 1)))
    solution = reduction.solve(tight, theta, slacks=single_slack)
    assert_allclose(solution.slack, [np.abs(solution.z).max() - bound], rtol=1e-6)


def test_the_extra_direction_recovers_the_trained_subspace(family, samples, reduction):
    theta = samples.parameters[0]
    problem = family(theta)
    plain = reduction.solve(problem, theta)
    extended = reduction.solve(problem, theta, feasible_point=np.zeros(8), extra_direction=True)
    assert extended.cost <= plain.cost + 1e-9


def test_a_large_tau_reduces_the_error_in_the_kept_variable(rng):
    base = random_mpc(rng, 3, 1, 6, u_min=-0.5, u_max=0.5)
    initial_states = rng.normal(size=(80, 3))
    samples = pcls.collect_samples(lambda x0: base.replace(x0=x0), initial_states, keep=[0])
    assert np.abs(samples.optimizers[:, 0]).max() == pytest.approx(0.5)

    errors = {}
    for tau in (1, 100):
        reduction = pcls.train_reduction(samples, 2, tau=tau)
        basis = reduction.bases[0]
        offset = reduction.offsets[0]
        assert_allclose(offset, samples.optimizers.mean(axis=0))

        # Project the samples onto the subspace in the weighted norm.
        weight = np.diag([tau, 1, 1, 1, 1, 1])
        centred = (samples.optimizers - offset).T
        v = np.linalg.lstsq(weight @ basis, weight @ centred)[0]
        residuals = centred - basis @ v
        errors[tau] = np.abs(residuals[0]).max()
    assert errors[100] < errors[1] / 100


def test_a_reduction_survives_saving_and_loading(tmp_path, family, samples, reduction):
    path = tmp_path / "any name"
    reduction.save(path)
    loaded = pcls.Reduction.load(path)

    theta = samples.parameters[3]
    problem = family(theta)
    assert_array_equal(loaded.solve(problem, theta).z, reduction.solve(problem, theta).z)
    assert_array_equal(loaded.labels, reduction.labels)


def test_a_file_of_a_newer_format_is_rejected(tmp_path, reduction):
    path = tmp_path / "current.npz"
    reduction.save(path)
    newer = tmp_path / "newer.npz"
    np.savez(newer, **dict(np.load(path)) | {"format_version": 99})
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        pcls.Reduction.load(newer)


def test_a_truncated_file_is_rejected(tmp_path, reduction):
    path = tmp_path / "any name"
    reduction.save(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="any name is not a saved reduction"):
        pcls.Reduction.load(path)


def test_sizes_that_differ_from_the_training_are_rejected(rng, family, samples, reduction):
    with pytest.raises(ValueError, match="parameters is a vector of 3. It needs 2"):
        reduction.solve(family(np.zeros(2)), [0, 0, 0])
    with pytest.raises(ValueError, match="12 free variables, but the reduction was trained on 8"):
        reduction.solve(random_mpc(rng), [0, 0])
    with pytest.raises(ValueError, match="200 parameters but 5 optimizers"):
        pcls.train_reduction(replace(samples, optimizers=samples.optimizers[:5]), 1)
