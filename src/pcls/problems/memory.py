"""Sizes beyond which work is refused at once, before it can exhaust the memory."""

MEMORY_LIMIT = 16e9
"""Bytes."""


def require_memory(what: str, entries: float, remedy: str) -> None:
    """Refuse to hold more float64 `entries` than the limit allows."""
    if 8 * entries > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would take about {8 * entries / 1e9:,.0f} GB of memory, and the limit is "
            f"{MEMORY_LIMIT / 1e9:.0f} GB. {remedy}"
        )


def require_solvable(horizon: int, nx: int, nu: int, rows: int = 0) -> None:
    """Estimate each step's blocks, and with any further `rows`, and its part of the active ones."""
    entries = horizon * ((nx + nu + 8) * (12.0 * (nx + nu + 8) + 4 * rows) + 512 * nu)
    if entries > MEMORY_LIMIT / 8:
        what = f"A problem with {nx} states, {nu} inputs and horizon {horizon}"
        require_memory(what, entries, "Shorten the horizon.")


def require_dense(size: int, rows: int) -> None:
    """Estimate one stage of so many variables and further rows, with factors and active set."""
    what = f"A dense problem with {size} variables and {rows} rows"
    remedy = "Use fewer variables. A sparse problem, or one with only z_min, needs less."
    require_memory(what, size * (3.0 * rows + 9.0 * size), remedy)


def require_condensable(horizon: int, nx: int, nu: int, slacks_per_step: int = 0) -> None:
    """Estimate the dense matrices: basis, cost, bounds and Hessian."""
    rows = horizon * (nx + nu + slacks_per_step)
    columns = horizon * (nu + slacks_per_step)
    if (entries := 3.0 * columns * (rows + columns)) > MEMORY_LIMIT / 8:
        what = f"Condensing a problem with {nx} states, {nu} inputs and horizon {horizon}"
        require_memory(what, entries, "Shorten the horizon, or solve it without a method.")


def require_full_qr(size: int) -> None:
    """Estimate C, Q and R for this many variables."""
    require_memory(f"A full QR for {size} variables", 3.0 * size**2, "For MPC, use qr_sweep.")
