"""Badly scaled and degenerate MPC problems, and an audit of a status that trusts no solver of pcls.

Each problem is drawn well scaled, and then given to pcls in other units. The audit works on the
well-scaled problem: HiGHS decides feasibility, and DAQP on the condensed problem and PIQP each try
to find a better trajectory. `python tests/hard_problems.py 10000` audits that many problems.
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

KINDS = ("units", "weights", "references", "dependent", "undetectable", "singular", "everything")
"""What makes a problem hard: extreme units, weights or references, linearly dependent inputs and
outputs, an unstable mode that the cost does not see, zero weights, or a random mix of these."""

WEIGHTS = {"R": "u", "R_delta": "u", "Q": "x", "Qy": "y"}
VECTORS = {"affine": "x", "x0": "x", "u_prev": "u"}
"""These two name the stage variable whose units each argument has."""


def has_feature(rng, kind, feature):
    """Decide whether a problem of this kind is hard in the given way."""
    return kind == feature or (kind == "everything" and rng.random() < 0.5)


def extreme_factors(rng, *shape):
    """Draw factors that span sixteen orders of magnitude."""
    return 10.0 ** rng.uniform(-8, 8, shape)


def random_weights(rng, kind, sizes):
    """Draw diagonal weights."""
    weights = {name: rng.uniform(0.1, 2, sizes[variable]) for name, variable in WEIGHTS.items()}
    if rng.random() >= 0.4:
        weights["R_delta"][:] = 0

    if has_feature(rng, kind, "weights"):
        for weight in weights.values():
            n_factors = len(weight) if rng.random() < 0.5 else 1
            weight *= extreme_factors(rng, n_factors)
    if has_feature(rng, kind, "singular"):
        for weight in weights.values():
            weight[rng.random(len(weight)) >= 0.3] = 0
    return weights


def random_bounds(rng, sizes):
    """Draw bounds for some entries of each stage variable. Some bounds are zero."""
    bounds = {}
    for name in ("u", "du", "x", "y"):
        size = sizes[name[-1]]
        probability = {"u": 0.8, "du": rng.choice([0, 0.7]), "x": 0.5, "y": 0.5}[name]
        for side, sign in (("min", -1), ("max", 1)):
            values = sign * rng.choice([0, 0.5, 1, 1, 2, 2], size)
            is_bounded = rng.random(size) < probability
            bounds[f"{name}_{side}"] = np.where(is_bounded, values, sign * np.inf)
    return bounds


def well_scaled_arguments(rng, kind):
    """Return the arguments of a problem with variables near one, and whether to rescale it."""
    nx = rng.integers(1, 6)
    nu = rng.integers(1, 4)
    ny = rng.integers(1, 4)
    horizon = rng.integers(1, 31)
    sizes = {"u": nu, "x": nx, "y": ny}

    # The model, which is time-varying in some problems, and the weights.
    steps = (horizon,) if rng.random() < 0.3 else ()
    A = rng.uniform(0.5, 1.1) * np.linalg.qr(rng.normal(size=(*steps, nx, nx))).Q
    B = rng.normal(size=(*steps, nx, nu))
    C = rng.normal(size=(ny, nx))
    B[..., rng.random((nx, nu)) >= 0.8] = 0
    weights = random_weights(rng, kind, sizes)

    if has_feature(rng, kind, "dependent"):
        C[0] = np.eye(nx)[0]
        if rng.random() < 0.7:
            C[-1] = rng.choice([1, -1, 2]) * C[0]
        else:
            C[-1] = C[:-1].sum(axis=0)
        B[..., -1] = B[..., 0]

    is_undetectable = has_feature(rng, kind, "undetectable")
    if is_undetectable:  # The last state is unstable, and nothing that is weighted depends on it.
        A[..., :, -1] = 0
        A[..., -1, -1] = rng.uniform(1.1, 3)
        B[..., -1, 0] = 2
        C[:, -1] = 0
        weights["Q"][-1] = 0
    elif rng.random() < 0.3:
        root = rng.normal(size=(nx, nx)) * np.sqrt(weights["Q"])[:, None]
        weights["Q"] = root.T @ root
    arguments = {"A": A, "B": B, "C": C, "horizon": horizon} | weights

    # The initial condition and the affine term.
    arguments["x0"] = 0.5 * rng.normal(size=nx)
    arguments["u_prev"] = 0.2 * rng.normal(size=nu)
    arguments["affine"] = 0.05 * rng.normal(size=nx)
    if rng.random() >= 0.5:
        arguments["affine"][:] = 0
    rescale = has_feature(rng, kind, "units")
    if rng.random() < 0.2 and not rescale:  # This is what rounding leaves of a zero.
        arguments["x0"][0] = 1e-17
        arguments["u_prev"][0] = 1e-17

    has_extreme_references = has_feature(rng, kind, "references")
    for name, size in sizes.items():
        arguments[f"{name}_ref"] = rng.normal(size=size)
        if has_extreme_references:
            arguments[f"{name}_ref"] *= extreme_factors(rng)

    # The constraints.
    arguments |= random_bounds(rng, sizes)
    if is_undetectable:
        arguments["x_min"][-1] = -2
        arguments["x_max"][-1] = 2
    arguments["soft"] = {
        name: 10.0 ** rng.uniform(0, 8) for name in ("x", "y", "du") if rng.random() < 0.25
    }
    if rng.random() < 0.25:
        arguments["control_horizon"] = rng.integers(1, horizon + 1)
        arguments["input_tail"] = rng.choice(["hold", "zero"])
    return arguments, rescale


def in_other_units(arguments, units, cost_unit):
    """Return the arguments for u, x and y times their `units`, and the cost times `cost_unit`."""
    x = units["x"]
    u = units["u"]
    y = units["y"]
    converted = dict(arguments)
    converted["A"] = x[:, None] * arguments["A"] / x
    converted["B"] = x[:, None] * arguments["B"] / u
    converted["C"] = y[:, None] * arguments["C"] / x

    # The last letter of a stage variable's name tells its units: du has those of u.
    converted["soft"] = {
        name: cost_unit * weight / units[name[-1]] ** 2
        for name, weight in arguments["soft"].items()
    }
    for name, value in arguments.items():
        if name in WEIGHTS:
            unit = units[WEIGHTS[name]]
            matrix = value if value.ndim == 2 else np.diag(value)
            converted[name] = cost_unit * matrix / np.outer(unit, unit)
        elif name in VECTORS:
            converted[name] = value * units[VECTORS[name]]
        elif name.endswith(("_ref", "_min", "_max")):
            variable, _ = name.split("_")
            converted[name] = value * units[variable[-1]]
    return converted


def draw(seed):
    """Return the kind, the well-scaled problem, the problem for pcls, and the units of its z."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    arguments, rescale = well_scaled_arguments(rng, kind)
    problem = pcls.MPCProblem(**arguments)

    decades = 8 if rescale else 0
    units = {name: 10.0 ** rng.uniform(-decades, decades, problem.sizes[name]) for name in "uxy"}
    cost_unit = 10.0 ** rng.uniform(-decades, decades)
    for name, weight in arguments["soft"].items():  # From 1e20 on, a weight would mean "hard".
        cost_unit = min(cost_unit, 1e19 / weight * units[name[-1]].min() ** 2)

    rescaled = pcls.MPCProblem(**in_other_units(arguments, units, cost_unit))
    z_units = np.tile([*units["u"], *units["x"]], problem.horizon)
    return kind, problem, rescaled, z_units


