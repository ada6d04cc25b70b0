"""An orthonormal basis of the trajectories of a linear model, by a backward square-root sweep.

This is an addition to the paper. For the dynamics ``x[k+1] = A[k] x[k] + B[k] u[k] + affine[k]``,
it gives the Q2 of QR-MPC, up to the signs of its columns, and the same minimum-norm offset. It
never forms Q1. The sweep takes O(T) operations and returns Q2 as a recursion::

    [u[k], x[k+1], xi[k+1]] = steps[k] @ [xi[k], s[k]] + shifts[k]

`pcls._kernels.staircase` expands that into the basis or the Hessian in O(T^2).

Derivation
----------
Go backwards in time, and keep an orthonormal basis of the tails ``(x[k], u[k], x[k+1], ...)`` that
satisfy the dynamics. It can be chosen so that only nx of its columns start from a nonzero state.
Let xi[k] be the coordinates along those columns, and the triangular matrix X[k] their first states,
so that ``x[k] = X[k] xi[k]``. The dynamics of the time step k then read::

    X[k+1] xi[k+1] - B[k] u[k] - A[k] x[k] = 0

Givens rotations that annihilate the rows of B[k]' and A[k]' against the triangle X[k+1]' leave an
orthonormal basis of the solutions of this equation. Of its columns, nu have ``x[k] = 0``: they are
final, and their coordinates are s[k]. The other nx have the coordinates xi[k], and their X[k] is
triangular again. Every pivot is positive, so the basis varies continuously with the model.

The tableau
-----------
The rotations act on the rows of a square tableau W. At the start of a time step it is::

               nx columns   nu columns   nx columns
    xi[k+1]  [  X[k+1]'         0            0      ]     pivot rows
    x[k]     [  -A[k]'          0            I      ]
    u[k]     [  -B[k]'          I            0      ]

The first block column is the transposed equation. The identities record the rotations, so that each
row ends as a vector in the variables ``[xi[k+1], u[k], x[k]]``. The identity for xi[k+1] needs no
columns of its own: its column i is first changed when column i of the equation is annihilated, so
it takes that column's place at that moment.
"""

import numpy as np

from pcls._jit.allocation import clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES, fma, load, store, with_lane
from pcls._kernels.blocks import add_matvec, multiply
from pcls._typing import FloatArray


