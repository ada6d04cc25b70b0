"""Variable reduction for parametric constrained least squares and model predictive control.

This is an independent replication of A. Bemporad and G. Cimini, "Reduction of the Number of
Variables in Parametric Constrained Least-Squares Problems", arXiv:2012.10423. The problem is::

    min 1/2 |A z - b|^2   subject to   C z = e,   G z <= g,

where the data depend on a parameter vector theta.

The paper's methods:

- `condensing` eliminates the equalities: standard condensing, LQ prestabilization, QR, and QR-MPC
  (Algorithm 3).
- `reduction` learns subspaces for the optimizer: SVD, K-means (Algorithm 1), K-SVD (Algorithm 2),
  and the classifier that selects one.

Our additions:

- `problems` defines and validates `CLSProblem` and `MPCProblem`.
- `solvers` holds `solve`: the Riccati active-set solver, its KKT check and its fallbacks. The
  paper's ADMM is there too.
- `families` solves many instances that share their matrices.
- `control` holds the receding-horizon controller and closed-loop simulation.
- `io` reads problem files.
- `_kernels` holds the compiled loops of condensing and training, and `_jit` extends Numba.
- `internal` is what the benchmarking suite `pcls_bench` uses beyond the public names.

Only the names in ``__all__`` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcls.condensing import condense
from pcls.condensing.condensed import Condensed, InfeasibleError
from pcls.condensing.qr_mpc import qr_mpc
from pcls.control.controller import ControlError, Controller
from pcls.control.simulation import Simulation, simulate
from pcls.families.family import Family
from pcls.families.sampling import collect_samples
from pcls.families.solve import Solutions
from pcls.io.problem_file import load_problem
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.slacks import Slacks
from pcls.reduction.reduction import Reduction
from pcls.reduction.sampling import Samples
from pcls.solvers.dispatch import solve
from pcls.solvers.solution import Solution

if TYPE_CHECKING:
    from pcls.reduction.ksvd import KSVD
    from pcls.reduction.training import train_reduction

__all__ = [
    "KSVD",
    "CLSProblem",
    "Condensed",
    "ControlError",
    "Controller",
    "Family",
    "InfeasibleError",
    "MPCProblem",
    "Reduction",
    "Samples",
    "Simulation",
    "Slacks",
    "Solution",
    "Solutions",
    "collect_samples",
    "condense",
    "load_problem",
    "qr_mpc",
    "simulate",
    "solve",
    "train_reduction",
]

# scikit-learn is slow to import and brings pandas along, so what needs it is loaded on first use.
_LAZY = {"KSVD": "pcls.reduction.ksvd", "train_reduction": "pcls.reduction.training"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'pcls' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    """List the lazy names too, for tab completion and the API reference."""
    return sorted({*globals(), *_LAZY})
