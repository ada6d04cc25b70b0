"""Badly scaled and degenerate MPC problems, and an audit of a verdict that trusts no solver.

Each problem is drawn in natural units and then given to pcls in others. The audit works in the
natural ones: HiGHS decides feasibility, and DAQP on the dense condensing and PIQP try to beat the
plan. `python tests/hard_problems.py 10000` audits that many.
"""

import sys
from collections import Counter

import numpy as np
import scipy.optimize
import scipy.sparse
from threadpoolctl import threadpool_limits

import pcls
from pcls.solvers.condensed import solve_condensed
from pcls.solvers.piqp import solve_piqp

KINDS = ("units", "weights", "references", "dependent", "unseen", "singular", "everything")
SIGNAL = {"R": "u", "R_delta": "u", "Q": "x", "Qy": "y", "affine": "x", "x0": "x", "u_prev": "u"}


def natural(rng, kind):
    """Give the arguments of a problem whose signals are of order one."""

    def has(feature):
        return kind == feature or (kind == "everything" and rng.random() < 0.5)

    def extreme(*shape):
        return 10.0 ** rng.uniform(-8, 8, shape)

    nx = rng.integers(1, 6)
    nu = rng.integers(1, 4)
    ny = rng.integers(1, 4)
    T = rng.integers(1, 31)
    steps = (T,) if rng.random() < 0.3 else ()
    A = rng.uniform(0.5, 1.1) * np.linalg.qr(rng.normal(size=(*steps, nx, nx))).Q
    B = rng.normal(size=(*steps, nx, nu))
    C = rng.normal(size=(ny, nx))
    B *= rng.random((nx, nu)) < 0.8
    sizes = {"R": nu, "R_delta": nu, "Q": nx, "Qy": ny}
    weights = {name: rng.uniform(0.1, 2, size) for name, size in sizes.items()}
    weights["R_delta"] *= rng.random() < 0.4
    if has("weights"):
        weights = {
            name: w * extreme(len(w) if rng.random() < 0.5 else 1) for name, w in weights.items()
        }
    if has("singular"):
        weights = {name: w * (rng.random(len(w)) < 0.3) for name, w in weights.items()}
    if has("dependent"):
        C[0] = np.eye(nx)[0]
        C[-1] = rng.choice([1, -1, 2]) * C[0] if rng.random() < 0.7 else C[:-1].sum(axis=0)
        B[..., -1] = B[..., 0]
    unseen = has("unseen")
    if unseen:  # the last state is unstable, and nothing that is weighted depends on it
        A[..., :, -1] = 0
        A[..., -1, -1] = rng.uniform(1.1, 3)
        B[..., -1, 0] = 2
        weights["Q"][-1] = C[:, -1] = 0
    elif rng.random() < 0.3:
        root = rng.normal(size=(nx, nx)) * np.sqrt(weights["Q"])[:, None]
        weights["Q"] = root.T @ root
    arguments = {"A": A, "B": B, "C": C, "horizon": T, "x0": 0.5 * rng.normal(size=nx)} | weights
    arguments["u_prev"] = 0.2 * rng.normal(size=nu)
    arguments["affine"] = 0.05 * rng.normal(size=nx)
    arguments["affine"] *= rng.random() < 0.5
    rescaled = has("units")
    if rng.random() < 0.2 and not rescaled:  # what rounding leaves of a zero
        arguments["x0"][0] = arguments["u_prev"][0] = 1e-17
    far = has("references")
    for name, size in {"u": nu, "x": nx, "y": ny}.items():
        arguments[f"{name}_ref"] = rng.normal(size=size) * (extreme() if far else 1)
    for name, size in {"u": nu, "du": nu, "x": nx, "y": ny}.items():
        share = {"u": 0.8, "du": rng.choice([0, 0.7])}.get(name, 0.5)
        for end, sign in (("min", -1), ("max", 1)):
            limits = sign * rng.choice([0, 0.5, 1, 1, 2, 2], size)
            arguments[f"{name}_{end}"] = np.where(rng.random(size) < share, limits, sign * np.inf)
    if unseen:
        arguments["x_min"][-1] = -2
        arguments["x_max"][-1] = 2
    soft = {name: 10.0 ** rng.uniform(0, 8) for name in ("x", "y", "du") if rng.random() < 0.25}
    if rng.random() < 0.25:
        arguments["control_horizon"] = rng.integers(1, T + 1)
        arguments["input_tail"] = rng.choice(["hold", "zero"])
    return arguments | {"soft": soft}, rescaled


