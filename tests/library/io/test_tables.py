"""Tables of parameters and of the matrix A: orientation, labels, missing values and workbooks."""

import itertools
import warnings
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.internal import parameter_labels, variable_names
from pcls.io.parameters import read_parameters

NAN = np.nan
PQR = ("p", "q", "r")
XMLNS = "http://schemas.openxmlformats.org"


def save_xlsx(path, **sheets):
    """Write the parts of a workbook that readers need. None is an empty cell."""

    def cell(i, j, value):
        start = f'<c r="{chr(65 + j)}{i + 1}"'
        if isinstance(value, str):
            return f'{start} t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f"{start}><v>{value}</v></c>"

    def relationships(kind, targets):
        entries = "".join(
            f'<Relationship Id="r{k}" Type="{XMLNS}/officeDocument/2006/relationships/{kind}" '
            f'Target="{target}"/>'
            for k, target in enumerate(targets)
        )
        return (
            f'<Relationships xmlns="{XMLNS}/package/2006/relationships">{entries}</Relationships>'
        )

    listed = "".join(
        f'<sheet name="{name}" sheetId="{k + 1}" r:id="r{k}"/>' for k, name in enumerate(sheets)
    )
    targets = [f"worksheets/sheet{k}.xml" for k in range(len(sheets))]
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("_rels/.rels", relationships("officeDocument", ["xl/workbook.xml"]))
        book.writestr("xl/_rels/workbook.xml.rels", relationships("worksheet", targets))
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns:r="{XMLNS}/officeDocument/2006/relationships">'
            f"<sheets>{listed}</sheets></workbook>",
        )
        for target, rows in zip(targets, sheets.values(), strict=True):
            data = "".join(
                f'<row r="{i + 1}">{"".join(cell(i, j, v) for j, v in enumerate(row))}</row>'
                for i, row in enumerate(rows)
            )
            book.writestr(f"xl/{target}", f"<worksheet><sheetData>{data}</sheetData></worksheet>")
    return path


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def with_notes(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as notes:
        result = function(*arguments, **options)
    return result, " ".join(str(note.message) for note in notes)


def test_any_table_that_pandas_writes_is_read_back(tmp_path, rng):
    bands = [[f"b{j}" for j in range(5)], [400.5, 410, 420, 430, 440]]
    dialects = [{"sep": ","}, {"sep": "\t", "na_rep": "NA"}, {"sep": ";", "decimal": ","}]
    cases = itertools.product(bands, dialects, [1, 2, 4, 5, 6], [False, True], [False, True])
    for labels, dialect, count, has_names, transposed in cases:
        thetas = rng.normal(size=(count, 5))
        thetas[rng.integers(count), rng.integers(5)] = NAN
        table = pd.DataFrame(thetas, [f"# {i}" for i in range(count)], labels)
        table = table.iloc[:, rng.permutation(5)]
        if transposed:
            table.T.to_csv(tmp_path / "t.csv", header=has_names, **dialect)
        else:
            table.to_csv(tmp_path / "t.csv", index=has_names, **dialect)

        found, notes = with_notes(
            read_parameters, tmp_path / "t.csv", 5, known=tuple(map(str, labels))
        )
        assert_array_equal(found.thetas, thetas, (tmp_path / "t.csv").read_text())
        assert list(found.labels.values()) == ([list(table.index)] if has_names else [])
        assert ("Each column is an instance" in notes) == transposed


@pytest.mark.parametrize(
    ("text", "thetas", "note"),
    [
        ("name,a,b\n# 1,1.5,2\n# 2,3,4\nref,5,6\n", [[1.5, 2], [3, 4], [5, 6]], "Line 1 is taken"),
        ("# 1,1.5,2\n# 2,3,4\n# 3,5,6\n", [[1.5, 2], [3, 4], [5, 6]], ""),
        ("S1,1.5,2\n   \nS2,3,4\n\t\nS3,5,6\n", [[1.5, 2], [3, 4], [5, 6]], ""),
        ("S1,1.5,2\n,,\nS2,3,4\nS3,5,6\n", [[1.5, 2], [3, 4], [5, 6]], "Line 2 is skipped"),
        ("1.5,2\n# 3,4\n", [[1.5, 2]], "Line 2 is skipped"),
        ("# nm,400,410\nS1,1.5,2\n", [[1.5, 2]], "Line 1 is skipped"),
        ("S0,,\nS1,1.5,2\n", [[1.5, 2]], "Line 1 is skipped"),
        ("1.5,2\n,\n", [[1.5, 2]], "Line 2 is skipped"),
        ("Run,7\nBy,Kim\nname,a,b\nS1,1.5,2\n", [[1.5, 2]], "Lines 1, 2 are skipped"),
        ("S1,1.5,2\nTotal,1.5,2\n", [[1.5, 2], [1.5, 2]], "Total is taken as data"),
        ("n.d.,n.d.\n1.5,2\n", [[1.5, 2]], "Line 1 is taken as a header"),
        ("Na,K\n1.5,2\n", [[1.5, 2]], "Line 1 is taken as a header"),
        ("NA,NA\n1.5,2\n3,#N/A\n", [[NAN, NAN], [1.5, 2], [3, NAN]], "column 1 is NA, and 2 more"),
        ("id,a,b\n17,NA,2\n", [[NAN, 2]], "Line 2, column 2 is NA"),
        ("1,2\n3,4\n", [[1, 2], [3, 4]], "the other way fits too"),
        ("7,2,3\n4,5,6\n", [[7, 4], [2, 5], [3, 6]], "Each column is an instance"),
        ("nm,a,b,c\n400,1,2,3\n410,4,5,6\n", [[1, 4], [2, 5], [3, 6]], "'nm', is taken as labels"),
    ],
)
def test_no_line_is_dropped_or_added_without_a_note(file, text, thetas, note):
    found, notes = with_notes(read_parameters, file(text), 2)
    assert_array_equal(found.thetas, thetas)
    assert note in notes if note else not notes


def test_a_blank_line_in_a_single_column_gets_a_note(file):
    found, notes = with_notes(read_parameters, file('1\n\n2\n""\n3\n'), 1)
    assert_array_equal(found.thetas.ravel(), [1, 2, NAN, 3])
    assert "Line 2 is skipped" in notes


@pytest.mark.parametrize("transpose", [False, True])
def test_the_option_decides_a_square_table_without_a_note(file, transpose):
    found, notes = with_notes(read_parameters, file("1,2\n3,4\n"), 2, transpose=transpose)
    assert (found.thetas[0].tolist(), notes) == ([1, 3] if transpose else [1, 2], "")


def test_letter_case_counts_only_if_it_tells_labels_apart(file):
    assert read_parameters(file("R,Q,P\n1,2,3\n"), 3, known=PQR).thetas.tolist() == [[3, 2, 1]]
    assert read_parameters(file("CO,Co\n1,2\n"), 2, known=("Co", "CO")).thetas.tolist() == [[2, 1]]


def test_a_header_in_a_comment_is_matched(file):
    assert read_parameters(file("# r q p\n1 2 3\n"), 3, known=PQR).thetas.tolist() == [[3, 2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p,q,s\n1,2,3\n", "lacks 'r' and has the unknown 's'"),
        ("x,y,z\n1,2,3\n", "lacks 'p', 'q', 'r'"),
        ("p,q,q\n1,2,3\n", "lacks 'r'"),
        ("type,a,b,c\nq,1,2,3\np,4,5,6\n", "lacks 'r'"),
        ("p,q,r,r\n1,2,3,4\n", "'r' is repeated"),
    ],
)
def test_other_labels_are_refused(file, text, message):
    with pytest.raises(ValueError, match=message):
        with_notes(read_parameters, file(text), 3, known=PQR)


def test_an_image_keeps_its_axes(tmp_path, rng):
    image = rng.random((4, 5, 3))
    for stored in (image, np.moveaxis(image, 2, 0)):
        np.savez(tmp_path / "scene.npz", Y=stored, wavelengths=np.ones((3, 1)))
        assert_array_equal(with_notes(read_parameters, tmp_path / "scene.npz", 3)[0].thetas, image)


@pytest.mark.parametrize(
    ("text", "rows", "names", "note"),
    [
        ("1.5,0\n0,1\n4,3\n", (), (), ""),
        ("one two\n1.5 0\n0 1\n4 3\n", (), ("one", "two"), ""),
        ("type\tNa\tK\np\t1.5\t0\nq\t0\t1\nr\t4\t3\n", PQR, ("Na", "K"), ""),
        ('"one" "two"\n"p" 1.5 0\n"q" 0 1\n"r" 4 3\n', PQR, ("one", "two"), ""),
        ("p;1,5;0\nq;0;1\nr;4;3\n", PQR, (), ""),
        (",0,1\n0,1.5,0\n1,0,1\n2,4,3\n", ("0", "1", "2"), (), ""),
        ("Source: lab\n,,\n,a,b\np,1.5,0\nq,0,1\nr,4,3\n", PQR, ("a", "b"), "skipped"),
        ("Band (nm),a,b\n4,1.5,0\n5,0,1\n6,4,3\n", ("4", "5", "6"), ("a", "b"), "taken as labels"),
        ("t,20,80\n4,1.5,0\n5,0,1\n6,4,3\n", ("4", "5", "6"), ("20", "80"), "taken as a header"),
        ("x,y,a,b\nC,p,1.5,0\nC,q,0,1\nT,p,4,3\n", ("C p", "C q", "T p"), ("a", "b"), "x, y"),
    ],
)
def test_the_matrix_may_be_a_table(file, text, rows, names, note):
    family, notes = with_notes(pcls.load_problem, file(text), F=1, z_min=0)
    assert family.problem.A.tolist() == [[1.5, 0], [0, 1], [4, 3]]
    assert (parameter_labels(family), variable_names(family.problem)) == (rows, names)
    assert note in notes if note else not notes


def test_a_first_row_that_may_name_the_columns_gets_a_note(file):
    _, notes = with_notes(pcls.load_problem, file("type,101,102\np,0.5,1\n"), F=1)
    assert "Line 1 is taken as data" in notes


def test_a_rising_first_column_of_the_matrix_is_data_with_a_note(file):
    path = file("t,one\n" + "".join(f"{t},1\n" for t in range(9)))
    problem, notes = with_notes(pcls.load_problem, path, b=np.zeros(9))
    assert (problem.A.shape, "is taken as data" in notes) == ((9, 2), True)
    problem, notes = with_notes(pcls.load_problem, path, b=np.zeros(9), ignore=["t"])
    assert (problem.A.shape, notes) == ((9, 1), "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,NA\n2,3\n", "Line 2, column 2 is NA. The matrix A needs a number"),
        ("a,b\n1,2\n", "Missing: b"),
        ("A: [[1]]\nzmin: 0\nb: 1", "Did you mean z_min"),
    ],
)
def test_a_bad_matrix_is_named(file, text, message):
    with pytest.raises(ValueError, match=message):
        pcls.load_problem(file(text))


