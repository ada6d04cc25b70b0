"""Why the verdicts on Table I flip between readings."""

from collections.abc import Iterator

from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.plotting.frames import Frame, select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import held
from pcls_bench.studies.paper.explanations import OURS, column


def ratio(results: Results, condition: str, method: str) -> Frame:
    return column(results["cstr_diagnosis"], "ratio", condition=condition, method=method)


@claim(
    OURS,
    "Few moves make a slow controller. That costs nothing while set-points switch unannounced "
    "before the reactor settles: the quicker one is only further along towards the old set-point.",
    "If so, n = 2 loses and n = 20 wins once set-points last, and also when they switch as fast "
    "but are known ahead. An exact predictor does not make n = 20 win.",
    reads=["cstr_diagnosis"],
    part_of="two_moves_are_worse",
)
def speed_pays_only_if_the_set_point_is_known(results: Results) -> Iterator[Check]:
    for condition in ("slow set-points", "full preview"):
        yield estimate(
            f"n = 2 / n = 3: {condition}", ratio(results, condition, "exact_2"), at_least=1
        )
        yield estimate(
            f"n = 20 / n = 3: {condition}", ratio(results, condition, "exact_20"), at_most=1
        )
    ratios = ratio(results, "exact predictor", "exact_20")
    yield estimate("n = 20 / n = 3: exact predictor", ratios, at_least=1)


@claim(
    OURS,
    "The coordinates decide. A bound on an increment is a fixed plane in the increments, but moves "
    "with the model in QR's coordinates, so that no fixed subspace holds it.",
    "If so, K-SVD's misfit is at least ten times smaller in the increments, and its gap to exact "
    "at most 1%. A full basis closes the gap; an ideal classifier or clipped inputs do not.",
    reads=["cstr_diagnosis"],
    part_of="ksvd_matches_exact",
)
def ksvd_needs_fixed_coordinates(results: Results) -> Iterator[Check]:
    fits = results["cstr_reductions"].groupby(["increment_weight", "method"])["cost"].median()
    runs = select(results["cstr_references"], reference="steps")
    for weight, rows in runs.groupby("increment_weight"):
        gain = fits[weight, "ksvd"] / fits[weight, "ksvd_increments"]
        yield Check(f"misfit: QR coordinates / increments, R_δu = {weight:g}", gain, at_least=10)
        costs = rows.pivot(index="index", columns=["method", "seed"], values="cost")
        gaps = (costs["ksvd_increments"].div(costs["exact_3", 0], axis=0) - 1).abs()
        yield estimate(f"gap to exact in the increments, R_δu = {weight:g}", gaps, at_most=0.01)
    yield Check(
        "largest gap: full basis",
        (ratio(results, "full basis", "ksvd") - 1).abs().max(),
        at_most=1e-6,
    )
    for condition in ("ideal classifier", "clipped input"):
        gaps = (ratio(results, condition, "ksvd") - 1).abs()
        yield estimate(f"median gap: {condition}", gaps, at_least=0.01)


@claim(
    OURS,
    "A single SVD loses because its plane misses the plans near a steady state, so it settles off "
    "the set-point. In coordinates in which it settles, K-SVD has little left to win.",
    "If so, its mean steady error is at least three times that of K-SVD, and of a single SVD in "
    "the increments. The latter costs at most 2% more than exact.",
    reads=["cstr_diagnosis", "cstr_held"],
    part_of="ksvd_beats_svd",
)
def a_single_svd_settles_off_the_set_point(results: Results) -> Iterator[Check]:
    errors = held.steady(results).groupby("method").mean()
    for method, name in (("ksvd", "K-SVD"), ("svd_increments", "single SVD in the increments")):
        share = errors[method] / errors["svd"]
        yield Check(f"steady error: {name} / single SVD", share, at_most=1 / 3)
    yield Check("steady error of a single SVD [kmol/m³]", errors["svd"])
    ratios = ratio(results, "increments as s", "svd")
    yield estimate("single SVD in the increments / exact", ratios, at_most=1.02)


CLAIMS = [
    speed_pays_only_if_the_set_point_is_known,
    ksvd_needs_fixed_coordinates,
    a_single_svd_settles_off_the_set_point,
]
