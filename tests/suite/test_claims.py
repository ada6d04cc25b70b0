"""Verdicts follow the tables: each claim gets one that proves it and one that does not."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from helpers import ROOT
from workspace import Workspace

from pcls_bench import Check, Results, estimate
from pcls_bench.api import evaluation
from pcls_bench.api.claims import outcome, verdict
from pcls_bench.measure.flops import formulas
from pcls_bench.report.verdicts import describe_check
from pcls_bench.studies.paper import explanations, headlines
from pcls_bench.studies.paper.cstr import closed_loop
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.workflow import discovery

STUDIES = discovery.load_studies(ROOT / "none")
CLAIMS = {claim.id: claim for study in STUDIES.values() for claim in study.claims}


class Edited(Results):
    """A run's tables, one of them with new values in some columns."""

    def __init__(self, folder, name, columns):
        super().__init__(folder)
        self.name = name
        self.columns = columns

    def __getitem__(self, name):
        table = super().__getitem__(name)
        return table.assign(**self.columns) if name == self.name else table


def by_method(default=1.0, **values):
    return lambda table: table["method"].map(values).fillna(default).astype(float)


def growing(*methods):
    return lambda t: np.where(t["method"].isin(methods), 2.0 ** t["horizon"], 5.0)


def errors(value):
    return dict.fromkeys(["optimality_error", "optimizer_error", "violation"], value)


def flops(factor):
    sizes = {"qr_mpc", "givens", "standard_condensing", "qr_condensing", "inequality"}

    def count(algorithm, T):
        algorithm = algorithm.replace("inequalities", "inequality")
        return getattr(formulas, algorithm if algorithm in sizes else "givens")(5, 3)(T)

    return {"counted": lambda t: factor * np.vectorize(count)(t["algorithm"], t["horizon"])}


PAPER = {"cost": by_method(**PAPER_COSTS)}
REVERSED = {"cost": by_method(**{method: 1 / cost**30 for method, cost in PAPER_COSTS.items()})}
KAPPAS = ["kappa_CQ1", "kappa_AQ2", "kappa_GQ2"]

