"""Reductions of MPC problems, against the dense coordinates that give a stored one its meaning."""

import numpy as np
from helpers import random_mpc, seeds, sizes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcls
from pcls.reduction.classifier import Classifier
from pcls.reduction.coordinates import coordinates_of

ALWAYS = Classifier((np.zeros((1, 1, 1)),), (np.zeros((1, 1, 1)),))
keeps = st.sampled_from(["nothing", "first input", "first inputs", "last state", "out of order"])


def draw(rng, size, kind):
    nx, nu, T = size
    tail = {"control_horizon": rng.integers(1, T + 1), "input_tail": rng.choice(["hold", "zero"])}
    extras = {"C": rng.normal(size=(1, nx)), "y_max": 0.3, "soft": {"y": 20}, "R_delta": 0.2}
    problem = random_mpc(rng, *size, u_min=-0.3, u_max=0.3, **tail, **extras)
    inputs = [k * (nx + nu) + i for k in range(problem.control_horizon) for i in range(nu)]
    return problem, {
        "nothing": [],
        "first input": [0],
        "first inputs": inputs[: rng.integers(1, len(inputs) + 1)],
        "last state": [nu + nx - 1],
        "out of order": inputs[1::-1],
    }[kind]


@given(seeds, sizes, keeps)
def test_coordinates_are_those_of_the_dense_condensing(seed, size, kind):
    rng = np.random.default_rng(seed)
    problem, keep = draw(rng, size, kind)
    z = rng.normal(size=size[2] * (size[0] + size[1]))
    expected = pcls.condense(problem, "qr", keep=keep).coordinates(z)
    assert_allclose(coordinates_of(problem, keep).coordinates(z), expected, atol=1e-9)


def within(problem, keep, basis, offset):
    """Solve the reduced problem by DAQP, with one slack for all bounds."""
    dense = pcls.condense(problem, "qr", keep=keep).restrict(basis, offset)
    own = problem.stacked.slacks
    V = np.column_stack([own.V, ~own.V.any(axis=1)])
    slacks = pcls.Slacks(V, [*own.weights, 100])
    small = pcls.CLSProblem(dense.A, dense.b, G=dense.G, g=dense.g, slacks=slacks)
    return dense.basis @ pcls.solve(small, solver="daqp").z + dense.offset, slacks


@given(seeds, sizes, keeps)
def test_reduced_solves_and_steps_with_new_models_equal_the_dense_ones(seed, size, kind):
    rng = np.random.default_rng(seed)
    problem, keep = draw(rng, size, kind)
    freedom = problem.control_horizon * problem.nu
    basis = rng.normal(size=(freedom, min(freedom, 3)))
    offset = rng.normal(size=freedom)
    reduction = pcls.Reduction(
        offset[None], (basis,), ALWAYS, tuple(keep), np.empty(0), np.empty(0)
    )
    controller = pcls.Controller(problem, reduction, slack_weight=100)
    for changes in ({}, {"A": 0.5 * problem.A}, {"affine": -problem.affine}, {}):
        problem = problem.replace(x0=3 * rng.normal(size=problem.nx), **changes)
        expected, slacks = within(problem, keep, basis, offset)
        solution = reduction.solve(problem, [0], slacks=slacks, shortcut=False)
        assert_allclose(solution.z, expected, atol=1e-7)
        step = controller.step(problem.x0, u_prev=problem.u_prev, parameters=[0], **changes)
        if step.cluster is not None:
            assert_allclose(step.z, expected, atol=1e-7)
            assert_allclose(step.slack, solution.slack, atol=1e-7)
