"""The arena of the primal active-set method.

The equalities are scaled to the size of A, and stacked above it. Since ``C z - e`` is zero at the
optimum, that does not change it. In the *stacked* system ``S z = t``, S is ``[C; A]``, and t is
``[e; b]`` less the columns of the held variables. A variable is *free* if its column is in the QR
factorization. Any other is *held*: at a bound, or at zero if it has never moved.

In an ill-conditioned family, a tall A is compressed to the triangular factor of its QR
factorization. The KKT check still uses A.
"""

from typing import Any, TypeAlias

import numpy as np

from pcls._jit.arena import Arena, Array, Number, Real, Size

# The results for one instance.
SOLVED = 0
FAILED = 1
"""The result has not passed the KKT check, as with infeasible equalities or invalid data."""
DECLINED = 2
"""Few bounds seem to be active, so the dual method is the faster one."""


class PrimalArena(Arena):
    """A problem, and the state of the method. Each size that ends in `_padded` holds whole vectors.

    Every matrix is stored by columns, so ``columns[j]`` is column j of S.
    """

    n_variables = Size()
    variables_padded = Size()
    n_equalities = Size()
    equalities_padded = Size()
    n_rows = Size()
    rows_padded = Size()
    n_data_rows = Size()
    """The rows of ``[C; A]`` before compression."""
    data_rows_padded = Size()
    data_size = Size()
    capacity = Size()
    """The largest number of free variables, padded."""
    is_well_conditioned = Size()
    """Whether R is updated from the Gram matrix. Q is then not stored."""
    q_rows_padded = Size()
    n_original_columns = Size()
    n_projections = Size()
    """These two are zero unless A is compressed."""
    n_gram_rows = Size()
    """This is zero if the Gram matrix is not worth its time or its memory."""
    n_inverse_rows = Size()
    """This is zero unless instances may be declined."""
    n_map_entries = Size()
    two_vectors = Size()

    interrupt_mode = Number()
    min_violations = Number()
    """An instance is declined if its unconstrained optimum violates fewer bounds."""
    n_free = Number()
    dual_regularization = Real()
    largest_row_sum = Real()
    """The largest 1-norm of a row of A."""
    cost = Real()

    # The instance. Its `data` are ``[e; b]``, then the lower and the upper bounds, each padded.
    data = Array("data_size")
    constant_data = Array("data_size")
    map_destination = Array("n_map_entries", dtype=np.int64)
    map_source = Array("n_map_entries", dtype=np.int64)
    map_value = Array("n_map_entries")
    """The entries of the matrix F in ``data = constant_data + F theta``."""

    # The iterate.
    z = Array("variables_padded")
    target = Array("rows_padded")
    """The right-hand side t."""
    correlation = Array("variables_padded")
    """``S' t``."""
    descent = Array("variables_padded")
    """The negative gradient of the Lagrangian."""
    blocked_up = Array("variables_padded")
    blocked_down = Array("variables_padded")
    """Zero if a variable is held and can move that way, and minus infinity otherwise."""
    multiplier = Array("equalities_padded")
    multiplier_estimate = Array("equalities_padded")
    """The multipliers of the equalities, and their value when the present round began."""

    # The free set.
    free = Array("capacity", dtype=np.int64)
    projected_target = Array("capacity")
    projected_units = Array("n_equalities", "capacity")
    """``Q' t``, and the rows of Q that belong to the equalities. Both are zero beyond `n_free`."""
    trial = Array("capacity")
    """The optimum of the free variables, regardless of their bounds."""

    # Temporary vectors.
    coefficients = Array("capacity")
    residual = Array("data_rows_padded")
    magnitude = Array("data_rows_padded")
    lanes = Array("two_vectors")
    schur = Array("n_equalities", "n_equalities")
    lane_numbers = Array("variables_padded")

    # The matrices.
    norm = Array("variables_padded")
    inverse_norm = Array("variables_padded")
    """Norms of the columns of S. The inverse of a zero norm is zero."""
    lower_factor = Array("variables_padded")
    upper_factor = Array("variables_padded")
    """What turns a bound's multiplier into that of the inequality which the user wrote for it."""
    equality_rows = Array("n_equalities", "variables_padded")
    columns = Array("n_variables", "rows_padded", raw=True)
    original_columns = Array("n_original_columns", "data_rows_padded", raw=True)
    projection = Array("n_projections", "data_rows_padded", raw=True)
    """The orthonormal rows that compress ``[e; b]``."""
    gram = Array("n_gram_rows", "variables_padded", raw=True)
    inverse_gram = Array("n_inverse_rows", "variables_padded", raw=True)
    """``S' S`` and its inverse."""
    Q = Array("capacity", "q_rows_padded", raw=True)
    R = Array("capacity", "capacity", raw=True)
    """The thin QR factorization of the free columns. Each column of R is zero below the diagonal,
    up to the end of that vector."""


open_workspace = PrimalArena.opener()

Workspace: TypeAlias = Any
"""A `PrimalArena` as a kernel sees it."""
