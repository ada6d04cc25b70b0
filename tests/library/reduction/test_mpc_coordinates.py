"""Reductions of MPC problems on the Riccati solver, against dense condensing.

The dense coordinates of ``condense(problem, keep=keep)`` define what a saved reduction means.
"""

import numpy as np
from helpers import random_mpc, seeds, sizes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcls
from pcls.reduction.classifier import Classifier
from pcls.reduction.coordinates import coordinates_of

SINGLE_CLUSTER = Classifier(weights=(np.zeros((1, 1, 1)),), biases=(np.zeros((1, 1, 1)),))
SLACK_WEIGHT = 100

keep_kinds = st.sampled_from(
    ["nothing", "first input", "first inputs", "last state", "out of order"]
)


def random_problem_and_keep(rng, size, keep_kind):
    """Draw a problem with a control horizon, a soft output bound and an increment weight."""
    nx, nu, horizon = size
    control_horizon = rng.integers(1, horizon + 1)
    input_tail = rng.choice(["hold", "zero"])
    problem = random_mpc(
        rng,
        *size,
        u_min=-0.3,
        u_max=0.3,
        control_horizon=control_horizon,
        input_tail=input_tail,
        C=rng.normal(size=(1, nx)),
        y_max=0.3,
        soft={"y": 20},
        R_delta=0.2,
    )

    inputs = [k * (nx + nu) + i for k in range(problem.control_horizon) for i in range(nu)]
    keeps = {
        "nothing": [],
        "first input": [0],
        "first inputs": inputs[: rng.integers(1, len(inputs) + 1)],
        "last state": [nu + nx - 1],
        "out of order": inputs[:2][::-1],
    }
    return problem, keeps[keep_kind]


def solve_reduced_by_daqp(problem, keep, basis, offset):
    """Solve the dense reduced problem, with one more slack for all hard bounds.

    Returns z and the slacks that were used.
    """
    reduced = pcls.condense(problem, "qr", keep=keep).restrict(basis, offset)
    problem_slacks = problem.stacked.slacks
    is_hard = ~problem_slacks.V.any(axis=1)
    V = np.column_stack([problem_slacks.V, is_hard])
    slacks = pcls.Slacks(V, [*problem_slacks.weights, SLACK_WEIGHT])

    problem_in_v = pcls.CLSProblem(reduced.A, reduced.b, G=reduced.G, g=reduced.g, slacks=slacks)
    v = pcls.solve(problem_in_v, solver="daqp").z
    return reduced.basis @ v + reduced.offset, slacks


@given(seeds, sizes, keep_kinds)
def test_the_coordinates_are_those_of_dense_condensing(seed, size, keep_kind):
    rng = np.random.default_rng(seed)
    problem, keep = random_problem_and_keep(rng, size, keep_kind)
    z = rng.normal(size=problem.horizon * (problem.nx + problem.nu))
    expected = pcls.condense(problem, "qr", keep=keep).coordinates(z)
    assert_allclose(coordinates_of(problem, keep).coordinates(z), expected, atol=1e-9)


@given(seeds, sizes, keep_kinds)
def test_reduced_solves_and_controller_steps_match_daqp_as_the_model_changes(seed, size, keep_kind):
    rng = np.random.default_rng(seed)
    problem, keep = random_problem_and_keep(rng, size, keep_kind)
    n_free = problem.control_horizon * problem.nu
    basis = rng.normal(size=(n_free, min(n_free, 3)))
    offset = rng.normal(size=n_free)
    reduction = pcls.Reduction(
        offsets=offset[None],
        bases=(basis,),
        classifier=SINGLE_CLUSTER,
        keep=tuple(keep),
        labels=np.empty(0),
        costs=np.empty(0),
    )
    controller = pcls.Controller(problem, reduction, slack_weight=SLACK_WEIGHT)

    for changes in ({}, {"A": 0.5 * problem.A}, {"affine": -problem.affine}, {}):
        problem = problem.replace(x0=3 * rng.normal(size=problem.nx), **changes)
        expected, slacks = solve_reduced_by_daqp(problem, keep, basis, offset)

        solution = reduction.solve(problem, [0], slacks=slacks, shortcut=False)
        assert_allclose(solution.z, expected, atol=1e-7)

        step = controller.step(problem.x0, u_prev=problem.u_prev, parameters=[0], **changes)
        if step.cluster is not None:  # Otherwise the unconstrained optimum was feasible.
            assert_allclose(step.z, expected, atol=1e-7)
            assert_allclose(step.slack, solution.slack, atol=1e-7)
