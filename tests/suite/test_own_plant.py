import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.optimize
from helpers import ROOT, random_mpc
from numpy.testing import assert_allclose

import pcls
from pcls_bench.cli import main
from pcls_bench.measure import condensing_comparison

AFTI, BALL = (ROOT / f"config/plants/{name}.yaml" for name in ("afti16", "ball_on_plate"))


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Call the command, and return its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["pcls", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return call


def test_solve_prints_the_trajectory(run):
    code, out, _ = run("solve", AFTI, "--json", "--set", "N=100")
    result = json.loads(out)
    assert (code, result["status"], np.shape(result["u"])) == (0, "optimal", (100, 2))
    assert result["cost"] == pytest.approx(4196.766646955482, rel=1e-6)
    assert run("solve", AFTI)[1].splitlines()[4].split()[:3] == ["0", "-25", "25"]


def test_simulate_draws_the_loop_and_names_its_variables(run, tmp_path):
    names = "names={x: ['=place', $speed], u: [tilt]}"
    words = ["simulate", BALL, "--steps", 12, "--json", "--set", names, "--disturbance", "5:0,1e-4"]
    code, out, _ = run(*words)
    answer = json.loads(out)
    problem = pcls.load_problem(BALL)
    x = np.array(answer["x"])
    u = np.array(answer["u"])
    disturbances = x[1:] - x[:-1] @ problem.A[0].T - u @ problem.B[0].T
    assert_allclose(disturbances[:, 1], np.where(np.arange(12) >= 5, 1e-4, 0), atol=1e-12)
    assert (code, (tmp_path / answer["picture"]).exists()) == (0, True)
    table = pd.read_csv(tmp_path / "results/plants/ball_on_plate/simulate.csv")
    assert_allclose(table[["'=place", "$speed"]], x)
    code, _, complaint = run(*words, "--disturbance", "8:5,0")
    assert code == 3
    assert "Step 9 was infeasible" in complaint


def test_running_out_of_memory_is_one_line(run, monkeypatch):
    monkeypatch.setattr(pcls, "solve", lambda *_, **__: np.empty(2**58))
    code, _, complaint = run("solve", BALL)
    assert (code, complaint.count("\n")) == (5, 1)


def test_exit_codes_tell_the_outcomes_apart(run):
    code, out, _ = run("solve", BALL, "--json", "--set", "x0=[5, 0]")
    assert (code, json.loads(out)["status"], json.loads(out)["u"]) == (3, "infeasible", None)
    assert run("solve", BALL, "--set", "x0=[5, 0]", "--ignore", "x_max")[0] == 0
    assert run("solve", AFTI, "--horizon", 100, "--method", "standard")[0] == 4
    assert run("solve", "[bold]absent.yaml") == (
        2,
        "",
        "[bold]absent.yaml: No such file or directory.\n",
    )
    code, _, complaint = run("solve", BALL, "--set", "umax=1")
    assert code == 2
    assert "Did you mean u_max?" in complaint


def test_compare_recommends_what_its_numbers_show(run, tmp_path):
    code, out, _ = run("compare", AFTI, "--horizons", "10,100")
    table = pd.read_csv(tmp_path / "results/plants/afti16/compare.csv").query("horizon == 100")
    best = table[table["float64_error"] < 1e-7].set_index("method")["seconds"].idxmin()
    assert code == 0
    assert f"In float64, use {best}" in out
    assert "standard at T = 100" in out
    assert (tmp_path / "results/plants/afti16/compare.png").stat().st_size > 10_000


def test_the_recommendation_flips_with_the_table():
    table = pd.DataFrame(
        {"horizon": 9, "method": ["standard", "qr"], "seconds": [1, 2], "condition": 5}
    )
    safe, unsafe = (
        table.assign(float32_error=[error, 0], float64_error=0) for error in (0, np.nan)
    )
    assert condensing_comparison.recommend(safe)[0].startswith("In float32, use standard")
    assert condensing_comparison.recommend(unsafe)[0].startswith("In float32, use qr")
    assert condensing_comparison.recommend(safe.assign(condition=[1e9, 5]))[0].startswith(
        "In float32, use qr"
    )


def test_changing_the_horizon_keeps_the_terminal_weight_terminal(rng):
    problem = random_mpc(rng, QT=7, control_horizon=4)
    for horizon in (2, 6, 9):
        other = condensing_comparison.with_horizon(problem, horizon)
        assert_allclose(other.Q, [problem.Q[0]] * (horizon - 1) + [7 * np.eye(4)])
        assert_allclose(other.A[-1], problem.A[min(horizon, 6) - 1])


def test_reduce_saves_a_reduction_that_a_controller_can_use(run, tmp_path):
    options = [
        "--sizes",
        "2,6",
        "--runs",
        30,
        "--test-runs",
        4,
        "--clusters",
        2,
        "--blocks",
        "1,2,3",
    ]
    code, out, _ = run("reduce", BALL, *options, "--x0-min", "-0.15,0", "--x0-max", "[0, 0]")
    table = pd.read_csv(tmp_path / "results/plants/ball_on_plate/reduce.csv")
    assert code == 0
    assert set(table["method"]) == {
        "exact",
        "svd",
        "ksvd",
        "blocking",
        "laguerre",
        "hessian_pca",
        "your blocks",
    }
    reduction = pcls.Reduction.load(tmp_path / "results/plants/ball_on_plate/reduction.npz")
    within = table.query("method != 'exact' and loss <= 0.01 and exact_share <= 0.1")
    assert reduction.bases[0].shape == (25, within["variables"].min())
    saved = tmp_path / "results/plants/ball_on_plate"
    assert (saved / "loop.png").exists()
    answer = json.loads(run("simulate", BALL, "--json", "--reduction", saved / "reduction.npz")[1])
    assert answer["loss"] == pytest.approx(answer["cost"] / answer["exact"]["cost"] - 1)
    assert f"with {within['variables'].min()} of 25 variables" in out
    assert pcls.Controller(pcls.load_problem(BALL), reduction)([-0.15, 0]) == pytest.approx(
        -0.0524, abs=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--blocks", "10,20"], "blocks take 30 steps, but horizon is 25"),
        (["--set", "control_horizon=26"], "control_horizon is 26 but the horizon is 25"),
        (["--sizes", "25"], "only 25 free variables"),
        (["--x0-min", "1,1", "--x0-max", "0,0"], "x0_min[0] = 1 is above"),
        (["--x0-min", "0", "--x0-max", "1e-9"], "nothing to reduce"),
        (["--set", "x0=[0,0]"], "Every run would be the same"),
    ],
)
def test_reduce_refuses_what_cannot_work(run, options, message):
    code, _, complaint = run("reduce", BALL, "--runs", 3, *options)
    assert code == 2
    assert message in complaint


