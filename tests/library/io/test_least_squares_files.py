"""Least-squares files and tables of parameters."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.io.parameters import read_parameters

A = np.array([[1.0, 2], [3, 4], [5, 7]])
b = np.array([1.0, -1, 4])
OURS = {"A": A, "b": b, "z_min": 0, "z_max": [0.2, np.inf]}
LSQLIN = {"C": A, "d": b, "A": [[1.0, 1]], "b": 0.25, "Aeq": [], "beq": [], "lb": [0, 0], "ub": []}


def saved(folder, suffix, keys):
    path = folder / f"problem{suffix}"
    if suffix == ".mat":
        scipy.io.savemat(path, keys)
    elif suffix == ".npz":
        np.savez(path, **keys)
    elif suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(keys)
    else:
        path.write_text(json.dumps(keys, default=np.ndarray.tolist))
    return path


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5", ".json", ".yaml"])
def test_every_format_holds_a_problem_or_a_family(tmp_path, suffix):
    best = scipy.optimize.lsq_linear(A, b, (0, OURS["z_max"]), "bvls").x
    assert_allclose(pcls.solve(pcls.load_problem(saved(tmp_path, suffix, OURS))).z, best)
    family = pcls.load_problem(saved(tmp_path, suffix, OURS | {"F": [1, 0, 2], "F_z_min": [0, 1]}))
    assert (family([3]).b.tolist(), family([3]).z_min.tolist()) == ([4, -1, 10], [0, 3])


@pytest.mark.parametrize("as_struct", [False, True])
def test_lsqlins_names_are_not_read_as_ours(tmp_path, as_struct):
    keys = LSQLIN | {"C": scipy.sparse.csc_array(A), "x0": [0, 0]}
    if as_struct:
        keys |= {"Aineq": keys.pop("A"), "bineq": keys.pop("b"), "solver": "lsqlin"}
    with pytest.warns(UserWarning, match="lsqlin's names"):
        problem = pcls.load_problem(saved(tmp_path, ".mat", {"p": keys} if as_struct else keys))
    assert_array_equal(problem.A, A)
    assert (problem.G.tolist(), problem.g.tolist(), len(problem.e)) == ([[1, 1]], [0.25], 0)
    assert_allclose(pcls.solve(problem).z, [0, 0.25])


@pytest.mark.filterwarnings("ignore:Read in lsqlin")
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (LSQLIN | {"lb": 0}, "lb has 1 of 2 entries"),
        (LSQLIN | {"d": [1, 2]}, "d is 1 x 2. It needs 3 entries, one for each row of C"),
        (LSQLIN | {"e": 1}, "could mean either"),
        ({"A": A, "b": b, "lb": [0, 0]}, "not its cost C and d"),
        ({"A": A, "z_min": 0}, "Missing: b"),
        ({"A": A, "b": b, "zmin": 0}, "Did you mean z_min"),
        ({"A": A, "b": np.zeros(200_000)}, "fits no other key"),
        (OURS | {"F": np.ones((2, 3))}, "transposed"),
    ],
)
def test_an_ambiguous_binary_file_is_refused(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        pcls.load_problem(saved(tmp_path, ".mat", keys))


QP = {"A": [[1.0, 1]], "b": 1.0}


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5", ".json"])
@pytest.mark.parametrize(
    "keys",
    [
        QP | {"P": np.eye(2), "c": [1.0, 0], "x_l": [0.25, 0]},
        QP | {"Hess": np.eye(2), "grad": [1.0, 0]},
        QP | {"Dmat": np.eye(2), "dvec": [1.0, 0]},
        QP | {"H": np.eye(2), "f": [1.0, 0], "lb": [0, 0]},
        {"P": np.eye(2), "q": [1.0, 0], "A": np.eye(2), "l": [0, 0], "u": [1, 1]},
        {"P": np.eye(2), "q": [1.0, 1], "A": np.eye(2), "b": [1.0, 1]},
    ],
)
def test_a_qp_is_refused_by_name(tmp_path, suffix, keys):
    with pytest.raises(ValueError, match=r"[PHD]\w* and [cfqgd]\w* make this a quadratic program"):
        pcls.load_problem(saved(tmp_path, suffix, keys))


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5"])
@pytest.mark.parametrize(
    "extra",
    [
        {"x_l": [0, 0]},
        {"UB": 1},
        {"upperBound": [1, 1]},
        {"l": b, "u": b},
        {"lbA": b},
        {"c": [1, 2]},
        {"f": [1, 2]},
        {"P": np.eye(2)},
        {"A_eq": [[1, 1]]},
        {"A_ub": [[1, 1]]},
        {"bounds": np.eye(2)},
        {"weights": b},
        {"w": b},
        {"obj": [1, 2]},
    ],
)
def test_what_looks_like_part_of_the_problem_is_not_passed_over(tmp_path, suffix, extra):
    path = saved(tmp_path, suffix, {"A": A, "b": b} | extra)
    with pytest.raises(ValueError, match=f"({'|'.join(extra)}) looks like"):
        pcls.load_problem(path)
    assert_array_equal(pcls.load_problem(path, ignore=list(extra)).A, A)


PLANT = {"A": 1.0, "B": 1.0, "horizon": 2, "x0": 1.0}


@pytest.mark.parametrize(
    ("suffix", "keys", "name"),
    [
        (".mat", OURS | {"constraints": {"Aeq": [[1, 1]]}}, "constraints.Aeq"),
        (".h5", {"A": A, "b": b, "box/lb": [0, 0]}, "box.lb"),
        (".mat", {"problem": {"C": A, "d": b}, "lb": [0, 0]}, "lb"),
        (".json", {"problem": OURS, "x_u": [1, 1]}, "x_u"),
        (".npz", PLANT | {"lb": 0}, "lb"),
        (".npz", PLANT | {"u_max": 1, "ubx": 1}, "ubx"),
    ],
)
@pytest.mark.filterwarnings("ignore:Read in lsqlin")
def test_nor_is_it_in_a_struct_beside_one_or_beside_a_plant(tmp_path, suffix, keys, name):
    with pytest.raises(ValueError, match=f"{name} looks like"):
        pcls.load_problem(saved(tmp_path, suffix, keys))


@pytest.mark.filterwarnings("ignore:Read in lsqlin")
@pytest.mark.parametrize(
    "keys",
    [
        OURS | {"c": 3e8, "Q": 5, "f": b, "u": b, "L": 3, "U": np.eye(3), "bin": 2, "ymax": 1},
        OURS | {"A_eq": [], "lower": "a word", "log": 1, "Lx": 2, "cmax": 1},
        LSQLIN | {"H": 2 * A.T @ A, "f": -2 * A.T @ b},
        LSQLIN | {"lambda": {"lower": [0, 0], "upper": [0, 0], "ineqlin": 0}},
        PLANT | {"u_min": 0, "lb": [0, 0], "H": np.eye(2), "f": [1, 1]},
    ],
)
def test_a_workspace_may_hold_unrelated_and_derived_variables(tmp_path, keys):
    with pytest.warns(UserWarning, match="Passed over"):
        pcls.load_problem(saved(tmp_path, ".mat", keys))


ROWS = [[1.5, -2], [1234.25, 3e-5]]


@pytest.mark.filterwarnings("ignore:.*(taken as|skipped|fits too|Windows-1252)")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n1234.25,3e-5",
        "größe,b\r\n1.5,-2\r\n1234.25,3e-5\r\n,\r\n",
        "a;b\n1,5;-2\n1.234,25;3,00E-05\n",
        'sep=,\nRun 7,\n\na,b\n"1,5",-2\n"1234,25","3e-5"\n',
        'a,b,\n150%,-2,\n"1,234.25",0.00003,\n',
        "a\tb\r1,5\t-2\r1 234,25\t3e-5\r",
        "# a b\n 1.5  -2\n 1234.25  3e-5\n",
        ",0,1\n0,1.5,-2\n1,1234.25,3e-5\n",
        "sample;400;402\nZürich;1,5;-2\n=B;1234,25;3e-5\n",
        "id,a,b\n#1,1.5,-2\n#2,1234.25,3e-5\n",
        '"a" "b"\n"1" 1.5 -2\n"2" 1234.25 3e-5\n',
        "400nm 410nm\n1,5 -2\n1234,25 3e-5\n",
        "2024-01-02,1.5,-2\n2024-01-03,1234.25,3e-5\n",
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (path := tmp_path / "rows.csv").write_bytes(text.encode(encoding))
    assert read_parameters(path, 2).thetas.tolist() == ROWS


@pytest.mark.filterwarnings("ignore:.*taken as")
@pytest.mark.parametrize("text", ["1,5\n2\n-0,25\n", "level\n1,5\n2\n-0,25", "0,1.5\n1,2\n2,-.25"])
def test_one_column_may_have_decimal_commas(tmp_path, text):
    (path := tmp_path / "rows.csv").write_text(text)
    assert read_parameters(path, 1).thetas.tolist() == [[1.5], [2], [-0.25]]


@pytest.mark.filterwarnings("ignore:.*(taken as|fits too)")
@pytest.mark.parametrize(
    ("text", "width", "message"),
    [
        ("1,2,3\n4,5,6\n", 4, "is 2 x 3. It needs a row or a column for each of the 4"),
        ("a,b\n1,2\n3,#REF!\n", 2, "Line 3, column 2 holds '#REF!'"),
        ("1,x\n3,4\n", 2, "Line 1, column 2 holds 'x'"),
        ("1,5;2\n3.25;4\n", 2, "Line 2, column 1 holds '3.25'.*decimal mark"),
        ("1.234;2\n3;4\n", 2, "decimals or thousands"),
        ("1,2\n3\n5,6\n", 2, "Line 2 has 1 cells"),
        (",a,b\n0,5.5,6\n1,7,8\n", 3, "Without its labels .*, the table is 2 x 2"),
        ("$1.5,$2\n3,4\n", 2, "Line 1, column 1"),
        ("1,2\n####,3\n", 2, "Line 2, column 1"),
        ("0,15\n1,27\n2,39\n", 1, "may be decimal marks"),
        ('"1,234"\n567\n', 1, "decimals or thousands"),
        ("a,b\n", 2, "no rows"),
        ("1,2,3,4,5,6,7,8\n1,0,1,0,1,0,1,0\n", 8, "--header or --no-header"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, width, message):
    (path := tmp_path / "rows.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_parameters(path, width)


@pytest.mark.filterwarnings("ignore:.*(skipped|fits too)")
def test_an_empty_cell_is_named_and_no_row_is_dropped(tmp_path):
    (path := tmp_path / "rows.csv").write_text("# a,b\n1,2\n3,\n,\n5,6\n")
    with pytest.warns(UserWarning, match="Line 3, column 2 is empty"):
        thetas = read_parameters(path, 2, header=True).thetas
    assert_array_equal(thetas, [[1, 2], [3, np.nan], [np.nan, np.nan], [5, 6]])


@pytest.mark.filterwarnings("ignore:The parameters are taken")
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5"])
def test_parameters_come_from_the_array_that_fits(tmp_path, suffix):
    def write(rows):
        np.save(tmp_path / "problem.npy", rows)
        keys = {"rows": rows, "bands": np.arange(5)}
        return tmp_path / "problem.npy" if suffix == ".npy" else saved(tmp_path, suffix, keys)

    assert_array_equal(read_parameters(write(A), 2).thetas, A)
    with pytest.warns(UserWarning, match="Each column is an instance"):
        assert_array_equal(read_parameters(write(A.T), 2).thetas, A)
    with pytest.raises(ValueError, match="is 2 x 3. It needs a column for each"):
        read_parameters(write(A.T), 2, transpose=False)
