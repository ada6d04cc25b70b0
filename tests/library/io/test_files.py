import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
import yaml
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal

import pcls

TEXT = """\
# réglage à 20 °C
A: [[1, 1], [0, 1]]
B: [[0], [1]]
horizon: 10
x0: [200, 0]
Q: [2, 1]
R: 1e-3
u_min: -Inf
u_max: 5
x_min: [null, -30]
"""
VALUES = yaml.safe_load(TEXT) | {"R": 0.001, "u_min": -np.inf, "x_min": [-np.inf, -30]}
JSON = json.dumps(VALUES, indent="\t")
DOUBLINGS = "comment:\n- &a0 [1, 1]\n" + "".join(f"- &a{i + 1} [*a{i}, *a{i}]\n" for i in range(31))
PLANTS = yaml.safe_load((ROOT / "config/paper.yaml").read_text())["plants"]["plants"]
MATLAB = {
    "A": scipy.sparse.csc_array(np.array(VALUES["A"], float)),
    "B": np.array(VALUES["B"], np.uint8),
    "N": np.array([[10]], np.uint8),
    "x0": np.array([[200], [0]], np.uint8),
    "Q": np.array([[2, 1]], np.int16),
    "D": np.zeros((1, 1)),
    "Ts": np.array([[0.1]]),
    "QT": np.empty((0, 0)),
    "input_tail": "hold",
} | {name: np.atleast_2d(VALUES[name]) for name in ("R", "u_min", "u_max", "x_min")}


def same(problem, values=VALUES):
    expected = pcls.MPCProblem(**values).to_cls()
    actual = problem.to_cls()
    for name in "AbCeGg":
        assert_array_equal(getattr(actual, name), getattr(expected, name))
    return True