@pytest.fixture
def unmixing(rng, tmp_path):
    """A file with spectra as columns, and one with labelled mixtures; the third has a gap."""
    A = rng.random((9, 4))
    mixtures = rng.normal(0.5, 1, (60, 9))
    mixtures[2, 5] = np.nan
    np.savez(tmp_path / "spectra.npz", A=A, z_min=0)
    table = pd.DataFrame(mixtures, [f"=pixel {i}" for i in range(60)])
    table.to_csv(tmp_path / "rows.csv", sep=";", decimal=",", encoding="utf-16")
    return A, mixtures


def test_solve_gives_the_z_of_a_least_squares_file(run, unmixing):
    code, out, _ = run("solve", "spectra.npz", "--json", "--set", f"b={[1] * 9}")
    assert code == 0
    assert_allclose(json.loads(out)["z"], scipy.optimize.nnls(unmixing[0], np.ones(9))[0])
    assert "needs an MPC problem" in run("simulate", "spectra.npz", "--set", "F=1")[2]


def test_solve_writes_each_instances_solution_and_status(run, tmp_path, unmixing):
    A, mixtures = unmixing
    code, out, notes = run("solve", "spectra.npz", "--parameters", "rows.csv")
    table = pd.read_csv(tmp_path / "results/plants/spectra/answers.csv")
    assert (code, table.iloc[1, 0], table["status"][2]) == (4, "'=pixel 1", "invalid")
    assert "59 of 60 rows are optimal" in out
    assert "Line 4, column 7 is empty" in notes
    assert_allclose(table.filter(like="z").iloc[7], scipy.optimize.nnls(A, mixtures[7])[0])

    options = "solve", "spectra.npz", "--parameters", "rows.csv", "--json", "--output"
    assert json.loads(run(*options, "z.mat")[1])["z"][2] is None
    assert_allclose(scipy.io.loadmat(tmp_path / "z.mat")["z"], table.filter(like="z"))
    assert "would overwrite" in run(*options, "rows.csv")[2]