# claim: (table, columns that prove it, columns that disprove it)
FLIPS = {
    "offset_has_least_norm": ("qr_properties", {"offset_error": 0.0}, {"offset_error": 1e-3}),
    "condition_number_bounds": (
        "qr_properties",
        dict.fromkeys(KAPPAS, 1.0),
        dict.fromkeys(KAPPAS, 1.1),
    ),
    "factors_are_sparse": (
        "qr_properties",
        {"outside_Q": 0.0, "outside_R": 0.0},
        {"outside_Q": 0.1, "outside_R": np.nan},
    ),
    "errors_fall_with_m": ("svd_errors", errors(lambda t: 1 / t["m"]), errors(lambda t: t["m"])),
    "errors_fall_with_m_and_k": ("ksvd_errors", errors(lambda t: 1 / t["m"] / t["K"]), errors(1.0)),
    "ksvd_beats_kmeans": ("ksvd_errors", errors(by_method(ksvd=0.5)), errors(by_method(ksvd=2))),
    "ksvd_converges": (
        "ksvd_convergence",
        {"largest_rise": 0.0, "remaining_gain": 0.0},
        {"largest_rise": 1e-6, "remaining_gain": 1e-6},
    ),
    "ksvd_fits_better": (
        "ksvd_convergence",
        {"first_cost": 2.0, "last_cost": 1.0},
        {"first_cost": 1.0, "last_cost": 1.0},
    ),
    "standard_explodes": ("conditioning", {"condition": growing("standard")}, {"condition": 5.0}),
    "lq_and_qr_cope": (
        "conditioning",
        {"condition": growing("standard")},
        {"condition": growing("standard", "lq", "qr")},
    ),
    "qr_beats_lq": (
        "conditioning",
        {"condition": by_method(lq=3)},
        {"condition": by_method(lq=1.5)},
    ),
    "qr_cuts_admm_error": (
        "admm_float32",
        errors(by_method(standard=11)),
        errors(by_method(standard=9)),
    ),
    "qr_cuts_admm_violation": ("admm_float32", errors(by_method(standard=2)), errors(1.0)),
    "qr_takes_longer": (
        "admm_float32",
        {"seconds": by_method(qr_mpc=2)},
        {"seconds": by_method(standard=2)},
    ),
    "admm_load_is_equal": (
        "admm_float32",
        {"seconds": 1.0, "condensing_seconds": 0.5},
        {"seconds": 1.0, "condensing_seconds": by_method(0.1, qr_mpc=0.5)},
    ),
    "qr_dominates_the_time": (
        "admm_float32",
        {"seconds": 1.0, "condensing_seconds": 0.6},
        {"seconds": 1.0, "condensing_seconds": 0.4},
    ),
    "qr_mpc_is_faster": (
        "qr_timing",
        {"seconds": by_method(givens=2)},
        {"seconds": by_method(qr_mpc=2)},
    ),
    **{
        f"flops_{name}": ("flop_counts", flops(1), flops(1.05))
        for name in (
            "qr_mpc",
            "givens",
            "saving",
            "standard_condensing",
            "qr_condensing",
            "inequalities",
        )
    },
    "no_single_move_gains": (
        "ksvd_convergence",
        {"single_move_gain": 0.0},
        {"single_move_gain": 1e-6},
    ),
    "the_start_of_kmeans_is_immaterial": (
        "ksvd_convergence",
        {"first_cost": 2.0, "last_cost": 1.0},
        dict.fromkeys(
            ["first_cost", "last_cost"], lambda t: np.where(t["init"] == "kmeans", 2.0, 1.0)
        ),
    ),
    "devices_keep_it_feasible": (
        "feasibility_devices",
        {"optimality_error": 0.1, "violation": 0.0},
        {"optimality_error": np.nan, "violation": 1.0},
    ),
    "tau_favours_the_first_move": (
        "cstr_emphasis",
        {"first_move_error": lambda t: 2.0 - t["favoured"]},
        {"first_move_error": 1.0},
    ),
    "scaling_helps_only_marginally": (
        "geometric_scaling",
        dict.fromkeys(["condition", "scaled_condition"], growing("standard")),
        {"condition": 500.0, "scaled_condition": 5.0},
    ),
    "qr_speeds_up_convergence": (
        "convergence_rates",
        {"iterations": by_method(standard=2)},
        {"iterations": 9.0},
    ),
    "two_moves_are_worse": ("cstr_references", PAPER, REVERSED),
    "three_moves_suffice": ("cstr_references", PAPER, {"cost": by_method(exact_3=1.1)}),
    "more_moves_are_better": (
        "cstr_references",
        PAPER,
        {"cost": by_method(exact_4=2, exact_10=3, exact_20=4)},
    ),
    "svd_loses_to_exact": ("cstr_references", PAPER, REVERSED),
    "ksvd_beats_svd": ("cstr_references", PAPER, REVERSED),
    "ksvd_matches_exact": ("cstr_references", PAPER, {"cost": by_method(ksvd=0.95)}),
    "reductions_beat_two_moves": ("cstr_references", PAPER, REVERSED),
}


def test_every_claim_that_can_be_decided_has_a_flip(built):
    ours = {name for name, claim in CLAIMS.items() if claim.place == explanations.OUR_EXPLANATION}
    assert CLAIMS.keys() - FLIPS.keys() - ours == {"table_1_digits", "qr_mpc_gains_tenfold"}
    assert verdict(CLAIMS["table_1_digits"].judge(Results(built.results))) == "not testable"


@pytest.mark.parametrize("name", FLIPS)
def test_the_verdict_flips_with_the_table(built, name):
    table, proof, disproof = FLIPS[name]
    verdicts = [
        verdict(CLAIMS[name].judge(Edited(built.results, table, c))) for c in (proof, disproof)
    ]
    assert verdicts == ["reproduced", "not reproduced"]