@kernel
def sweep(
    A: FloatArray, B: FloatArray, affine: FloatArray, x0: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the `steps` of the recursion, and the minimum-norm trajectory z.

    That trajectory is the one which the recursion generates for ``s = 0``.
    """
    horizon, nx, nu = B.shape
    steps = np.empty((horizon, nu + 2 * nx, nx + nu), A.dtype)
    shifts = np.empty((horizon, nu + 2 * nx), A.dtype)

    # One allocation holds the tableau, the triangle X and six vectors.
    size = 2 * nx + nu
    memory = padded_zeros(size + nx + 6, size, A)
    W = memory[:size]
    X = memory[size : size + nx, :nx]
    vectors = memory[size + nx :]
    particular = vectors[:1]  # The minimum-norm [xi[k+1], u[k], x[k]] of one time step.
    cos = vectors[1]
    sin = vectors[2]
    pivots = vectors[3]
    tail_state = vectors[4]  # The first state of the minimum-norm tail that fits the affine terms.
    rhs = vectors[5, :nx]

    # The last tail is x[T] alone, so X[T] = I.
    for i in range(nx):
        X[i, i] = 1

    for k in range(horizon - 1, -1, -1):
        # Factorize the equation of this time step, and solve it for its right-hand side. The state
        # x[0] is given, so it moves to the right-hand side.
        _fill_tableau(W, X, A[k], B[k], k > 0)
        for i in range(nx):
            pivots[i] = _annihilate_column(W, i, nx, cos, sin)
            rhs[i] = affine[k, i] - tail_state[i]
        if k == 0:
            add_matvec(A[0], x0, rhs)
        _solve_minimum_norm(W, pivots, rhs, particular)

        # Read the rows for xi[k+1] and u[k] off the tableau. They are its first columns, in that
        # order, whereas the rows of a step are in the order [u[k], x[k+1], xi[k+1]].
        step = steps[k]
        shift = shifts[k]
        for j in range(nx + nu):
            row = nu + nx + j if j < nx else j - nx
            shift[row] = particular[0, j]
            for column in range(nx + nu):
                step[row, column] = W[nx + column, j]

        # The rows for x[k+1] follow from x[k+1] = X[k+1] xi[k+1] + tail_state.
        multiply(X, step[nu + nx :], step[nu:], nx + nu)
        for i in range(nx):
            shift[nu + i] = tail_state[i]
            tail_state[i] = particular[0, nx + nu + i]
        add_matvec(X, shift[nu + nx :], shift[nu:])

        # Read X[k] off the tableau, for the next time step.
        for i in range(nx):
            for j in range(i + 1):
                X[i, j] = W[nx + j, nx + nu + i]

    # Run the recursion forwards with s = 0. This overwrites shifts[k] with [u[k], x[k+1], xi[k+1]].
    z = np.empty(horizon * (nu + nx), A.dtype)
    for k in range(horizon):
        if k > 0:
            add_matvec(steps[k, :, :nx], shifts[k - 1, nu + nx :], shifts[k])
        for i in range(nu + nx):
            z[k * (nu + nx) + i] = shifts[k, i]
    return steps, z


@inline
def _fill_tableau(
    W: FloatArray, X: FloatArray, A: FloatArray, B: FloatArray, state_is_free: bool
) -> None:
    """Write the tableau of one time step. If x[k] is not free, it is left out of the equation."""
    nx, nu = B.shape
    clear(W, 0)
    for i in range(nx):
        for j in range(i + 1):
            W[j, i] = X[i, j]
        if state_is_free:
            for j in range(nx):
                W[nx + j, i] = -A[i, j]
        for j in range(nu):
            W[2 * nx + j, i] = -B[i, j]
        W[nx + i, nx + nu + i] = 1
    for j in range(nu):
        W[2 * nx + j, nx + j] = 1


@inline
def _annihilate_column(
    W: FloatArray, i: int, nx: int, cos: FloatArray, sin: FloatArray
) -> np.floating:
    """Annihilate ``W[nx:, i]`` against the pivot ``W[i, i]``, from the last row up.

    Returns the new pivot. `cos` and `sin` are scratch space.
    """
    rows = len(W)

    # The pivot of an unreachable mode decays along the sweep, so keep its square from underflowing.
    norm = max(W[i, i], np.sqrt(np.finfo(W.dtype).tiny))
    squares = norm * norm
    for row in range(rows - 1, nx - 1, -1):
        squares += W[row, i] * W[row, i]
        new_norm = np.sqrt(squares)
        inverse_norm = W.dtype.type(1) / new_norm
        cos[row] = norm * inverse_norm
        sin[row] = W[row, i] * inverse_norm
        norm = new_norm

    # Apply the rotations. As it is loaded, column i is replaced by that column of the identity.
    for j in range(0, W.shape[1], LANES):
        pivot_row = with_lane(load(W, i, j, LANES), i - j, 1)
        for row in range(rows - 1, nx - 1, -1):
            c = cos[row]
            s = sin[row]
            other_row = with_lane(load(W, row, j, LANES), i - j, 0)
            store(W, row, j, LANES, c * other_row - s * pivot_row)
            pivot_row = fma(c, pivot_row, s * other_row)
        store(W, i, j, LANES, pivot_row)
    return norm


@inline
def _solve_minimum_norm(
    W: FloatArray, pivots: FloatArray, rhs: FloatArray, out: FloatArray
) -> None:
    """Set ``out[0]`` to the minimum-norm solution of one time step's equation.

    That solution is a combination of the pivot rows, whose weights follow by forward substitution.
    In the columns i + 1 to nx - 1, pivot row i holds the triangular factor. So ``out[0, i]``
    accumulates the sum that the substitution needs, until row i is reached and the entry is reset.
    """
    clear(out, 0)
    for i in range(len(rhs)):
        residual = rhs[i] - out[0, i]
        out[0, i] = 0
        if residual != 0:
            weight = residual / pivots[i]
            for j in range(0, W.shape[1], LANES):
                store(out, 0, j, LANES, load(out, 0, j, LANES) + weight * load(W, i, j, LANES))