def in_other_units(arguments, units, money):
    """Give the same problem for the signals times their `units`, and the cost times `money`."""
    x = units["x"]
    u = units["u"]
    y = units["y"]
    out = arguments | {
        "A": x[:, None] * arguments["A"] / x,
        "B": x[:, None] * arguments["B"] / u,
        "C": y[:, None] * arguments["C"] / x,
        "soft": {name: money * w / units[name[-1]] ** 2 for name, w in arguments["soft"].items()},
    }
    for name, value in arguments.items():
        if name in ("R", "R_delta", "Q", "Qy"):
            unit = units[SIGNAL[name]]
            out[name] = (
                money * (value if value.ndim == 2 else np.diag(value)) / np.outer(unit, unit)
            )
        elif name in SIGNAL or name[-4:] in ("_ref", "_min", "_max"):
            out[name] = value * units[SIGNAL.get(name) or name[-5]]
    return out


def draw(seed):
    """Give the kind, the natural problem, the one for pcls, and the units of its z."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    arguments, rescaled = natural(rng, kind)
    problem = pcls.MPCProblem(**arguments)
    units = {name: 10.0 ** (rescaled * rng.uniform(-8, 8, problem.sizes[name])) for name in "uxy"}
    money = 10.0 ** (rescaled * rng.uniform(-8, 8))
    for name, weight in arguments["soft"].items():  # from 1e20 on, a weight would mean "hard"
        money = min(money, 1e19 / weight * units[name[-1]].min() ** 2)
    given = in_other_units(arguments, units, money)
    return (
        kind,
        problem,
        pcls.MPCProblem(**given),
        np.tile([*units["u"], *units["x"]], problem.horizon),
    )


def shortfall(form):
    """Give the least amount by which the hard limits must be widened; NaN if HiGHS cannot tell."""
    size = form.A.shape[1]
    column = scipy.sparse.csr_array(-np.ones((len(form.g), 1)))
    result = scipy.optimize.linprog(
        np.eye(size + 1)[-1],
        scipy.sparse.hstack([form.G, column]),
        form.g,
        scipy.sparse.hstack([form.C, np.zeros((len(form.e), 1))]),
        form.e,
        [(None, None)] * size + [(-1, None)],
    )
    return result.fun if result.status == 0 else np.nan


def infeasibility(form, point):
    """Give the worst miss of a constraint, relative to one plus its own terms."""
    misses = [
        over / (1 + abs(M) @ np.abs(point))
        for M, over in ((form.C, abs(form.C @ point - form.e)), (form.G, form.G @ point - form.g))
    ]
    return np.concatenate(misses).max()


def with_least_slack(problem, z):
    """Append the slacks that z needs."""
    form = problem.stacked
    if form.slacks is None:
        return z
    return np.append(z, (form.slacks.V * np.maximum(form.G @ z - form.g, 0)[:, None]).max(axis=0))


def rivals(problem):
    with np.errstate(all="ignore"):
        yield solve_condensed(pcls.condense(problem)).point
        yield solve_piqp(problem.stacked.with_slack_variables()).point


def audit(problem, solution, units):
    """Give the status, or what is false about it."""
    form = problem.stacked.with_slack_variables()
    if solution.status == "infeasible":
        return "false infeasible" if shortfall(form) < 1e-10 else "infeasible"
    if solution.status != "optimal":
        return "unsolved"
    point = with_least_slack(problem, solution.z / units)
    if not infeasibility(form, point) < 1e-6:
        return "false optimal: a constraint is broken"
    residual = form.A @ point - form.b
    for rival in rivals(problem):
        rival = with_least_slack(problem, rival[: len(units)])
        if np.isfinite(rival).all() and infeasibility(form, rival) < 1e-12:
            # The difference of the costs is formed without their constant, which can be vast.
            gain = (form.A @ (point - rival)) @ (residual + form.A @ rival - form.b) / 2
            sizes = abs(form.A) @ (1 + np.abs(rival))
            if (
                gain
                > 1e-6 * min(residual @ residual, abs(residual) @ sizes) + 1e-20 * sizes @ sizes
            ):
                return "false optimal: another plan is better"
    return "optimal"


def main(count):
    tally = Counter()
    slow = Counter()
    for seed in range(count):
        kind, problem, given, units = draw(seed)
        solution = pcls.solve(given)
        verdict = audit(problem, solution, units)
        tally[kind, verdict] += 1
        slow[kind] += solution.fallback
        if verdict not in ("optimal", "infeasible"):
            print(f"seed {seed}, {kind}: {verdict}")
    for kind in KINDS:
        counts = {verdict: n for (other, verdict), n in sorted(tally.items()) if other == kind}
        print(f"{kind}: {counts}, {slow[kind]} by the slow way out")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]))