def test_a_workbook_gives_the_matrix_and_the_parameters(tmp_path):
    matrix = [
        ["# By: Kim"],
        [None, None, "one", "two"],
        [None, 400, 1.234, 0],
        [None, 410.5, 0, 1 / 3],
    ]
    samples = [["nm", "S1", "S2", "S3"], [410.5, 1, None, "NA"], [400, 2.468, 3, 4]]
    path = save_xlsx(
        tmp_path / "book.xlsx", cover=[["Our library"]], library=matrix, samples=samples
    )
    family, notes = with_notes(pcls.load_problem, path, F=1)
    assert family.problem.A.tolist() == [[1.234, 0], [0, 1 / 3]]
    assert "from the sheet library, not samples" in notes

    table, notes = with_notes(read_parameters, path, 2, "samples", known=parameter_labels(family))
    assert_allclose(family.solve(table.thetas).z, [[2, 3], [NAN, NAN], [NAN, NAN]])
    assert "Line 2, column 3 is empty" in notes
    with pytest.raises(ValueError, match="library .*, samples .*--variable"):
        read_parameters(path, 2)


def test_a_bad_workbook_is_named(tmp_path):
    path = save_xlsx(tmp_path / "book.xlsx", A=[[1, 2]], lb=[[0, 0]])
    with pytest.raises(ValueError, match="The sheet lb looks like part of the problem"):
        pcls.load_problem(path, b=1)
    assert pcls.load_problem(path, b=1, ignore=["lb"]).A.tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="decimal mark"):
        read_parameters(save_xlsx(path, data=[["1,5", 1.234]]), 2)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="book.xlsx is damaged"):
        read_parameters(path, 2)