def load(tmp_path, content, name="p.yaml", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return pcls.load_problem(tmp_path / name, **options)


def save_v73(path, variables):
    """Write what MATLAB's save -v7.3 writes."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, entry in value.items():
                put(inner, key, entry)
        elif scipy.sparse.issparse(value):
            put(
                group,
                name,
                {
                    "data": value.data,
                    "ir": value.indices.astype("u8"),
                    "jc": value.indptr.astype("u8"),
                },
            )
            group[name].attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], np.uint16)
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            group[name] = value.T if value.size else np.zeros(2, np.uint64)
            if not value.size:
                group[name].attrs["MATLAB_empty"] = np.uint8(1)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("text", [TEXT, JSON], ids=["yaml", "json"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, text, encoding, line_end):
    assert same(load(tmp_path, text.replace("\n", line_end).encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("horizon: 10", "N: 010\nTs: 0.1\nD: [[0]]\nsource: anything"),
        TEXT.replace("-Inf", "-.inf").replace("1e-3", "'1E-3'").replace("null", "-1e20"),
        TEXT.replace("-", "\u2212").replace(": ", ":\xa0"),
        TEXT.replace("[2, 1]", "\n\t- 2\n\t- 1") + "QT:\nx_ref: []\n...\n",
        "// my plant\n" + JSON,
        JSON.replace("-Infinity", "-Inf").replace("10,", "10, // steps"),
        JSON.replace("-Infinity", '"-inf"').replace('"horizon": 10', '"horizon": [[10.0]]'),
        json.dumps({"source": {}, "problem": VALUES, "expected": []}),
    ],
)
def test_other_ways_to_write_it(tmp_path, text):
    assert same(load(tmp_path, text))


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize("in_struct", [False, True])
def test_matlab_files(tmp_path, save, in_struct):
    variables = MATLAB | {"soft": {"x": np.array([[7.0]])}}
    save(tmp_path / "p.mat", {"mpc": variables} if in_struct else variables)
    problem = pcls.load_problem(tmp_path / "p.mat")
    assert same(problem)
    assert_array_equal(problem.soft["x"], [7, 7])


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_matlab_pages_are_time_unless_that_is_ambiguous(tmp_path, rng, save):
    A = rng.normal(size=(10, 2, 2))
    save(path := tmp_path / "p.mat", MATLAB | {"A": np.moveaxis(A, 0, 2)})
    assert_array_equal(pcls.load_problem(path).A, A)
    save(path, MATLAB | {"A": A[:2]})
    with pytest.raises(ValueError, match="either could be time"):
        pcls.load_problem(path, horizon=2)


def test_a_binary_file_may_hold_other_things_but_not_misspelt_keys(tmp_path):
    np.savez(path := tmp_path / "p.npz", **VALUES, hsv=np.array([{}]), r=1)
    with pytest.warns(UserWarning, match="hsv, r"):
        assert same(pcls.load_problem(path))
    np.savez(path, **VALUES, xmax=[1, 1])
    with pytest.raises(ValueError, match="Did you mean x_max by xmax"):
        pcls.load_problem(path)
    assert same(pcls.load_problem(path, ignore=["xmax"]))


def test_nothing_is_unpickled_or_evaluated(tmp_path):
    np.savez(path := tmp_path / "p.npz", **VALUES | {"x_min": np.array([None, 1])})
    with pytest.raises(ValueError, match="x_min is damaged or holds Python objects"):
        pcls.load_problem(path)
    with pytest.raises(ValueError, match="line 11: could not determine a constructor"):
        load(tmp_path, TEXT + f"QT: !!python/object/apply:os.mkdir [{tmp_path / 'made'}]")
    assert not (tmp_path / "made").exists()


def test_an_opaque_matlab_model_gets_the_remedy(tmp_path):
    model = scipy.io.matlab.MatlabObject(np.array([(1.0,)], [("Data_", object)]), "ss")
    scipy.io.savemat(old := tmp_path / "old.mat", {"sys": model, "N": 10})
    save_v73(new := tmp_path / "new.mat", {"sys": np.ones((1, 6), np.uint32)})
    with h5py.File(new, "r+") as file:
        file["sys"].attrs.update(MATLAB_object_decode=3, MATLAB_class=np.bytes_("ss"))
    for path in (old, new):
        with pytest.raises(ValueError, match=r"sys holds a MATLAB object.*ssdata\(sys\)"):
            pcls.load_problem(path, horizon=5, x0=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "umin: 0", "umin is not a key of a problem. Did you mean u_min"),
        (TEXT + "R: 2", "line 11: R is given twice"),
        (JSON.replace('"R"', '"Q": 1, "R"'), "Q is given twice"),
        (TEXT + "N: 11", "horizon and N are the same thing, but differ"),
        (TEXT + "D: 1", "D is given but C is not"),
        (f"```yaml\n{TEXT}```", "Markdown code fence"),
        (TEXT + "QT: " + "[" * 50 + "]" * 50, "QT is nested too deeply"),
        (TEXT + "QT: " + "[" * 1200 + "]" * 1200, "is nested too deeply"),
        (TEXT + "continuous: true", "dt is missing"),
        (TEXT + "continuous: maybe", "continuous must be true or false"),
        (TEXT + "Ts: 0", "Ts = 0 marks a continuous model"),
        (TEXT.replace("1e-3", "0,001"), "R holds '0,001'. Write decimals with a point"),
        (TEXT.replace("[[1, 1], [0, 1]]", "[1 1; 0 1]"), "A holds '1 1; 0 1'"),
        (TEXT.replace("1e-3", "yes"), "R must hold numbers"),
        (TEXT.replace("x0", "#"), "Missing: x0"),
        (TEXT + "x_ref: " + str([[0] * 10] * 2), "x_ref is 2 x 10.*transposed"),
        (
            TEXT.replace("10", "100000000"),
            r"would take about [\d,]+ GB of memory, and the limit is 16",
        ),
        (TEXT + "QT: &loop [*loop]", "QT would take about"),
        (TEXT + DOUBLINGS + "QT: *a31", "QT would take about"),
        (TEXT + DOUBLINGS + "names: {x: [*a29, *a29, *a29]}", "names would take about"),
        (TEXT + DOUBLINGS + "continuous: {x: *a30}", "continuous would take about"),
        (TEXT + "soft:\n\tx: 1\n  u: 1", "this text has tabs"),
        (TEXT[:30], "line 2"),
        ("- 1", "must hold keys with values"),
        ("", "Missing: A, B, horizon, x0"),
    ],
)
def test_an_error_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"p.yaml.*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "save", [scipy.io.savemat, save_v73, lambda path, v: np.savez(path.open("wb"), **VALUES)]
)
@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.97])
def test_a_cut_file_is_refused(tmp_path, save, share):
    save(path := tmp_path / "p.mat", MATLAB)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="p.mat"):
        pcls.load_problem(path)


def test_options_supply_override_and_leave_out(tmp_path):
    problem = load(
        tmp_path, TEXT.replace("horizon: 10", "N: 3"), horizon=10, R=4, QT=1, ignore=["u_max"]
    )
    assert same(problem, VALUES | {"R": 4, "QT": 1, "u_max": None})


def test_a_continuous_model_is_discretized_as_scipy_does_it(tmp_path):
    problem = load(tmp_path, TEXT + "continuous: true\nTs: 0.3\naffine: [0, 2]")
    A, B, *_ = scipy.signal.cont2discrete(tuple(np.array(VALUES[name]) for name in "ABAB"), 0.3)
    assert_allclose(np.hstack([problem.A[0], problem.B[0]]), np.hstack([A, B]))
    assert_allclose(problem.affine[0], 2 * B[:, 0])


@pytest.mark.parametrize("name", PLANTS)
def test_published_plants_have_clarabels_costs(name):
    for horizon, expected in PLANTS[name]["costs"].items():
        problem = pcls.load_problem(ROOT / PLANTS[name]["file"], horizon=horizon)
        assert pcls.solve(problem).cost == pytest.approx(expected, rel=1e-6)
        assert pcls.Controller(problem).step(problem.x0).cost == pytest.approx(expected, rel=1e-6)
    if name == "afti16":
        assert pcls.solve(problem, "standard").status == "numerical_error"


def test_models_as_their_authors_saved_them():
    folder = ROOT.parent / "shared/files"
    if not folder.exists():
        pytest.skip("other people's files are not part of the project")
    rest = {"horizon": 10, "Q": 1}
    quadcopter = pcls.load_problem(folder / "quadcopter_abcd.mat", x0=np.ones(12), R=1, **rest)
    rest |= {"x0": np.full(48, 1e-3), "continuous": True, "dt": 0.01}
    with pytest.warns(UserWarning, match="Passed over"):
        with pytest.raises(ValueError, match="R is 48 x 48.*override or ignore it"):
            pcls.load_problem(folder / "building.mat", **rest)
        building = pcls.load_problem(folder / "building.mat", R=1, **rest)
    assert {pcls.solve(problem).status for problem in (quadcopter, building)} == {"optimal"}
