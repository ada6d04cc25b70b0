"""Whole calls on problems with large active sets, interleaved with the best solvers for them."""

import numpy as np
import pytest
import scipy.optimize
from large_active_set_problems import SPARSE, bang_bang, clarabel_call, least_cost, sparse_arguments

import pcls
from pcls_bench.adapters import hpipm
from pcls_bench.measure import timing


@pytest.mark.skipif(hpipm.version() is None, reason="HPIPM is missing")
@pytest.mark.parametrize("size", [(500, 1), (600, 1), (200, 3), (2000, 1), (1000, 3)], ids=str)
def test_bang_bang_against_hpipm(ratio, full, only_if, size):
    """Each pass has a new controller, whose construction counts towards its first step."""
    only_if(full or size == (200, 3))
    problem = bang_bang(*size)
    run = pcls.simulate(problem, 30 if full else 2)
    problems = [problem.replace(x0=x) for x in run.x[:-1]]
    theirs = hpipm.Solver(problem, 1e-6)
    controllers = []

    def cold():
        controllers.append(pcls.Controller(problem))
        return controllers[-1](problem.x0)

    ours = [cold, *(lambda x=x: controllers[-1](x) for x in run.x[1:-1])]
    work = {"pcls": ours, "hpipm": [theirs.solve] * len(ours)}
    times = timing.in_sequence(work, 3 if full else 1, lambda _, k: theirs.load(problems[k]))
    least = least_cost(problems[-1])
    form = problems[-1].stacked
    errors = [
        abs(form.cost(z) / least - 1) for z in (run.steps[-1].solution.z, theirs.trajectory.ravel())
    ]
    assert errors[0] < 1e-8
    note = "costs off Clarabel's by {:.0e} and {:.0e}".format(*errors)
    ratio(f"bang-bang / HPIPM, (T, nu) = {size}", *times.values(), note)


@pytest.mark.parametrize("rows", [1, 0.25, 4], ids=["square", "wide", "tall"])
@pytest.mark.parametrize("size", [200, 400, 800])
def test_nnls_against_scipy(ratio, full, only_if, rng, size, rows):
    only_if(full or size == 200)
    A = rng.normal(size=(int(rows * size), size))
    b = A @ (rng.random(size) < 0.05) + 3 * rng.normal(size=len(A))
    work = {
        "z_min": lambda: pcls.solve(pcls.CLSProblem(A, b, z_min=0)),
        "G": lambda G=-np.eye(size): pcls.solve(pcls.CLSProblem(A, b, G=G, g=0)),  # noqa: B008
        "scipy": lambda: scipy.optimize.nnls(A, b, maxiter=30 * size),
    }
    runs = timing.interleaved(work, max(2, min(20, 10**9 // (A.size * size))) if full else 1)
    for way in ("z_min", "G"):
        z = runs[way][1].z
        gradient = (A @ z - b) @ A / np.abs(b @ A).max()
        error = np.abs(np.where(z > 0, gradient, gradient.clip(max=0))).max()
        assert error < 1e-12
        note = f"KKT conditions hold to {error:.0e}"
        ratio(f"NNLS by {way} / SciPy, {A.shape}", runs[way][0], runs["scipy"][0], note)


@pytest.mark.parametrize("size", [1000, 3000, 10_000])
@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_against_clarabel(ratio, full, only_if, rng, kind, size):
    """Clarabel's time is that of its set-up and solve, on matrices that are already in its form."""
    only_if(full or (kind, size) == ("rising", 1000))
    arguments = sparse_arguments(kind, size, rng)
    problem = pcls.CLSProblem(**arguments)
    work = {
        "pcls": lambda: pcls.solve(pcls.CLSProblem(**arguments)),
        "clarabel": clarabel_call(problem.stacked),
    }
    (ours, solution), (theirs, answer) = timing.interleaved(work, 3 if full else 1).values()
    least = least_cost(problem)
    errors = [problem.stacked.cost(np.array(z[:size])) / least - 1 for z in (solution.z, answer.x)]
    assert abs(errors[0]) < 1e-8
    note = "costs off Clarabel's best by {:.0e} and {:.0e}".format(*errors)
    ratio(f"sparse / Clarabel, {kind}, {size}", ours, theirs, note)
