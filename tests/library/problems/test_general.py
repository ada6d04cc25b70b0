"""Coupled and terminal constraints, feed-through and move blocks, against a QP built by hand."""

import clarabel
import control
import numpy as np
import pytest
import scipy.sparse
from helpers import METHODS, seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose

import pcls

CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "x0": [2, 0], "Q": 1, "R": 0.1}


def drawn(rng, nx=3, nu=2, ny=2, T=6):
    """Arguments with a random choice of the features, each constant or varying."""

    def normal(*shape):
        return rng.normal(size=(T,) * rng.integers(2) + shape)

    a = {"A": 0.5 * normal(nx, nx), "B": normal(nx, nu), "affine": 0.1 * normal(nx), "horizon": T}
    a |= {"x0": rng.normal(size=nx), "C": normal(ny, nx), "y_ref": 2 * normal(ny), "Qy": 2.0}
    a |= {"Q": 1.0, "R": 0.5, "u_min": -1.5, "u_max": 1.5}
    cuts = np.sort(rng.choice(np.arange(1, T), 3, replace=False))
    features = [
        {"D": normal(ny, nu)},
        {"y_offset": normal(ny)},
        {"y_max": 1 + abs(normal(ny))},
        {"Gx": normal(2, nx), "Gu": normal(2, nu), "g": abs(normal(2))},
        {"GT": rng.normal(size=(4, nx)), "gT": rng.random(4)},
        {"xT_min": -0.2 * rng.integers(2, size=nx), "xT_max": np.zeros(nx)},
        {"move_blocks": np.diff([0, *cuts, T])},
        {"soft": {name: 50.0 for name in ("y", "g", "gT", "xT") if rng.random() < 0.6}},
    ]
    for feature in features:
        a |= feature if rng.random() < 0.55 else {}
    return a


def by_clarabel(a):
    """Write each stage variable as a row [gain, constant] in the inputs, and solve for those."""
    T = a["horizon"]
    nu = a["B"].shape[-1]
    nx = len(a["x0"])

    def at(name, k, axes):
        value = np.asarray(a[name], float)
        return value[k] if value.ndim > axes else value

    lengths = a.get("move_blocks", [1] * T)
    size = len(lengths) * nu
    one = np.eye(size + 1)[-1]
    x = np.outer(a["x0"], one)
    costs = []
    bounds = []
    for k, block in enumerate(np.repeat(range(len(lengths)), lengths)):
        u = np.eye(nu, size + 1, block * nu)
        after = at("A", k, 2) @ x + at("B", k, 2) @ u + np.outer(at("affine", k, 1), one)
        y = at("C", k, 2) @ x + at("D", k, 2) @ u if "D" in a else at("C", k, 2) @ after
        y = y + np.outer(at("y_offset", k, 1), one) if "y_offset" in a else y
        costs += [after, 0.5**0.5 * u, 2**0.5 * (y - np.outer(at("y_ref", k, 1), one))]
        bounds += [("u", u, a["u_max"]), ("u", -u, -a["u_min"])]
        bounds += [("y", y, at("y_max", k, 1))] if "y_max" in a else []
        if "g" in a:
            bounds.append(("g", at("Gx", k, 2) @ x + at("Gu", k, 2) @ u, at("g", k, 1)))
        x = after
    bounds += [("gT", a["GT"] @ x, a["gT"])] if "GT" in a else []
    bounds += [("xT", x, a["xT_max"]), ("xT", -x, -a["xT_min"])] if "xT_max" in a else []
    assert len(x) == nx

    F = np.vstack(costs)
    G = np.vstack([rows - np.outer(bound * np.ones(len(rows)), one) for _, rows, bound in bounds])
    soft = np.concatenate([[name in a.get("soft", {})] * len(rows) for name, rows, _ in bounds])
    H = scipy.sparse.block_diag([F[:, :-1].T @ F[:, :-1], 50 * np.eye(soft.sum())])
    options = clarabel.DefaultSettings()
    options.verbose = False
    answer = clarabel.DefaultSolver(
        scipy.sparse.triu(H, format="csc"),
        np.pad(F[:, -1] @ F[:, :-1], (0, soft.sum())),
        scipy.sparse.csc_matrix(np.hstack([G[:, :-1], -np.eye(len(G))[:, soft]])),
        -G[:, -1],
        [clarabel.NonnegativeConeT(len(G))],
        options,
    ).solve()
    return str(answer.status), answer.obj_val + F[:, -1] @ F[:, -1] / 2