def test_reduce_scores_on_held_out_instances_and_says_if_it_is_no_faster(run, tmp_path, unmixing):
    options = "spectra.npz", "--parameters", "rows.csv", "--output", "out"
    code, out, _ = run("reduce", *options, "--sizes", "1,3", "--clusters", 2, "--max-loss", 0.5)
    table = pd.read_csv(tmp_path / "out/reduce.csv").set_index(["method", "variables"])
    assert (code, table.loc[("exact", 4), "loss"]) == (0, 0)
    assert table.loc[("svd", 1), "loss"] > table.loc[("svd", 3), "loss"] >= 0
    chosen = re.search(r"reduction.npz: (\w+) with (\d) of 4", out)
    gain = table["seconds"].iloc[0] / table.loc[(chosen[1], int(chosen[2])), "seconds"]
    assert ("no faster than the exact solve" in out) == (gain <= 1.1)
    assert "solved exactly" in run("solve", *options, "--reduction", "out/reduction.npz")[1]


def test_labelled_tables_are_matched_and_name_the_answers(run, tmp_path):
    (tmp_path / "A.txt").write_text("type\t=one\tcost\np\t1\t0\nq\t0\t1\nr\t1\t1\n")
    (tmp_path / "Y.txt").write_text("type\tS1\tS2\tS3\nr\t9\t4\t0\nq\t2\t3\t0\np\t7\t1\t0\n")
    words = "solve", "A.txt", "--set", "z_min=0", "--parameters", "Y.txt", "--json"
    answer = json.loads(run(*words, "--output", "z.csv")[1])
    table = pd.read_csv(tmp_path / "z.csv", index_col="label")
    assert (answer["names"], list(table.index)) == (["=one", "cost"], ["S1", "S2", "S3"])
    assert_allclose(table[["'=one", "cost (z)"]], [[7, 2], [1, 3], [0, 0]], atol=1e-12)

    assert "give --ignore labels" in run(*words, "--no-transpose")[2]
    by_position = json.loads(run(*words, "--ignore", "labels", "--transpose")[1])
    assert_allclose(by_position["z"][0], np.linalg.lstsq([[1, 0], [0, 1], [1, 1]], [9, 2, 7])[0])
    assert run("solve", "A.txt", "--set", "b=[7,2,9]")[1].split()[-4:] == ["=one", "7", "cost", "2"]


def test_an_axis_that_both_tables_share_is_no_variable(run, tmp_path):
    (tmp_path / "A.csv").write_text("x,p,q\n1,1,0\n2,0,1\n3,1,1\n")
    (tmp_path / "Y.csv").write_text("x,S1\n3,9\n2,2\n1,7\n")
    words = "solve", "A.csv", "--parameters", "Y.csv", "--json"
    code, _, complaint = run(*words)
    assert (code, "give --ignore x" in complaint) == (2, True)
    assert_allclose(json.loads(run(*words, "--ignore", "x")[1])["z"], [[7, 2]])


def test_an_image_keeps_its_axes_in_every_output(run, tmp_path, unmixing):
    A, mixtures = unmixing
    np.save(tmp_path / "image.npy", mixtures.reshape(6, 10, 9))
    expected = scipy.optimize.nnls(A, mixtures[17])[0]
    words = "solve", "spectra.npz", "--parameters", "image.npy", "--json", "--output"
    _, out, notes = run(*words, "z.csv")
    assert json.loads(out)["z"][0][2] is None
    assert "1 of 60 pixels are invalid, the first at the index [0, 2]" in notes
    assert_allclose(json.loads(out)["z"][1][7], expected)
    table = pd.read_csv(tmp_path / "z.csv", index_col=["axis 0", "axis 1"])
    assert_allclose(table.filter(like="z").loc[1, 7], expected)
    for name, load in (("z.npz", np.load), ("z.mat", scipy.io.loadmat)):
        run(*words, name)
        assert_allclose(load(tmp_path / name)["z"][1, 7], expected)
        assert load(tmp_path / name)["status"].shape == (6, 10)


def test_solve_reports_extrapolation(run, tmp_path, unmixing):
    A, mixtures = unmixing
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(9), z_min=0), b=1)
    samples = pcls.collect_samples(family, mixtures)
    pcls.Reduction.from_bases(samples, [np.eye(4)]).save(tmp_path / "r.npz")
    np.save(tmp_path / "new.npy", samples.parameters[0] * [[1], [100]])
    words = "spectra.npz", "--parameters", "new.npy", "--reduction", "r.npz", "--json"
    code, out, notes = run("solve", *words)
    assert (code, json.loads(out)["extrapolated"]) == (0, [False, True])
    assert "1 of 2 are extrapolated" in notes


def test_the_contest_runs_on_a_file(run, tmp_path, unmixing):
    code, out, _ = run(
        "contest", "spectra.npz", "--parameters", "rows.csv", "--output", "out", "--steps", 5
    )
    table = pd.read_csv(tmp_path / "out/contest.csv")
    assert (code, table["error"].notna().sum(), table["feasible"].all()) == (0, 0, True)
    assert "fastest within 1%" in out