@pytest.mark.parametrize(("givens", "expected"), [(10, "reproduced"), (2, "not reproduced")])
def test_the_gain_of_qr_mpc_is_measured_on_the_gap_between_the_two_controllers(
    built, givens, expected
):
    solves = Edited(built.results, "admm_float32", {"seconds": by_method(qr_mpc=2)})
    factors = Edited(built.results, "qr_timing", {"seconds": by_method(givens=givens)})
    tables = {results.name: results[results.name] for results in (solves, factors)}
    (check,) = CLAIMS["qr_mpc_gains_tenfold"].judge(tables)
    assert (check.value, verdict([check])) == (givens, expected)


@pytest.mark.parametrize(
    ("name", "table", "columns"),
    [
        ("a_small_b_delays_the_explosion", "conditioning_sensitivity", ["condition"]),
        ("qr_suffers_from_unweighted_states", "conditioning_sensitivity", ["condition"]),
        ("the_companion_form_favours_qr", "conditioning_sensitivity", ["condition", "rank"]),
        ("scaled_rows_change_the_effective_rho", "admm_sensitivity", ["convergence_error"]),
        ("speed_pays_only_if_the_set_point_is_known", "cstr_diagnosis", ["ratio"]),
        ("ksvd_needs_fixed_coordinates", "cstr_diagnosis", ["ratio"]),
        ("a_single_svd_settles_off_the_set_point", "cstr_held", ["concentration"]),
    ],
)
def test_an_explanation_is_refuted_by_a_table_in_which_nothing_matters(built, name, table, columns):
    flat = Edited(built.results, table, dict.fromkeys(columns, 2.0))
    assert "no" in {check.holds for check in CLAIMS[name].judge(flat)}


def test_rho_is_selected_on_some_problems_and_judged_on_others(built):
    table = pd.read_parquet(built.results / "admm_tuning.parquet")
    tuning = table.query("stage == 'tuning'")
    test = table.query("stage == 'test'")
    assert set(tuning["index"]).isdisjoint(test["index"])

    keys = ["row_scaling", "method", "horizon"]
    medians = tuning.pivot_table("optimizer_error", keys, "rho", aggfunc="median")
    assert (test.groupby(keys)["rho"].first() == medians.idxmin(axis=1)).all()

    # At the settings of Fig. 4, the errors are those of its own study.
    figure_4 = pd.read_parquet(built.results / "admm_float32.parquet")
    shared = tuning.query("row_scaling == 'none' and rho == 100")
    both = shared.merge(figure_4, on=["index", "horizon", "method"])
    assert len(both) == len(shared) > 0
    np.testing.assert_allclose(both["optimizer_error_x"], both["optimizer_error_y"], rtol=1e-3)


@pytest.mark.parametrize(
    ("gain", "rho", "expected"), [(2, 400, "holds"), (20, 400, "fails"), (2, 1600, "fails")]
)
def test_the_tuned_comparison_needs_a_small_gain_and_a_bracketed_rho(built, gain, rho, expected):
    columns = {"optimizer_error": by_method(standard=gain), "rho": rho}
    tables = Edited(built.results, "admm_tuning", columns)
    assert outcome(list(CLAIMS["the_gain_needs_a_common_rho"].judge(tables))) == expected


@pytest.mark.parametrize(("percent", "size_differs"), [(13, True), (70, False), (200, True)])
def test_a_change_in_cost_is_compared_with_the_size_of_the_papers(built, percent, size_differs):
    costs = by_method(exact_2=1 + percent / 100)
    tables = Edited(built.results, "cstr_references", {"cost": costs})
    measured = headlines.describe_cost_change("exact_2", "exact_3", tables)
    assert (measured.brief, measured.size_differs) == (f"{percent}% higher", size_differs)


def test_figure_6_shows_the_training_with_the_median_cost():
    runs = [[{"cost": 1}, {"cost": cost}] for cost in (775, 849, 814, 802, 838)]
    assert closed_loop.median_run(runs) == runs[2]


@pytest.mark.parametrize("more_costly", ["exact_3", "exact_20"])
def test_equal_costs_are_tested_on_both_sides(built, more_costly):
    tables = Edited(built.results, "cstr_references", {"cost": by_method(**{more_costly: 1.13})})
    assert verdict(CLAIMS["three_moves_suffice"].judge(tables)) == "not reproduced"


