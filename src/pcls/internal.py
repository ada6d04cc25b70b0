"""What the suite `pcls_bench` uses of the library, beyond its public names.

This module is not public, and may change in any release. The suite imports nothing else from the
library's submodules, and reads no private attribute of its classes.
"""

from typing import Any

import numpy as np

from pcls._jit.numba_internals import IncompatibleNumbaError
from pcls._kernels import givens as givens_kernels
from pcls._kernels import qr_mpc as qr_mpc_kernels
from pcls._kernels import standard as standard_kernels
from pcls._kernels import substitution as substitution_kernels
from pcls._kernels.dense_iterations import fast_gradient
from pcls._kernels.givens import givens_qr
from pcls._kernels.lq_gains import riccati
from pcls._precompile import precompile
from pcls._typing import FloatArray, IntArray
from pcls._utils.files import atomic_write, describe_error
from pcls._utils.registry import Registry
from pcls.condensing import METHODS
from pcls.condensing.condensed import Problem
from pcls.condensing.lq import prestabilize
from pcls.control.admm import RiccatiADMM
from pcls.control.controller import Controller
from pcls.control.simulation import Step
from pcls.families.batch_admm import BatchADMM
from pcls.families.family import Family
from pcls.families.parametric_qp import ParametricQP
from pcls.io.parameters import ParameterTable, read_parameters
from pcls.io.problem_file import load_file
from pcls.io.text import parse_text, read_mapping, suggestion
from pcls.problems import mpc_data, validation
from pcls.problems.cls import CLSProblem
from pcls.problems.labels import LabelError, Labels, is_numbering
from pcls.problems.memory import require_solvable
from pcls.problems.mpc import MPCProblem
from pcls.problems.qp_export import QPBuilder
from pcls.problems.references import default_reference, tracked_variable
from pcls.problems.state_space import zero_order_hold
from pcls.reduction import fixed_bases
from pcls.reduction.classifier import Classifier
from pcls.reduction.coordinates import MPCCoordinates
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.reduction.sampling import has_active_inequality
from pcls.solvers.admm import solve_admm
from pcls.solvers.condensed import solve_condensed
from pcls.solvers.daqp import set_up_daqp
from pcls.solvers.dispatch import SOLVERS
from pcls.solvers.osqp import run_osqp, set_up_osqp
from pcls.solvers.piqp import new_piqp
from pcls.solvers.sparse.solve import nearly_full

__all__ = [  # noqa: RUF022  (grouped by purpose)
    # Types and tools
    "FloatArray",
    "IntArray",
    "Registry",
    "atomic_write",
    "describe_error",
    "suggestion",
    "validation",
    # Compilation
    "IncompatibleNumbaError",
    "precompile",
    # Files
    "LabelError",
    "ParameterTable",
    "load_file",
    "parse_text",
    "read_mapping",
    "read_parameters",
    # Problems
    "QPBuilder",
    "Step",
    "constructor_arguments",
    "default_reference",
    "mpc_data",
    "require_solvable",
    "tracked_variable",
    "variable_names",
    "zero_order_hold",
    # Condensing, with the kernels that are timed and whose flops are counted
    "METHODS",
    "givens_kernels",
    "givens_qr",
    "prestabilize",
    "qr_mpc_kernels",
    "riccati",
    "standard_kernels",
    "substitution_kernels",
    # Solvers
    "SOLVERS",
    "RiccatiADMM",
    "nearly_full",
    "new_piqp",
    "run_osqp",
    "set_up_daqp",
    "set_up_osqp",
    "solve_admm",
    "solve_condensed",
    # Reductions
    "Classifier",
    "MPCCoordinates",
    "Model",
    "fixed_bases",
    "has_active_inequality",
    "rotate_subspaces",
    "controller_bytes",
    # Families
    "batch_admm",
    "checked_thetas",
    "fast_gradient",
    "parameter_labels",
    "parametric_qp",
    "representative_problem",
    "restoration_bytes",
    "restore_feasibility",
    "solver_bytes",
    "variable_count",
]


def constructor_arguments(problem: MPCProblem) -> dict[str, Any]:
    """Return the validated arguments from which an equal problem can be built."""
    return problem._arguments


def checked_thetas(family: Family, thetas: Any) -> np.ndarray:
    """Validate `thetas`, and return them with one row for each instance."""
    rows, _ = family._data.validate_thetas(thetas)
    return rows


def parameter_labels(family: Family) -> Labels:
    """Return the labels of theta's entries. They are empty if it has none."""
    return family._data.labels


def variable_names(problem: Problem) -> Labels:
    """Return the labels of a least-squares problem's z. They are empty if it has none."""
    names = problem._labels.get("variable", ()) if isinstance(problem, CLSProblem) else ()
    return () if is_numbering(names) else names


def variable_count(family: Family) -> int:
    """Return the length of z."""
    return family._data.z_size


def representative_problem(family: Family) -> Problem:
    """Return a problem with the family's matrices, whose equalities are consistent."""
    return family._data.representative


def parametric_qp(family: Family) -> ParametricQP:
    """Return a least-squares family in dense matrices, with two-sided constraints."""
    return family._qp


def batch_admm(family: Family, rho: float) -> BatchADMM:
    """Return the batched ADMM that `Family.approximate` runs for this `rho`."""
    return family._admm_for_rho(rho)


def restore_feasibility(
    family: Family, thetas: FloatArray, z: FloatArray, inside: FloatArray | None
) -> FloatArray:
    """Make each row of z feasible, as `Family.approximate` does."""
    thetas, _ = family._data.validate_thetas(thetas)
    feasible = np.array(z, float, order="C")
    expected = (len(thetas), family._data.z_size)
    if feasible.shape != expected:  # The kernel does not check its indices.
        raise ValueError(f"z has the shape {feasible.shape}, but {expected} is needed.")
    if inside is not None and np.shape(inside) not in ((1, expected[1]), expected):
        raise ValueError(f"inside needs {expected[1]} entries, or a row of them for each theta.")
    family._make_feasible(thetas, feasible, inside)
    return feasible


def restoration_bytes(family: Family) -> int:
    """Return the size of the arrays that `restore_feasibility` reads."""
    return family._restoration.nbytes


def solver_bytes(family: Family, reduction: Reduction | None = None) -> int:
    """Return the size of the arrays that `Family.solve` works on, without those of a fallback."""
    return family._solver.online_bytes(reduction)


def rotate_subspaces(controller: Controller, rotation: FloatArray) -> None:
    """Make a reduced controller use ``rotation @ s`` for each point s of its trained subspaces."""
    reduced = controller._reduced
    if reduced is None:
        return
    bases = [rotation @ basis for basis in reduced.reduction.bases]
    offsets = reduced.reduction.offsets @ rotation.T
    reduced.subspace_solver.set_subspaces(bases, offsets)


def controller_bytes(controller: Controller) -> int:
    """Return the size of the constant arrays that a step reads, without those of a fallback."""
    reduced = controller._reduced
    if reduced is not None and reduced._precomputed is not None:
        return reduced._precomputed.stored_bytes

    stages = controller._stages
    arrays = [stages.model, stages.gain, stages.affine, stages.bounds, stages.basis]
    arrays += [stages.sqrt_weight, stages.sqrt_weight_dense]
    return sum(array.nbytes for array in arrays)
