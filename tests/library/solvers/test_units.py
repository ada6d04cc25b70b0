"""No solution or status depends on units, or on whether a bound is zero."""

import numpy as np
import pytest
from hard_problems import in_other_units
from helpers import seeds
from hypothesis import given
from large_active_set_problems import least_cost
from numpy.testing import assert_allclose

import pcls

CART = {
    "A": np.array([[1, 0.1], [0, 1]]),
    "B": np.array([[0], [0.1]]),
    "C": np.array([[1.0, 0]]),
    "Q": np.array([1, 0.01]),
    "R": np.array([0.01]),
    "x0": np.array([0.9, 0]),
    "horizon": 20,
    "soft": {},
}
INPUT_BOUNDS = {"u_min": -np.ones(1), "u_max": np.ones(1)}


def in_random_units(arguments, rng, decades=12):
    """Return the problem in random units, and the units of its states."""
    sizes = pcls.MPCProblem(**arguments).sizes
    units = {name: 10 ** rng.uniform(-decades, decades, sizes[name]) for name in "uxy"}
    cost_unit = 10 ** rng.uniform(-4, 4)
    return pcls.MPCProblem(**in_other_units(arguments, units, cost_unit)), units["x"]


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e3, 1e6, 1e9])
@pytest.mark.parametrize(
    "position_bound",
    [{"x_min": [0, None]}, {"y_min": 0}, {"Gx": [[-1, 0]], "g": 0}],
    ids=["x", "y", "g"],
)
@pytest.mark.parametrize("input_bounds", [INPUT_BOUNDS, {}], ids=["bounded", "unbounded"])
def test_a_bound_of_zero_holds_in_any_unit_with_the_same_weights(
    unit, position_bound, input_bounds
):
    scaled = {name: unit * value for name, value in (input_bounds | {"x0": CART["x0"]}).items()}
    problem = pcls.MPCProblem(**CART | scaled | position_bound, x_ref=[-0.5 * unit, 0])
    controller = pcls.Controller(problem)
    run = pcls.simulate(problem, 200, controller=controller)
    assert run.failed == []
    assert controller.fallbacks == 0
    assert -1e-12 < run.x[:, 0].min() / unit <= np.abs(run.x[-1]).max() / unit < 1e-12
    assert pcls.solve(problem.replace(x0=run.x[-1])).status == "optimal"
    assert pcls.solve(problem.replace(x0=[-1e-8 * unit, 0])).status == "infeasible"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("reference", ["beyond", "on it", "waving"])
def test_a_closed_loop_along_a_bound_is_the_same_in_any_units(seed, reference):
    arguments = CART | {"y_min": np.zeros(1)}
    if seed % 2:
        arguments |= INPUT_BOUNDS
    wave = np.sin(np.arange(300) * np.pi / 50)[:, None]
    targets = {"beyond": -1, "on it": 0, "waving": wave}[reference] * np.array([0.5, 0])
    expected = pcls.simulate(pcls.MPCProblem(**arguments), 300, reference=targets)
    problem, units = in_random_units(arguments, np.random.default_rng(seed))
    run = pcls.simulate(problem, 300, reference=targets * units)
    assert run.failed == expected.failed == []
    assert_allclose(run.x / units, expected.x, atol=1e-8)


@given(seeds)
def test_a_least_squares_problem_is_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(8, 5))
    b = 3 * rng.normal(size=8)
    G = rng.normal(size=(9, 5))
    G[:3] = G[:3] * np.eye(3, 5)  # These rows are simple bounds.
    C = rng.normal(size=(seed % 2, 5))
    g = rng.normal(size=9)
    nonzero_fraction = (seed % 3) / 3
    g[rng.random(9) >= nonzero_fraction] = 0
    lower = rng.choice([-np.inf, 0, -1], 5)
    problem = pcls.CLSProblem(A, b, C=C, e=0, G=G, g=g, z_min=lower)

    z_units = 10 ** rng.uniform(-8, 8, 5)
    row_units = 10 ** rng.uniform(-8, 8, 9)
    residual_unit = 10 ** rng.uniform(-8, 8, 1)
    scaled = problem.replace(
        A=residual_unit * A / z_units,
        b=residual_unit * b,
        C=row_units[0] * C / z_units,
        G=row_units[:, None] * G / z_units,
        g=row_units * g,
        z_min=z_units * lower,
    )

    solution = pcls.solve(scaled)
    cost = least_cost(problem)
    if cost is None:
        assert solution.status == "infeasible"
    else:
        assert solution.cost / residual_unit**2 == pytest.approx(cost, rel=1e-7)
        assert (G @ (solution.z / z_units) - g).max() < 1e-9
        assert (solution.z >= z_units * lower).all()


@pytest.mark.parametrize("terms", [5, 9, 12])
def test_an_ill_conditioned_monotone_polynomial_fit_is_optimal(rng, terms):
    x = np.linspace(0, 1, 200)
    grid = np.linspace(0, 1, 1000)
    k = np.arange(terms)
    y = np.tanh(12 * (x - 0.5)) + 0.05 * rng.normal(size=200)
    A = x[:, None] ** k
    derivative = k * grid[:, None] ** np.maximum(k - 1, 0)
    solution = pcls.solve(pcls.CLSProblem(A, y, G=-derivative, g=0))
    Q, R = np.linalg.qr(A)  # Clarabel gets a well-conditioned form.
    orthonormal = pcls.CLSProblem(Q, y, G=-derivative @ np.linalg.inv(R), g=0)
    assert solution.cost == pytest.approx(least_cost(orthonormal), rel=1e-6)


def test_a_variable_on_its_bound_equals_the_bound_exactly():
    problem = pcls.CLSProblem([[4, 5], [7, 8], [1, 2]], [7, 8, 2], G=-np.eye(2), g=0)
    assert pcls.solve(problem).z[0] == 0
    assert pcls.solve(problem.replace(G=None, g=None, z_min=0)).z[0] == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_lqr_terminal_cost_is_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    shapes = {"A": (3, 3), "B": (3, 2), "C": (1, 3), "x0": 3, "affine": 3, "y_ref": 1, "u_ref": 2}
    arguments = {name: 0.6 * rng.normal(size=shape) for name, shape in shapes.items()}
    arguments |= {"Q": np.array([1.0, 0, seed % 2]), "Qy": np.ones(1), "R": np.ones(2), "soft": {}}
    expected = pcls.solve(pcls.MPCProblem(**arguments, horizon=300)).x[0]
    problem, units = in_random_units(arguments | {"horizon": 1, "QT": "lqr"}, rng, 6)
    assert_allclose(pcls.solve(problem).x[0] / units, expected, atol=1e-7)


@pytest.mark.parametrize("violation", 10.0 ** np.arange(-14, -5))
def test_a_small_violation_is_either_excused_as_rounding_or_proven_infeasible(violation):
    """The last state is the difference of two that nearly cancel, and no input moves it."""
    A = [[1, 0, 0], [0, 1, 0], [1, -1, 0]]
    x0 = [1, 1 + violation, 0]
    problem = pcls.MPCProblem(A, [0, 0, 0], horizon=1, x0=x0, Q=1, R=1, x_min=[None, None, 0])
    slower = problem.replace(A=np.diag([1, 1, 1e-3]) @ A + np.diag([0, 0, 1]), horizon=400)
    for variant in (problem, slower):
        assert pcls.solve(variant).status in ("optimal", "infeasible")
