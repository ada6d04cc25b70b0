"""The machinery of readings, on choices whose effect is known."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given, settings

from pcls_bench import Choice, Choices, Departure
from pcls_bench.api.readings import balanced_design
from pcls_bench.report.deciding_choices import decided_by
from pcls_bench.report.mathml import mathml


def switches(count, values=2):
    return [Choice(f"c{i}", "", dict.fromkeys(range(values), "allowed")) for i in range(count)]


def test_few_choices_are_run_in_all_combinations_with_the_primary_first():
    shape = Choice("shape", "", {"round": "says so", "square": Departure("says round")})
    readings = Choices(shape, *switches(2, 3)).readings
    assert readings[0] == {"shape": "round", "c0": 0, "c1": 0}
    assert sorted(tuple(r.values()) for r in readings) == sorted(
        product(shape.values, *[range(3)] * 2)
    )


def test_many_choices_get_each_single_change_and_a_fraction_within_the_text():
    shape = Choice("shape", "", {"round": "says so", "square": Departure("says round")})
    readings = Choices(
        shape, *switches(10), combinations=16, also=[{"shape": "square", "c3": 1}]
    ).readings
    changes = [sum(r[name] != readings[0][name] for name in r) for r in readings]
    assert changes[:12] == [0] + [1] * 11
    assert len(readings) == 1 + 11 + 16 + 1
    assert [r["c3"] for r in readings if r["shape"] == "square"] == [0, 1]


def test_a_fraction_is_balanced_in_each_choice_and_nearly_so_in_each_pair():
    design = balanced_design([2, 2, 3, 3, 4, 2, 2], 36)
    assert all(np.ptp(np.bincount(column)) == 0 for column in design.T)
    for a, b in combinations(design.T, 2):
        counts = np.bincount(a * (b.max() + 1) + b)
        assert np.abs(counts - counts.mean()).max() <= 2


@settings(max_examples=15)
@given(seeds)
@pytest.mark.parametrize("rule", [lambda a, b: a, np.logical_and, np.logical_xor])
def test_the_deciding_choices_are_found_also_if_they_act_only_together(rule, seed):
    a, b = (f"c{i}" for i in np.random.default_rng(seed).permutation(8)[:2])
    readings = Choices(*switches(8), combinations=32).readings
    holds = [bool(rule(r[a], r[b])) for r in readings]
    assert set(decided_by(readings, holds)) == ({a} if rule(1, 0) and not rule(0, 1) else {a, b})
    assert decided_by(readings, [True] * len(readings)) == []


def test_choices_need_names_of_their_own():
    with pytest.raises(ValueError, match="a name of its own"):
        Choices(*switches(1), *switches(1))


@pytest.mark.parametrize(
    "latex", [r"\text{<script>x</script>}", r"\href{javascript:x}{y}", r"\frac{"]
)
def test_a_formula_cannot_smuggle_markup(latex):
    assert "<script" not in mathml(latex)
    assert "href=" not in mathml(latex)
    assert "<msup><mi>T</mi><mn>3</mn></msup>" in mathml("T^3")
