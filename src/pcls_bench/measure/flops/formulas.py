"""The flop counts that the paper predicts in Section V-A.

Each function returns a polynomial in the horizon T, for nx states and nu inputs. It holds the terms
that the paper prints, without the remainder of lower order.
"""

from numpy.polynomial import Polynomial


def qr_mpc(nx: int, nu: int) -> Polynomial:
    """Return chi_QR, the flops of QR-MPC, from Lemma V.1 (i)."""
    cubic = nx**2 * nu + nx * nu**2
    quadratic = 3 * nu * nx * (2 * nx + nu + 1)
    return Polynomial([0, 0, quadratic, cubic])


def givens(nx: int, nu: int) -> Polynomial:
    """Return chi_QRS, the flops of the textbook Givens QR, from the proof of Lemma V.1."""
    cubic = 5 * nx**3 + 6 * nx * nu**2 + 12 * nx**2 * nu
    quadratic = -6 * (nx**2 + nu * nx)
    return Polynomial([0, 0, quadratic, cubic])


def saving(nx: int, nu: int) -> Polynomial:
    """Return the leading term of chi_QRS - chi_QR, from Lemma V.1 (ii)."""
    cubic = 5 * nx**3 + 11 * nx**2 * nu + 5 * nx * nu**2
    return Polynomial([0, 0, 0, cubic])


def standard_condensing(nx: int, nu: int) -> Polynomial:
    """Return chi_s, the flops of standard condensing, from Theorem V.1 (i)."""
    quadratic = nx**2 * nu - nx * nu / 2
    return Polynomial([0, 0, quadratic])


def qr_condensing(nx: int, nu: int) -> Polynomial:
    """Return chi_q, the flops of QR condensing, from Theorem V.1 (ii)."""
    cubic = nx**2 * nu + nx * nu**2
    quadratic = nx**2 * (6 * nu + 2) + nu**2 * (3 * nx + 1) + 2 * nu * nx - 2 * (nx + nu)
    return Polynomial([0, 0, quadratic, cubic])


def inequality(nx: int, nu: int) -> Polynomial:
    """Return the flops of condensing one constraint on all states, imposed at every step.

    This is ``nu (2 n_p - 1) (1 + ... + T)`` from the text after Theorem V.1, with n_p = nx.
    """
    sum_of_steps = Polynomial([0, 1 / 2, 1 / 2])
    return nu * (2 * nx - 1) * sum_of_steps
