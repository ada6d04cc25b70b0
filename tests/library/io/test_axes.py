"""Pairs of tables as pandas and R write them: which columns are axes, and which are data."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pcls
from pcls.internal import parameter_labels
from pcls.io.parameters import read_parameters

WAVELENGTHS = np.arange(400, 520, 10)
RANDOM = np.random.default_rng(0)
A = pd.DataFrame(RANDOM.random((12, 4)), WAVELENGTHS, list("pqrs"))
B = pd.DataFrame(RANDOM.random((12, 5)), WAVELENGTHS, [f"s{i}" for i in range(5)])


@pytest.fixture
def read(tmp_path):
    """Return a function that reads two texts, and gives A, the thetas as columns, and the notes."""

    def read_both(matrix, parameters, ignore=(), **options):
        (tmp_path / "a.csv").write_text(matrix)
        (tmp_path / "b.csv").write_text(parameters)
        with warnings.catch_warnings(record=True, action="always") as notes:
            family = pcls.load_problem(tmp_path / "a.csv", F=1, ignore=ignore)
            known = parameter_labels(family)
            table = read_parameters(tmp_path / "b.csv", family.n_parameters, known=known, **options)
        return family.problem.A, table.thetas.T, " ".join(str(note.message) for note in notes)

    return read_both


def assert_read(found, matrix=A, parameters=B):
    assert_array_equal(found[0], matrix)
    assert_array_equal(found[1], parameters)


def bare(table):
    return table.to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "title", ["wavelength/nm", "Wavelength.nm.", "wl", "wvl", "time", "mz", "cm-1", "Raman shift"]
)
def test_an_axis_is_matched_with_or_without_an_index_before_it(read, title):
    for rows, index_a, index_b in itertools.product([6, 12], [False, True], [False, True]):
        a = A[:rows].rename_axis(title).reset_index().to_csv(index=index_a)
        b = B[:rows].rename_axis(title).reset_index()[::-1].to_csv(index=index_b)
        assert_read(read(a, b), A[:rows], B[:rows])


@pytest.mark.parametrize("axis", [WAVELENGTHS, range(12)])
def test_an_ignored_axis_leaves_both_tables(read, axis):
    a, b = (table.set_axis(axis).rename_axis("x") for table in (A, B))
    assert_read(read(a.to_csv(), b[::-1].to_csv(), ignore=["x"]))


@pytest.mark.parametrize("titles", ["Channel 0,Channel 1", "gene_A,gene_B", "Te,Se", "time,mass"])
def test_a_variable_may_be_named_like_an_axis(read, titles):
    assert_read(read(f"{titles},r,s\n{bare(A)}", f"{titles},x,y,z\n{bare(B)}"))


def test_a_series_of_titles_is_data_even_if_it_is_monotonic(read):
    rising = np.sort(A, axis=0)
    a = pd.DataFrame(rising).add_prefix("Band ").to_csv(index=False)
    assert_read(read(a, bare(B)), rising)


@pytest.mark.parametrize(("columns", "are_counts"), [(4, True), (4, False), (2, False)])
def test_the_default_header_of_pandas_is_no_equation(read, columns, are_counts):
    a, b = ((100 * t.values).astype(int) if are_counts else t.values for t in (A, B))
    a = a[:, :columns]
    assert_read(read(*(pd.DataFrame(t).to_csv(index=False) for t in (a, b))), a, b)


def test_a_first_line_that_stays_data_gets_a_note(read):
    assert "replace it by names" in read("0,1\n5,3\n2,7\n", "1,2,4\n")[2]
    assert "give --header" in read(bare(A[:6]), B[:6].T.to_csv(index=False))[2]


@pytest.mark.parametrize(("word", "count"), [("<LOD", 8), ("<0.01", 12), ("n.d.", 8), ("<5", 1)])
def test_a_column_of_mostly_undetected_values_is_an_error(read, word, count):
    a, b = A.astype(object), B.astype(object)
    a.iloc[:count, 0] = b.iloc[:count, 0] = word
    for texts in [(a.to_csv(), bare(B)), (bare(a), bare(B)), (bare(A), b.to_csv(index=False))]:
        with pytest.raises(ValueError, match=f"holds '{word}', which is not a number"):
            read(*texts)


def test_other_labels_are_refused_where_they_could_pass_as_instances(read):
    square = pd.DataFrame(RANDOM.random((12, 12)), [f"w{w}" for w in WAVELENGTHS])
    with pytest.raises(ValueError, match="unknown 'w400'.*--no-transpose"):
        read(A.to_csv(), square.to_csv())
    assert_read(read(A.to_csv(), square.to_csv(), transpose=False), A, square.T)
    with pytest.raises(ValueError, match="unknown '400.5'"):
        read(A[:6].to_csv(), B[:6].set_axis(WAVELENGTHS[:6] + 0.5).T.to_csv(index=False))


def test_r_may_number_the_rows_below_a_header_of_numbers(read):
    text = B.T.set_axis(range(1, 6)).to_csv(sep=" ", index_label=False)
    assert_read(read(A.to_csv(), text))


@pytest.mark.parametrize("ignore", [[], ["labels"]])
def test_integers_under_any_title_may_identify_the_instances(read, ignore):
    patients = B.T.set_axis([17, 3, 44, 9, 21]).rename_axis("patient")
    assert_read(read(A.to_csv(), patients.to_csv(), ignore))
    assert_read(read(bare(A), patients.add_prefix("b").to_csv()))


def test_a_single_decay_curve_is_data(read):
    curve = pd.DataFrame(np.exp(-np.arange(12.0)))
    assert_read(read(bare(A), bare(curve.T)), A, curve)


def test_merged_labels_are_filled_down(read):
    a = "type,sub,one\nC,p,1.5\n,q,2\nT,p,3\n,q,4\n"
    assert_array_equal(read(a, "type,sub,S\nT,q,4\n,p,3\nC,q,2\n,p,1\n")[1].ravel(), [1, 2, 3, 4])


@pytest.mark.parametrize(
    "variables", [{"A": A, "y": B.T[:1]}, {"M": A, "y": B.T[:1]}, {"A": A, "z_min": 0}]
)
def test_the_matrix_is_not_guessed_to_be_the_parameters(tmp_path, variables):
    np.savez(tmp_path / "t.npz", **variables)
    with pytest.raises(ValueError, match="Choose one with --variable"):
        read_parameters(tmp_path / "t.npz", 12)
