"""Why the verdicts on Table I differ between readings.

These explanations are ours and not the paper's. Each is a claim with measurements that could refute
it, and is reported as a part of the paper's claim that it explains.
"""

from collections.abc import Iterator

from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.plotting.frames import Frame, select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr.steady_state_error import steady_state_errors
from pcls_bench.studies.paper.explanations import OUR_EXPLANATION, values_by_problem


def relative_costs(results: Results, condition: str, method: str) -> Frame:
    """Return a method's J over that of exact MPC on each reference, under a named reading."""
    return values_by_problem(results["cstr_diagnosis"], "ratio", condition=condition, method=method)


@claim(
    OUR_EXPLANATION,
    "A short control horizon makes the controller slow. That costs nothing while set-points switch "
    "without preview before the reactor settles: a faster controller is then only further along "
    "towards the old set-point.",
    "If so, n = 2 has a higher cost than n = 3, and n = 20 a lower one, once set-points are held. "
    "The same is true if they switch as often but are previewed. An exactly discretized prediction "
    "model does not give n = 20 the lower cost.",
    reads=["cstr_diagnosis"],
    part_of="two_moves_are_worse",
)
def speed_pays_only_if_the_set_point_is_known(results: Results) -> Iterator[Check]:
    for condition in ("slow set-points", "full preview"):
        short_horizon = relative_costs(results, condition, "exact_2")
        yield estimate(f"n = 2 / n = 3: {condition}", short_horizon, at_least=1)
        long_horizon = relative_costs(results, condition, "exact_20")
        yield estimate(f"n = 20 / n = 3: {condition}", long_horizon, at_most=1)

    long_horizon = relative_costs(results, "exact predictor", "exact_20")
    yield estimate("n = 20 / n = 3: exact predictor", long_horizon, at_least=1)


@claim(
    OUR_EXPLANATION,
    "The choice of coordinates decides. A bound on an input increment is a fixed hyperplane in the "
    "space of the increments. In QR coordinates it moves with the model, so no fixed subspace "
    "stays on it.",
    "If so, K-SVD's fitting error is at least ten times smaller in the increments, and there its "
    "cost is within 1% of exact MPC's. In QR coordinates a full basis closes the gap to exact MPC, "
    "but an ideal classifier or a clipped input does not.",
    reads=["cstr_diagnosis"],
    part_of="ksvd_matches_exact",
)
def ksvd_needs_fixed_coordinates(results: Results) -> Iterator[Check]:
    trainings = results["cstr_reductions"].groupby(["increment_weight", "method"])
    fitting_errors = trainings["cost"].median()
    runs = select(results["cstr_references"], reference="steps")

    for weight, rows in runs.groupby("increment_weight"):
        gain = fitting_errors[weight, "ksvd"] / fitting_errors[weight, "ksvd_increments"]
        label = f"fitting error: QR coordinates / increments, R_δu = {weight:g}"
        yield Check(label, gain, at_least=10)

        costs = rows.pivot(index="index", columns=["method", "seed"], values="cost")
        ratios = costs["ksvd_increments"].div(costs["exact_3", 0], axis=0)
        label = f"relative gap to exact MPC in the increments, R_δu = {weight:g}"
        yield estimate(label, (ratios - 1).abs(), at_most=0.01)

    gaps = (relative_costs(results, "full basis", "ksvd") - 1).abs()
    yield Check("largest relative gap: full basis", gaps.max(), at_most=1e-6)

    for condition in ("ideal classifier", "clipped input"):
        gaps = (relative_costs(results, condition, "ksvd") - 1).abs()
        yield estimate(f"median relative gap: {condition}", gaps, at_least=0.01)


@claim(
    OUR_EXPLANATION,
    "A single SVD has the higher cost because its subspace misses the optimal trajectories near a "
    "steady state, which leaves a steady-state error. In coordinates in which it has no such "
    "error, K-SVD has little left to gain.",
    "If so, the mean steady-state error of a single SVD is at least three times that of K-SVD, and "
    "three times that of a single SVD in the increments. The latter costs at most 2% more than "
    "exact MPC.",
    reads=["cstr_diagnosis", "cstr_held"],
    part_of="ksvd_beats_svd",
)
def a_single_svd_settles_off_the_set_point(results: Results) -> Iterator[Check]:
    errors = steady_state_errors(results).groupby("method").mean()
    names = {"ksvd": "K-SVD", "svd_increments": "single SVD in the increments"}
    for method, name in names.items():
        ratio = errors[method] / errors["svd"]
        yield Check(f"steady-state error: {name} / single SVD", ratio, at_most=1 / 3)
    yield Check("steady-state error of a single SVD [kmol/m³]", errors["svd"])

    ratios = relative_costs(results, "increments as s", "svd")
    yield estimate("J: single SVD in the increments / exact MPC", ratios, at_most=1.02)


CLAIMS = [
    speed_pays_only_if_the_set_point_is_known,
    ksvd_needs_fixed_coordinates,
    a_single_svd_settles_off_the_set_point,
]