def least_violation(form):
    """Return the least amount by which all inequalities must be relaxed; NaN if HiGHS fails."""
    n_variables = form.A.shape[1]
    relaxation = scipy.sparse.csr_array(-np.ones((len(form.g), 1)))
    result = scipy.optimize.linprog(
        c=np.eye(n_variables + 1)[-1],
        A_ub=scipy.sparse.hstack([form.G, relaxation]),
        b_ub=form.g,
        A_eq=scipy.sparse.hstack([form.C, np.zeros((len(form.e), 1))]),
        b_eq=form.e,
        bounds=[(None, None)] * n_variables + [(-1, None)],
    )
    return result.fun if result.status == 0 else np.nan


def relative_violation(form, point):
    """Return the largest violation of a constraint, relative to one plus its own terms."""
    of_equalities = abs(form.C @ point - form.e) / (1 + abs(form.C) @ np.abs(point))
    of_inequalities = (form.G @ point - form.g) / (1 + abs(form.G) @ np.abs(point))
    return np.concatenate([of_equalities, of_inequalities]).max()


def with_least_slack(problem, z):
    """Append the smallest slack variables that make z feasible."""
    form = problem.stacked
    if form.slacks is None:
        return z
    violations = np.maximum(form.G @ z - form.g, 0)
    return np.append(z, (form.slacks.V * violations[:, None]).max(axis=0))


def other_solvers_points(problem):
    """Yield the unchecked points of DAQP and PIQP."""
    with np.errstate(all="ignore"):
        yield solve_condensed(pcls.condense(problem)).point
        yield solve_piqp(problem.stacked.with_slack_variables()).point


def is_better(form, other, point):
    """Check whether the `other` point is feasible, and costs significantly less than `point`."""
    if not (np.isfinite(other).all() and relative_violation(form, other) < 1e-12):
        return False

    # The difference of the costs is formed without their constant, which can be vast.
    residual = form.A @ point - form.b
    improvement = (form.A @ (point - other)) @ (residual + form.A @ other - form.b) / 2
    terms = abs(form.A) @ (1 + np.abs(other))
    tolerance = 1e-6 * min(residual @ residual, abs(residual) @ terms) + 1e-20 * terms @ terms
    return improvement > tolerance


def audit(problem, solution, z_units):
    """Return "optimal" or "infeasible" if that status is true, "unsolved", or what is false."""
    form = problem.stacked.with_slack_variables()
    if solution.status == "infeasible":
        return "false infeasible" if least_violation(form) < 1e-10 else "infeasible"
    if solution.status != "optimal":
        return "unsolved"

    point = with_least_slack(problem, solution.z / z_units)
    if not relative_violation(form, point) < 1e-6:
        return "false optimal: a constraint is violated"
    for other in other_solvers_points(problem):
        if is_better(form, with_least_slack(problem, other[: len(z_units)]), point):
            return "false optimal: another trajectory is better"
    return "optimal"


def main(count):
    """Audit `count` problems, and print the outcomes for each kind."""
    outcomes = {kind: Counter() for kind in KINDS}
    fallbacks = Counter()
    for seed in range(count):
        kind, problem, rescaled, z_units = draw(seed)
        solution = pcls.solve(rescaled)
        outcome = audit(problem, solution, z_units)
        outcomes[kind][outcome] += 1
        if solution.fallback:
            fallbacks[kind] += 1
        if outcome not in ("optimal", "infeasible"):
            print(f"seed {seed}, {kind}: {outcome}")

    for kind in KINDS:
        print(f"{kind}: {dict(sorted(outcomes[kind].items()))}, {fallbacks[kind]} by a fallback")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]))
