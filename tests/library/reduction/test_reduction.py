from dataclasses import replace

import numpy as np
import pytest
from helpers import box_family, random_mpc
from numpy.testing import assert_allclose, assert_array_equal

import pcls


@pytest.fixture(scope="module")
def family():
    return box_family(np.random.default_rng(1))


@pytest.fixture(scope="module")
def samples(family):
    return pcls.collect_samples(family, np.random.default_rng(2).normal(size=(400, 2)), count=200)


@pytest.fixture(scope="module")
def reduction(samples):
    return pcls.train_reduction(samples, [2, 3, 3], 3, steps=300)


def test_sampling_passes_over_small_multipliers_and_counts_failures():
    def family(theta):  # the multiplier of z <= 1 is theta - 1; beyond 5 there is no solution
        return pcls.CLSProblem([[1]], theta, G=[[1], [-1]], g=[1, 9 if theta[0] < 5 else -2])

    samples = pcls.collect_samples(family, [0.5, 1.0005, 1.002, 3, 6], threshold=1e-3)
    assert_allclose(samples.parameters.ravel(), [1.002, 3])
    assert (samples.inactive, samples.failed) == (2, 1)
    with pytest.raises(ValueError, match="only 0 samples: 1 had no multiplier"):
        pcls.collect_samples(family, [0.5])


def test_the_reduced_solution_is_the_optimum_within_the_subspace(family, samples, reduction):
    for theta in samples.parameters[:10]:
        problem = family(theta)
        solution = reduction.solve(family(theta), theta)
        basis = reduction.bases[solution.cluster]
        offset = reduction.offsets[solution.cluster]
        normals = np.linalg.svd(basis).U[:, basis.shape[1] :].T
        within = pcls.CLSProblem(
            problem.A, problem.b, C=normals, e=normals @ offset, G=problem.G, g=problem.g
        )
        assert_allclose(solution.z, pcls.solve(within, solver="osqp").z, atol=1e-6)


@pytest.mark.parametrize("clustering", ["ksvd", "kmeans", "kmeans_parameters"])
def test_a_full_basis_loses_nothing(family, samples, clustering):
    full = pcls.train_reduction(samples, 8, 3, clustering=clustering, steps=20)
    theta = samples.parameters[0]
    assert_allclose(full.solve(family(theta), theta).z, samples.optimizers[0], atol=1e-9)


def test_parameter_clusters_are_their_own_voronoi_cells(samples):
    voronoi = pcls.train_reduction(samples, 2, 4, clustering="kmeans_parameters")
    assert_array_equal(voronoi.classifier.predict(samples.parameters), voronoi.labels)


def test_the_shortcut_is_exact_when_no_inequality_is_active(family, reduction):
    inner = np.full(8, 0.3)
    p = family(np.zeros(2))
    problem = pcls.CLSProblem(p.A, p.A @ inner, G=p.G, g=p.g)
    solution = reduction.solve(problem, [0, 0])
    assert solution.cluster is None
    assert_allclose(solution.z, inner)
    assert reduction.solve(problem, [0, 0], shortcut=False).cost > 1e-3


def test_every_feasibility_device_rescues_an_infeasible_reduced_problem(family, reduction):
    p = family(np.zeros(2))
    theta = np.zeros(2)
    tight = pcls.CLSProblem(p.A, p.b, G=p.G, g=np.full(16, 0.01))
    stuck = reduction.solve(tight, theta)
    assert (stuck.status, stuck.z) == ("infeasible", None)

    anchored = reduction.solve(tight, theta, feasible_point=np.zeros(8))
    extended = reduction.solve(tight, theta, feasible_point=np.zeros(8), extra_direction=True)
    assert np.abs([anchored.z, extended.z]).max() <= 0.01 + 1e-12
    assert pcls.solve(tight).cost <= extended.cost < anchored.cost < tight.stacked.cost(np.zeros(8))

    each = pcls.Slacks(np.eye(16), 1e5)
    solution = reduction.solve(tight, theta, slacks=each)
    assert_allclose(solution.slack, np.maximum(p.G @ solution.z - 0.01, 0), atol=1e-8)
    solution = reduction.solve(tight, theta, slacks=each.grouped(np.ones((16, 1))))
    assert_allclose(solution.slack, [np.abs(solution.z).max() - 0.01], rtol=1e-6)


def test_the_extra_direction_recovers_the_trained_subspace(family, samples, reduction):
    theta = samples.parameters[0]
    plain = reduction.solve(family(theta), theta)
    extended = reduction.solve(
        family(theta), theta, feasible_point=np.zeros(8), extra_direction=True
    )
    assert extended.cost <= plain.cost + 1e-9


def test_tau_favours_the_kept_variable(rng):
    base = random_mpc(rng, 3, 1, 6, u_min=-0.5, u_max=0.5)
    samples = pcls.collect_samples(
        lambda x0: base.replace(x0=x0), rng.normal(size=(80, 3)), keep=[0]
    )
    assert np.abs(samples.optimizers[:, 0]).max() == pytest.approx(0.5)
    errors = {}
    for tau in (1, 100):
        fit = pcls.train_reduction(samples, 2, tau=tau)
        assert_allclose(fit.offsets[0], samples.optimizers.mean(axis=0))
        weight = np.diag([tau, 1, 1, 1, 1, 1])
        centred = (samples.optimizers - fit.offsets[0]).T
        v = np.linalg.lstsq(weight @ fit.bases[0], weight @ centred)[0]
        errors[tau] = np.abs(centred - fit.bases[0] @ v)[0].max()
    assert errors[100] < errors[1] / 100


def test_a_saved_reduction_comes_back_whole(tmp_path, family, samples, reduction):
    reduction.save(path := tmp_path / "any name")
    loaded = pcls.Reduction.load(path)
    theta = samples.parameters[3]
    assert_array_equal(
        loaded.solve(family(theta), theta).z, reduction.solve(family(theta), theta).z
    )
    assert_array_equal(loaded.labels, reduction.labels)

    np.savez(newer := tmp_path / "newer.npz", **dict(np.load(path)) | {"format_version": 99})
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        pcls.Reduction.load(newer)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="any name is not a saved reduction"):
        pcls.Reduction.load(path)


def test_a_mismatch_with_the_training_is_named(rng, family, samples, reduction):
    with pytest.raises(ValueError, match="parameters is a vector of 3. It needs 2"):
        reduction.solve(family(np.zeros(2)), [0, 0, 0])
    with pytest.raises(ValueError, match="12 free variables, but the reduction was trained on 8"):
        reduction.solve(random_mpc(rng), [0, 0])
    with pytest.raises(ValueError, match="200 parameters but 5 optimizers"):
        pcls.train_reduction(replace(samples, optimizers=samples.optimizers[:5]), 1)
