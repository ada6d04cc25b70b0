"""Memory estimates, which refuse a problem that is too large before anything is allocated."""

MEMORY_LIMIT = 16e9
"""The most memory that one computation may need, in bytes."""

_MAX_ENTRIES = MEMORY_LIMIT / 8
"""The same limit in float64 entries. Frequent callers test it before they format a message."""


def require_memory(what: str, entries: float, remedy: str) -> None:
    """Raise a ValueError if so many float64 `entries` exceed the memory limit."""
    if 8 * entries > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would take about {8 * entries / 1e9:,.0f} GB of memory, and the limit is "
            f"{MEMORY_LIMIT / 1e9:.0f} GB. {remedy}"
        )


def require_solvable(horizon: int, nx: int, nu: int, rows: int = 0) -> None:
    """Check that the Riccati solver's workspace fits, with `rows` general inequalities a step."""
    padded_stage = nx + nu + 8
    stage_matrices = padded_stage * (12.0 * padded_stage + 4 * rows)
    # The default capacity is 512 constraints, and each stores nu entries for every step.
    working_set = 512 * nu
    entries = horizon * (stage_matrices + working_set)
    if entries > _MAX_ENTRIES:
        what = f"A problem with {nx} states, {nu} inputs and horizon {horizon}"
        require_memory(what, entries, "Shorten the horizon.")


def require_dense(size: int, rows: int) -> None:
    """Check the workspace of a dense problem in `size` variables, with `rows` in A, C and G."""
    what = f"A dense problem with {size} variables and {rows} rows"
    remedy = (
        "Use fewer variables. A sparse problem, or a wide one with only simple bounds, needs less."
    )
    require_memory(what, size * (3.0 * rows + 9.0 * size), remedy)


def require_condensable(horizon: int, nx: int, nu: int, slacks_per_step: int = 0) -> None:
    """Check the dense matrices of a condensed problem: basis, cost, inequalities and Hessian."""
    rows = horizon * (nx + nu + slacks_per_step)
    columns = horizon * (nu + slacks_per_step)
    entries = 3.0 * columns * (rows + columns)
    if entries > _MAX_ENTRIES:
        what = f"Condensing a problem with {nx} states, {nu} inputs and horizon {horizon}"
        require_memory(what, entries, "Shorten the horizon, or solve it without a method.")


def require_full_qr(size: int) -> None:
    """Check the matrices C, Q and R of a full QR factorization in `size` variables."""
    require_memory(f"A full QR for {size} variables", 3.0 * size**2, "For MPC, use qr_sweep.")