def test_a_win_that_violates_bounds_says_so_beside_its_cost(built):
    columns = PAPER | {"violation": by_method(0, ksvd=10)}
    checks = list(CLAIMS["ksvd_beats_svd"].judge(Edited(built.results, "cstr_references", columns)))
    assert verdict(checks) == "reproduced"
    assert (
        "K-SVD violates the input bounds in 2 of 2 runs, by up to 10 K"
        in describe_check(checks[0])["measured"]
    )


def test_the_breakdown_of_the_rival_is_no_win(built):
    lost = Edited(built.results, "admm_float32", errors(by_method(standard=np.inf)))
    assert outcome(list(CLAIMS["qr_cuts_admm_error"].judge(lost))) == "breakdown"


def test_a_flop_count_is_held_to_every_printed_coefficient(built):
    counts = flops(1)["counted"]
    off = Edited(
        built.results, "flop_counts", {"counted": lambda t: counts(t) + 9 * t["horizon"] ** 2}
    )
    assert verdict(CLAIMS["flops_givens"].judge(off)) == "partly"


def test_a_choice_that_a_claim_ignores_changes_none_of_its_numbers(built):
    run = Results(built.results)
    for study in STUDIES.values():
        for claim in (claim for claim in study.claims if claim.ignores):
            first = run[claim.readings].query(f"index < {run.settings(claim.readings).count}")
            results = run.holding(claim.readings, first, run.record(claim.readings))
            values = {}
            for number in range(len(results.record(claim.readings)["readings"])):
                if trial := evaluation.evaluate(claim, study.name, results, claim.readings, number):
                    found = [check.value for check in trial.checks]
                    assert values.setdefault(str(trial.reading), found) == found, claim.id
            assert len(values) <= len(
                evaluation.distinct_experiments(claim, results.record(claim.readings))
            )


def test_a_claim_that_holds_at_some_horizons_holds_partly(built):
    short_only = {
        "condition": lambda t: np.where((t["method"] == "lq") & (t["horizon"] == 10), 9, 1)
    }
    assert (
        verdict(CLAIMS["qr_beats_lq"].judge(Edited(built.results, "conditioning", short_only)))
        == "partly"
    )


def test_the_interval_agrees_with_scipy_and_must_lie_wholly_in_range(rng):
    samples = rng.lognormal(size=400)
    check = estimate("median", samples)
    reference = scipy.stats.bootstrap([samples], np.median, method="percentile", rng=rng)
    assert check.interval == pytest.approx(tuple(reference.confidence_interval), rel=0.03)
    assert Check("x", 2, (0.9, 3), at_least=1).holds == "unclear"


@pytest.mark.parametrize("bound", [{"at_least": 0.5}, {"at_most": 2}])
def test_failed_runs_count_against_a_claim(bound):
    assert estimate("x", [1] * 50, **bound).holds == "yes"
    assert estimate("x", [1] * 50 + [np.nan] * 51, **bound).holds == "no"


def test_the_command_prints_verdicts_and_marks_a_quick_run(built):
    findings = json.loads(built.pcls("claims", "--json"))
    assert {finding["id"] for finding in findings} == CLAIMS.keys()
    assert not any(finding["paper_scale"] for finding in findings)
    counts = pd.Series([finding["verdict"] for finding in findings]).value_counts()
    assert counts["not testable"] == 1
    listing = Workspace(built.root, {"COLUMNS": "80"}).pcls("claims")
    assert "not at the paper's scale" in listing
    assert max(map(len, listing.splitlines())) <= 80
    by_id = {finding["id"]: finding for finding in findings}
    assert by_id["flops_saving"]["part_of"] == "flops_qr_mpc"
    assert by_id["flops_qr_mpc"]["readings"] is by_id["flops_qr_mpc"]["part_of"] is None
    experiments = Results(built.results).record("conditioning_sensitivity")["readings"]
    assert by_id["qr_beats_lq"]["readings"]["tried"] == len(experiments)
    assert by_id["standard_explodes"]["closest"] is None
    assert by_id["qr_cuts_admm_error"]["closest"]["within_text"]
    assert not by_id["ksvd_matches_exact"]["closest"]["within_text"]
    assert {f["kind"] for f in findings if f["processor"]} == {"time"}
