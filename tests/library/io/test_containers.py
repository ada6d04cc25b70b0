"""MATLAB objects, HDF5 files, and arrays that are too large."""

import io
import zipfile

import h5py
import matio
import numpy as np
import pytest
import scipy.io
import scipy.signal
from helpers import ROOT
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose

import pcls
from pcls.io import containers

A = np.array([[0.5, 1], [0, 0.2]])
B = np.array([[0.0], [1]])
C = np.array([[1.0, 0]])
D = np.ones((1, 1))
REST = {"horizon": 5, "x0": [1, 0], "R": 1}
CUBESAT = ROOT.parent / "shared/files/cubesat_ss.mat"


def save_ss(path, version="v7", Ts=0.0, e=(), delay=0.0, **others):
    delays = {
        "Input": np.array([[delay]]),
        "Output": np.zeros((1, 1)),
        "Internal": np.zeros((0, 1)),
    }
    fields = {"a": A, "b": B, "c": C, "d": D, "e": np.array(e, float), "Ts": np.array([[Ts]])}
    system = MatlabOpaque(
        {"Data_": MatlabOpaque(fields | {"Delay": delays}, "ltipack.ssdata")}, "ss"
    )
    matio.save_to_mat(path, {"plant": system} | others, version=version)
    return path


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_ss_object_gives_the_model_and_its_time_base(tmp_path, version):
    problem = pcls.load_problem(save_ss(tmp_path / "d.mat", version, Ts=0.3, Q=np.eye(2)), **REST)
    assert_allclose(
        np.block([[problem.A[0], problem.B[0]], [problem.C[0], problem.D[0]]]),
        np.block([[A, B], [C, D]]),
    )
    assert (problem.dt, problem.Q[0, 1, 1]) == (0.3, 1)
    held = pcls.load_problem(save_ss(tmp_path / "c.mat", version), dt=0.1, **REST)
    assert_allclose(held.A[0], scipy.signal.cont2discrete((A, B, C, D), 0.1)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "continuous but dt is missing"),
        ({"Ts": 1.0, "delay": 2.0}, "plant has an InputDelay"),
        ({"Ts": 1.0, "e": 2 * np.eye(2)}, "plant has a descriptor matrix"),
        ({"Ts": 1.0, "dt": np.array([[2.0]])}, "plant is discrete with Ts = 1"),
    ],
)
def test_what_an_object_cannot_give_is_named(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        pcls.load_problem(save_ss(tmp_path / "p.mat", **options), **REST)


@pytest.mark.skipif(not CUBESAT.exists(), reason="another project's file")
def test_an_object_as_matlab_saved_it():
    problem = pcls.load_problem(CUBESAT, horizon=10, x0=np.ones(6), Q=1, R=1, dt=1)
    assert (problem.nx, problem.nu, pcls.solve(problem).status) == (6, 3, "optimal")


@pytest.mark.parametrize("header", [b"", b"MATLAB 7.0 MAT-file, HDF5 schema 0.05"])
def test_only_matlabs_hdf5_files_are_transposed(tmp_path, header):
    path = tmp_path / "p.mat"
    with h5py.File(path, "w", userblock_size=512 if header else 0) as file:
        file["A"], file["B"] = (A.T, B.T) if header else (A, B)
    with path.open("r+b") as file:
        file.write(header and header.ljust(124) + b"\x00\x02IM")
    assert_allclose(pcls.load_problem(path, **REST).A[0], A)


def test_shapes_are_checked_before_an_array_is_read(tmp_path, monkeypatch):
    np.savez(npz := tmp_path / "p.npz", A=A, B=B)
    header = {"descr": "<f8", "fortran_order": False, "shape": (20_000, 20_000)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    with zipfile.ZipFile(npz, "a") as archive:
        archive.writestr("Q.npy", content.getvalue())
    with h5py.File(hdf := tmp_path / "p.h5", "w") as file:
        file["A"] = A
        file["B"] = B
        file.create_dataset("Q", (20_000, 20_000), float, compression="gzip")
    for path in (npz, hdf):
        with pytest.raises(ValueError, match="Q is 20000 x 20000. It needs to be 2 x 2"):
            pcls.load_problem(path, **REST)
    monkeypatch.setattr(containers, "LARGEST_STRUCT", 1e6)
    struct = {"p": {"A": A, "B": B, "Q": np.zeros((500, 500))}}
    scipy.io.savemat(mat := tmp_path / "p.mat", struct, do_compression=True)
    with pytest.raises(ValueError, match="p is a struct that expands to 2 MB"):
        pcls.load_problem(mat, **REST)


def test_a_missing_b_comes_before_a_spelling_suggestion(tmp_path):
    np.savez(path := tmp_path / "p.npz", A=A, Bd=B, umax=1)
    with pytest.raises(ValueError, match="Missing: B. .* also holds Bd, umax"):
        pcls.load_problem(path, **REST)


def test_a_legacy_encoding_is_named(tmp_path):
    (path := tmp_path / "p.yaml").write_bytes("A: \u20131\nB: 1".encode("cp1252"))
    with pytest.raises(ValueError, match="line 1 is in a legacy encoding"):
        pcls.load_problem(path, horizon=2, x0=1)