def assert_agrees(solution, status, cost):
    if status == "PrimalInfeasible":
        assert solution.status == "infeasible"
    elif status == "Solved":
        assert solution.cost == pytest.approx(cost, rel=1e-5)


@given(seeds)
def test_every_route_gives_the_optimum_of_the_qp(seed):
    arguments = drawn(np.random.default_rng(seed))
    problem = pcls.MPCProblem(**arguments)
    expected = by_clarabel(arguments)
    for method in [None, *METHODS]:
        assert_agrees(solution := pcls.solve(problem, method), *expected)
        assert not (solution.status == "optimal" and solution.fallback)
    condensed = pcls.condense(problem, METHODS[seed % 5])
    assert_allclose(condensed.hessian, condensed.A.T @ condensed.A, atol=1e-9)


@given(seeds)
def test_a_controller_takes_new_data_in_place(seed):
    rng = np.random.default_rng(seed)
    arguments = drawn(rng)
    controller = pcls.Controller(pcls.MPCProblem(**arguments))
    stages = controller._stages
    for name in ("C", "D", "y_offset", "Gx", "Gu", "g", "GT", "gT", "xT_min", "A"):
        if name in arguments:
            arguments[name] = arguments[name] * rng.uniform(0.5, 1.5)
            solution = controller.step(arguments["x0"], **{name: arguments[name]})
            assert_agrees(solution, *by_clarabel(arguments))
    assert controller._stages is stages


@settings(max_examples=20)
@given(seeds)
def test_a_subspace_through_the_optimum_gives_it_again(seed):
    rng = np.random.default_rng(seed)
    problem = pcls.MPCProblem(**drawn(rng))
    if (exact := pcls.solve(problem)).z is None:
        return
    samples = pcls.collect_samples(lambda _: problem, [[0]], threshold=0, keep=[0, 1])
    assert_allclose(
        samples.optimizers[0], pcls.condense(problem, keep=[0, 1]).coordinates(exact.z), atol=1e-9
    )
    basis = rng.normal(size=(samples.optimizers.shape[1], 3))
    reduction = pcls.Reduction.from_bases(samples, [basis])
    assert reduction.solve(problem, [0]).cost == pytest.approx(exact.cost, rel=1e-6)


@pytest.mark.parametrize("D", [0, 0.7])
def test_the_riccati_weight_gives_the_lq_input_at_any_horizon(D):
    A = np.array(CART["A"])
    B = np.array([CART["B"]]).T
    C = np.array([[1.0, 2]])
    for horizon in (1, 4):
        problem = pcls.MPCProblem(**CART, C=C, D=D, Qy=3, horizon=horizon, QT="lqr")
        controller = pcls.Controller(problem)
        for model in (A, 1.2 * A):
            gain = control.dlqr(model, B, np.eye(2) + 3 * C.T @ C, 0.1 + 3 * D**2, 3 * D * C.T)[0]
            assert_allclose(controller([2, 0], A=model), -gain @ [2, 0], rtol=1e-8)


def test_an_unreachable_terminal_point_is_named_and_the_start_is_not_blamed():
    problem = pcls.MPCProblem(**CART, horizon=29, u_min=-1, u_max=1, xT_min=0, xT_max=0)
    assert_allclose(pcls.solve(problem).x[-1], 0, atol=1e-10)
    message = pcls.solve(problem.replace(horizon=28)).message
    assert "xT_max[0] = 0 at step 28" in message
    assert "starts outside" not in message
    coupled = problem.replace(xT_min=None, xT_max=None, Gx=[1, 0], Gu=1, g=0.5)
    assert "g[0] = 0.5 at step 0 together with u_min[0]" in pcls.solve(coupled).message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Gx": [1, 0]}, "Gx is given but g is not"),
        ({"gT": 1}, "gT is given but GT is not"),
        ({"Gx": np.ones((3, 2)), "Gu": [1, 1], "g": 1}, "Gu has 2 rows but Gx has 3"),
        ({"GT": np.ones((2, 3)), "gT": 1}, "GT has 3 columns.*transposed"),
        ({"xT_min": 1, "xT_max": 0}, "Are they swapped"),
        ({"move_blocks": [2, 2]}, "sum to 4"),
        ({"move_blocks": [5], "control_horizon": 2}, "Leave out control_horizon"),
        ({"QT": "lqr", "R_delta": 1}, "cannot stand for R_delta"),
        ({"QT": "lqr", "A": 2 * np.eye(2)}, "cannot stabilize"),
        ({"names": {"x": ["one"]}}, "names has 1 for x"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        pcls.MPCProblem(**CART | changes, horizon=5)
