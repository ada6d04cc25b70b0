"""The rules of judging, on synthetic studies whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

from pcls_bench import Check, Choice, Choices, Control, Departure, Results, Study, claim, estimate
from pcls_bench.api import evaluation
from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.claims import interim_analyses, median, outcome, ratio_of_medians, verdict
from pcls_bench.api.missing_values import judge_with_missing_values
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import cases, choices_of, grid_of
from pcls_bench.report.curves import choice_values_to_show
from pcls_bench.report.survey import survey
from pcls_bench.report.verdicts import standing
from pcls_bench.store import parquet
from pcls_bench.workflow import sequential_sampling
from pcls_bench.workflow.confirmation import confirmation_studies
from pcls_bench.workflow.records import GrowingInputs, as_table, measure_case

SWITCHES = [Choice(name, name, {0: "allowed", 1: "allowed"}) for name in "abcdef"]
NOTHING = Results(Path("none"), [])


def positive(results):
    yield estimate("median", results["toy"]["x"], at_least=0)


def toy(effect, choices, count=16, judge=positive, **facts):
    """Each reading has noise of its own, around the effect that it is given."""

    def measure(_, case):
        noise = case.rng_for(case["index"], case.reading).normal()
        yield {"x": effect(case) + noise}

    return Study(
        name="toy",
        summary="",
        grid=lambda _: {"index": range(count)},
        measure=measure,
        columns={"index": "", "x": ""},
        choices=choices,
        claims=[claim("", "", "", **facts)(judge)],
    )


def run(study, seed=0):
    """Measure as the workflow does, and return the survey with the table."""
    grid = grid_of("toy", {"toy": study}, {"toy": None})
    choices = study.choices
    record = {"name": "toy", "axes": list(grid), "columns": choices.columns | study.columns}
    record |= choices.record() | {
        "looks": sequential_sampling.analysis_sample_sizes(grid, choices.more)
    }
    inputs = Inputs(Path(), {}, {})
    pairs = [(study.claims[0], study)]

    def measure(keys, unclear):
        case = Case("toy", seed, keys, inputs, choices=choices, unclear=unclear)
        return measure_case(study, None, case)

    rows = sequential_sampling.sample_sequentially(
        measure, cases(grid, "0-999"), record, pairs, NOTHING
    )
    table = as_table(rows, record["columns"]).to_pandas()
    return survey(*pairs[0], NOTHING.holding("toy", table, record)), table


@pytest.mark.parametrize(
    ("value", "interval", "expected"),
    [
        (2, (1.1, 3), "yes"),
        (2, (0.9, 3), "unclear"),
        (0.9, (0.8, 1.1), "unclear"),
        (0.9, (0.8, 0.99), "no"),
        (9, (0.5, 12), "unclear"),
        (9, (6, 12), "no"),
        (np.nan, None, "no"),
    ],
)
def test_an_outcome_is_unclear_whenever_its_interval_spans_a_threshold(value, interval, expected):
    assert Check("", value, interval, at_least=1, at_most=5).holds == expected


def test_unclear_checks_make_no_claim_partly_true():
    no = Check("", 0, at_least=1)
    unclear = Check("", 0, (-2, 2), at_least=1)
    assert (verdict([no, unclear]), outcome([no, unclear])) == ("not reproduced", "fails")
    assert outcome([unclear, Check("context", 0)]) == "unclear"


@pytest.mark.parametrize("lost", [np.inf, np.nan])
@pytest.mark.parametrize("bound", [{"at_least": 10}, {"at_most": 0.1}])
def test_a_breakdown_of_either_method_is_counted_apart_and_wins_nothing(lost, bound):
    broken = [lost] * 30 + [1.0] * 10
    sound = [1.0] * 40
    for pair in ((broken, sound), (sound, broken)):
        check = ratio_of_medians("", *pair, **bound)
        assert (check.value, check.broken, check.runs) == (1, 30, 40)
        assert (check.holds, outcome([check])) == ("no", "breakdown")


@pytest.mark.parametrize("statistic", [np.median, np.mean, np.std, np.max, lambda x: abs(x).mean()])
def test_a_few_breakdowns_can_only_make_an_outcome_less_clear(rng, statistic):
    sound = rng.normal(size=95)
    plain = estimate("", sound, statistic)
    check = estimate("", [*sound, *[np.inf] * 3, *[np.nan] * 2], statistic)
    assert (check.value, check.broken, check.broke_down) == (plain.value, 5, False)
    assert check.interval[0] <= plain.interval[0] <= plain.interval[1] < check.interval[1]
    assert outcome([Check("", np.inf, at_least=1)]) == "breakdown"


@pytest.mark.parametrize("size", [2, 3, 5])
def test_a_handful_of_samples_is_seldom_clear_by_chance(rng, size):
    checks = [estimate("", row, at_least=0) for row in rng.normal(size=(300, size))]
    assert np.mean([check.holds != "unclear" for check in checks]) < 0.085


def test_among_few_readings_without_intervals_a_choice_must_explain_every_outcome():
    def coin(results):
        yield Check("", results["toy"]["x"].mean(), at_least=0)

    study = toy(lambda _: 0, Choices(*SWITCHES[:3]), judge=coin)
    named = [bool(run(study, seed)[0].decided_by) for seed in range(30)]
    assert sum(named) <= 2  # by chance, 6 of the 256 ways to toss eight coins follow one choice
    assert run(toy(lambda c: 9 * c["b"] - 4, study.choices, judge=coin))[0].decided_by == ["b"]


@pytest.mark.parametrize(
    ("primary", "counts", "outcomes", "expected"),
    [
        ("unclear", (16, 1, 15), None, "untested"),
        ("fails", (16, 1, 0), None, "depends"),
        ("fails", (16, 1, 0), ("holds", "fails"), "never"),
        ("fails", (16, 1, 0), ("holds", "unclear"), "never"),
        ("fails", (16, 1, 1), ("unclear", "fails"), "depends"),  # another reading still holds
        ("fails", (16, 0, 1), ("unclear", "holds"), "depends"),
        ("holds", (16, 15, 0), ("fails", "holds"), "always"),
        ("holds", (16, 16, 0), ("holds", "fails"), "depends"),
        ("holds", (16, 9, 7), None, "always"),
    ],
)
def test_only_clear_outcomes_make_a_claim_depend_on_its_reading(
    primary, counts, outcomes, expected
):
    within = dict(zip(["tried", "holding", "unclear"], counts, strict=True))
    closest = None
    if outcomes:
        explored, confirmed = outcomes
        closest = {"within_text": True, "explored_outcome": explored, "outcome": confirmed}
    assert (
        standing({"outcome": primary, "readings": {"within": within}, "closest": closest})
        == expected
    )


@pytest.mark.parametrize(("failed_cases", "expected"), [(1, "holds"), (2, "breakdown")])
def test_a_case_with_several_failed_rows_counts_once(failed_cases, expected):
    rows = pd.DataFrame({"index": np.repeat(range(10), 3)})
    rows["error"] = np.where(rows["index"] < failed_cases, "it diverged", None)
    true = claim("", "", "")(lambda _: [Check("", 1, at_least=0, runs=10)])
    assert outcome(evaluation.checks_of(true, NOTHING, rows, {"axes": ["index"]})) == expected


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_names_no_deciding_choice(seed):
    def coin(results):
        yield Check("mean, without an interval", results["toy"]["x"].mean(), at_least=0)

    for judge in (positive, coin):
        found, _ = run(toy(lambda _: 0, Choices(*SWITCHES, combinations=24), judge=judge), seed)
        assert len({trial.outcome for trial in found.evaluations}) > 1 or judge is positive
        assert found.decided_by == []


@pytest.mark.parametrize(
    ("effect", "names"),
    [
        (lambda case: case["c"] - 0.5, {"c"}),
        (lambda case: (case["b"] ^ case["e"]) - 0.5, {"b", "e"}),
    ],
)
def test_a_planted_effect_is_found_by_measuring_further_where_it_is_unclear(effect, names):
    study = toy(effect, Choices(*SWITCHES, combinations=16, more=[64, 256]), count=12)
    found, table = run(study)
    assert set(found.decided_by) == names
    assert {name for name, _ in choice_values_to_show(found, study.claims[0])} == names
    assert all((t.outcome == "holds") == (effect(t.reading) > 0) for t in found.evaluations)
    assert {64, 256} <= set(table.groupby("reading").size()) <= {12, 64, 256}


def test_a_clear_outcome_gets_no_further_case():
    _, table = run(toy(lambda case: 9 * case["a"], Choices(SWITCHES[0], more=[64, 256])), seed=1)
    assert table.groupby("a").size().to_dict() == {0: 256, 1: 16}


def test_a_sample_grows_only_in_the_part_that_is_unclear():
    def measure(_, case):
        parts = (part for part in (0, 9) if case.wants("part", part))
        return [{"part": part, "x": part + (-1) ** case["index"]} for part in parts]

    def each(results):
        for part, rows in results["toy"].groupby("part"):
            yield estimate("", rows["x"], at_least=0).noting(reads={"part": [part]})

    study = toy(None, Choices(SWITCHES[0], more=[64]), judge=each)
    columns = study.columns | {"part": ""}
    _, table = run(Study(**vars(study) | {"measure": measure, "columns": columns}))
    assert table.query("a == 0").groupby("part").size().to_dict() == {0: 64, 9: 16}


def test_stopping_at_the_first_clear_interim_analysis_keeps_the_intervals_valid(rng):
    sizes = (30, 60, 120, 240)

    def misled(samples, looks):
        with interim_analyses(looks):
            checks = (estimate("", samples[:size], np.mean, at_least=0) for size in sizes)
            return any(check.holds != "unclear" for check in checks)

    samples = rng.normal(size=(400, 240))
    widened, plain = (np.mean([misled(row, looks) for row in samples]) for looks in (4, 1))
    p = np.min([ttest_1samp(samples[:, :size], 0, axis=1).pvalue for size in sizes], axis=0)
    assert widened == pytest.approx(np.mean(p < 0.05 / 4), abs=0.015)  # Student's test is exact
    assert widened < 0.065 < 0.1 < plain


def test_departures_and_controls_are_counted_apart_and_are_never_what_the_text_leaves_open():
    kind = Choice(
        "kind", "", {"plain": "says so", "odd": Departure("no"), "ideal": Control("ours")}
    )
    found, _ = run(
        toy(lambda case: -4 if case["kind"] == "plain" else 5, Choices(kind, SWITCHES[0]))
    )
    counts = found.summary()
    assert [counts[role]["holding"] for role in ("within", "outside", "controls")] == [0, 2, 2]
    assert (counts["decided_by"], counts["turned_by"]["outside"]) == ([], ["kind"])


def test_an_experiment_counts_once_however_it_is_judged_and_whatever_the_claim_ignores():
    def either(results):
        yield Check("", results["toy"]["x"].agg(results.reading["way"]), at_least=0)

    way = Choice("way", "", {"max": "allowed", "min": "allowed"}, measured=False)
    found, _ = run(toy(lambda _: 0, Choices(*SWITCHES[:3], way), judge=either, ignores=["b", "c"]))
    assert (found.summary()["tried"], found.summary()["holding"]) == (2, 2)
    assert found.decided_by == ["way"]


def test_a_reading_whose_cases_raise_is_a_breakdown():
    found, _ = run(toy(lambda case: 9 / (1 - case["a"]), Choices(SWITCHES[0])))
    assert [trial.outcome for trial in found.evaluations] == ["holds", "breakdown"]


def test_a_confirming_run_shares_no_random_number_with_the_exploration_or_its_inputs():
    def measure(_, case):
        yield {"x": case.rng.random(), "given": case.row("given", "index")["x"]}

    given = Study(
        name="given",
        summary="",
        grid=lambda _: {"index": range(3)},
        measure=lambda _, case: [{"x": case.rng.random()}],
        columns={"index": "", "x": ""},
    )
    study = toy(None, Choices(*SWITCHES[:2], full_size=5), count=3, closest={"b": 1})
    changes = {"measure": measure, "needs": ["given"], "columns": study.columns | {"given": ""}}
    studies = {"given": given, "toy": Study(**vars(study) | changes)}
    (studies["toy_confirmed"],) = (confirming,) = list(confirmation_studies(dict(studies)))
    settings = dict.fromkeys(studies, Settings())
    choices = choices_of(confirming, settings)
    inputs = Inputs(Path("none"), settings, {})
    rows = [
        row
        for keys in cases(grid_of(confirming.name, studies, settings), "0-1")
        for row in measure_case(
            confirming, None, Case(confirming.name, 0, keys, inputs, {}, choices)
        )
    ]
    assert [(row["index"], row["a"], row["b"]) for row in rows] == [(i, 0, 1) for i in range(5)]
    seen = {Case(name, 0, {"index": i}, inputs).rng.random() for name in studies for i in range(5)}
    assert len({row[name] for row in rows for name in ("x", "given")} - seen) == 10
    assert evaluation.find_reading(choices.record(), {"b": 1}) == (0, {"a": 0, "b": 1})


def test_a_growing_sample_measures_the_needed_rows_that_their_table_lacks(tmp_path):
    given = toy(lambda _: 0, None, count=2)
    inputs = GrowingInputs(tmp_path, {"toy": None}, {}, studies={"toy": given}, seed=0)
    parquet.write(tmp_path / "toy.parquet", as_table([{"index": 0, "x": 7.0}], given.columns), {})
    (expected,) = given.measure(None, Case("toy", 0, {"index": 5}, inputs))
    found = [[row["x"] for row in inputs.rows("toy", {"index": index})] for index in (0, 1, 5)]
    assert found == [[7], [], [expected["x"]]]


def test_a_confirming_run_is_not_compared_with_the_rows_of_other_seeds():
    def paired(results):
        yield estimate("", results["toy"]["x"] - results["given"]["x"], at_least=-1)

    study = toy(lambda _: 0, Choices(SWITCHES[0]))
    found, table = run(study)
    results = NOTHING.holding("given", table[:16], {})
    results = results.holding("toy", table, found.record | {"confirms": "toy"})
    trial = evaluation.evaluate(claim("", "", "")(paired), "toy", results, "toy", 0)
    assert "given holds the rows of other seeds" in trial.effect.label


@pytest.mark.parametrize(
    "wrong", [{"more": 40}, {"more": [40.0]}, {"full_size": 0}, {"also": [{"aa": 1}]}]
)
def test_a_wrong_size_or_name_is_refused_at_once(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Choices(SWITCHES[0], **wrong)


def test_a_wrong_closest_reading_or_sample_is_named():
    study = toy(None, Choices(SWITCHES[0]), closest={"a": 7})
    with pytest.raises(ConfigError, match="closest reading of positive, a has no value 7"):
        choices_of(next(confirmation_studies({"toy": study})), {"toy": None, "toy_confirmed": None})
    study = Study(
        **vars(toy(None, Choices(SWITCHES[0], more=[9]))) | {"grid": lambda _: {"i": [3]}}
    )
    with pytest.raises(ConfigError, match="first axis must be range"):
        grid_of("toy", {"toy": study}, {"toy": None})


@pytest.mark.parametrize("axis", [None, 0, -2, (1, 2), (-3, -2)])
@pytest.mark.parametrize("shape", [(4, 6, 2), (5, 1, 3)])
def test_the_median_by_sorting_is_numpys(rng, shape, axis):
    values = rng.normal(size=shape)
    assert np.array_equal(median(values, axis), np.median(values, axis))


@pytest.mark.parametrize(
    ("statistic", "cell", "error", "count", "expected"),
    [
        ("max", np.nan, None, 1, "unclear"),
        ("max", None, "it raised", 1, "unclear"),
        ("max", None, None, 33, "holds"),  # The column does not apply to these rows.
        ("median", np.nan, None, 1, "holds"),
        ("median", np.nan, None, 33, "breakdown"),
    ],
)
def test_a_check_cannot_skip_missing_values(tmp_path, statistic, cell, error, count, expected):
    rows = [{"value": value} for value in np.linspace(0, 1, 100 - count)]
    rows += [{"value": cell, "error": error}] * count
    parquet.write(tmp_path / "toy.parquet", as_table(rows, ["value"]), {})

    @claim("", "", "")
    def is_small(results):
        yield Check(statistic, results["toy"]["value"].agg(statistic), at_most=2)

    assert outcome(judge_with_missing_values(is_small, Results(tmp_path))) == expected

    @claim("", "", "")
    def is_small_after_dropping(results):
        values = results["toy"]["value"].dropna()
        yield estimate(statistic, values, getattr(np, statistic), at_most=2)

    checks = judge_with_missing_values(is_small_after_dropping, Results(tmp_path))
    assert outcome(checks) == expected

    @claim("", "", "")
    def few_are_missing(results):
        yield Check("share", results["toy"]["value"].isna().mean(), at_most=0.5)

    assert outcome(judge_with_missing_values(few_are_missing, Results(tmp_path))) == "holds"
