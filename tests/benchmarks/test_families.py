"""Whole calls of `Family.solve` on one thread, interleaved with loops over other solvers."""

from functools import partial

import daqp
import numpy as np
import pytest
import scipy.optimize

import pcls
from pcls_bench.adapters import families
from pcls_bench.measure import timing
from pcls_bench.measure.family_scores import Scorer

FAMILIES = {
    name: getattr(families, name)
    for name in ("box_20", "box_200", "digits", "portfolio", "sheet", "chain")
}


def cold_daqp(family):
    """DAQP with its factorization kept, native simple bounds and two-sided constraints."""
    problem = family.problem
    half = len(family.problem.g) // 2
    assert np.array_equal(problem.G[:half], -problem.G[half:])
    rows = np.vstack([problem.C, problem.G[:half]])
    upper = np.concatenate([problem.z_max, problem.e, problem.g[:half]])
    lower = np.concatenate([problem.z_min, problem.e, -problem.g[half:]])
    sense = np.where(upper == lower, 5, 0).astype(np.intc)
    gradient_at_zero = -problem.b @ problem.A
    gradient_matrix = -(family.matrices["b"].T @ problem.A)
    model = daqp.Model()
    model.setup(problem.A.T @ problem.A, gradient_at_zero, rows, upper, lower, sense.copy())

    def solve(thetas):
        z = np.empty((len(thetas), len(gradient_at_zero)))
        for row, gradient in enumerate(gradient_at_zero + thetas @ gradient_matrix):
            model.update(f=gradient, sense=sense.copy())
            z[row] = model.solve()[0]
        return z

    return solve


def scores(family, thetas, z, exact):
    scorer = Scorer(family, thetas)
    loss = np.median(scorer.losses(z, exact))
    violation = scorer.violations(z, exact).max()
    assert violation < 1e-9
    return loss, f"median loss {loss:.1e}, violation {violation:.0e}"


@pytest.mark.parametrize("name", FAMILIES)
def test_exact_against_daqp(ratio, full, rng, name):
    family, thetas = FAMILIES[name](rng, 300 if full else 3)
    fresh = lambda: family.replace().solve(thetas, threads=1)  # noqa: E731
    work = {"pcls": partial(family.solve, thetas, threads=1), "fresh": fresh}
    runs = timing.interleaved(work | {"daqp": partial(cold_daqp(family), thetas)}, 5 if full else 1)
    loss, note = scores(family, thetas, runs["pcls"][1].z, runs["daqp"][1])
    assert abs(loss) < 1e-9
    note += f", set-up {1e3 * (runs['fresh'][0] - runs['pcls'][0]):.0f} ms"
    ratio(f"exact / DAQP, {name}", *(runs[k][0] / len(thetas) for k in ("pcls", "daqp")), note)


def spectra(rng, count):
    bands = np.linspace(0, 1, 180)[:, None]
    A = np.exp(-np.square((bands - np.linspace(0, 1, 12)) / 0.15))
    return A, rng.dirichlet(np.full(12, 0.3), count) @ A.T + 0.01 * rng.normal(size=(count, 180))


def unmix(A, pixels, threads=1):
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1)
    return family.solve(pixels, threads=threads).z


def test_unmixing_with_its_set_up_against_scipy(ratio, full, rng):
    A, pixels = spectra(rng, 5000 if full else 50)
    work = {
        "pcls": partial(unmix, A, pixels),
        "scipy": lambda: np.array([scipy.optimize.nnls(A, pixel)[0] for pixel in pixels]),
    }
    (ours, z), (theirs, exact) = timing.interleaved(work, 10 if full else 1).values()
    error = np.abs(z - exact).max()
    assert error < 1e-10
    ratio("5000 pixels / SciPy's nnls", ours, theirs, f"z differs by {error:.0e}")


@pytest.mark.parametrize("name", ["box_20", "digits", "sheet"])
def test_two_threads_and_ten_times_the_instances(ratio, full, only_if, rng, name):
    only_if(full)
    family, thetas = FAMILIES[name](rng, {"box_20": 10_000, "digits": 1500, "sheet": 60}[name])
    many = np.tile(thetas, (10, 1))
    work = {
        "few": partial(family.solve, thetas, threads=1),
        "one": partial(family.solve, many, threads=1),
        "two": partial(family.solve, many, threads=2),
    }
    runs = timing.interleaved(work, 5)
    assert np.array_equal(runs["one"][1].z, runs["two"][1].z)
    ratio(f"one thread / two, {name}", runs["one"][0], runs["two"][0])
    ratio(f"ten times the instances, {name}", runs["one"][0], runs["few"][0])


def best_in_subspace(problem, reduction, cluster):
    """Solve the problem within one cluster's subspace, by DAQP on the dense condensing."""
    condensed = pcls.condense(problem)
    reduced = condensed.restrict(reduction.bases[cluster], reduction.offsets[cluster])
    gradient = -reduced.b @ reduced.A
    v, _, flag, _ = daqp.solve(reduced.hessian, gradient, reduced.G, reduced.g, primal_tol=1e-10)
    assert flag == 1
    return reduced.basis @ v + reduced.offset


def assert_losses_are_the_subspaces(family, thetas, reduction, solutions, exact):
    """No instance beats the optimum, and none loses more than the best point of its subspace."""
    losses = Scorer(family, thetas).losses(solutions.z, exact)
    assert losses.min() > -1e-9

    reduced = np.flatnonzero(solutions.cluster >= 0)
    assert len(reduced) > 0
    assert (np.delete(losses, reduced) < 1e-9).all()

    sample = reduced[:10]
    best = [best_in_subspace(family(thetas[i]), reduction, solutions.cluster[i]) for i in sample]
    least_losses = Scorer(family, thetas[sample]).losses(np.array(best), exact[sample])
    np.testing.assert_allclose(losses[sample], least_losses, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("clusters", [1, 10])
@pytest.mark.parametrize("name", FAMILIES)
def test_reduced_against_daqp(ratio, full, only_if, rng, name, clusters):
    only_if(full or (name, clusters) == ("box_20", 1))
    family, thetas = FAMILIES[name](rng, 1800 if full else 60)
    training, tests = np.split(thetas, [len(thetas) * 5 // 6])
    size = 10 if name == "box_20" else 20
    reduction = pcls.train_reduction(pcls.collect_samples(family, training), size, clusters)
    solve = partial(family.solve, tests, reduction, threads=1)
    work = {"with": solve, "without": partial(solve, shortcut=False)}
    runs = timing.interleaved(work | {"daqp": partial(cold_daqp(family), tests)}, 5 if full else 1)
    solutions = runs["with"][1]
    exact = runs["daqp"][1]
    assert_losses_are_the_subspaces(family, tests, reduction, solutions, exact)

    seconds = {way: run[0] / len(tests) for way, run in runs.items()}
    _, note = scores(family, tests, solutions.z, exact)
    note += f", {solutions.exact.mean():.0%} exact"
    note += f", {1e6 * seconds['without']:.1f} us without shortcut"
    ratio(f"DAQP / reduced, {name}, K = {clusters}", seconds["daqp"], seconds["with"], note)
