"""The paper's closed forms, as polynomials in the horizon T without their O(T) remainders."""

from numpy.polynomial import Polynomial


def qr_mpc(nx: int, nu: int) -> Polynomial:
    """Give chi_QR of the lemma."""
    return Polynomial([0, 0, 3 * nu * nx * (2 * nx + nu + 1), nx**2 * nu + nx * nu**2])


def givens(nx: int, nu: int) -> Polynomial:
    """Give chi_QRS of the lemma's proof."""
    return Polynomial([0, 0, -6 * (nx**2 + nu * nx), 5 * nx**3 + 6 * nx * nu**2 + 12 * nx**2 * nu])


def saving(nx: int, nu: int) -> Polynomial:
    """Give the leading term of chi_QRS - chi_QR, the lemma's second statement."""
    return Polynomial([0, 0, 0, 5 * nx**3 + 11 * nx**2 * nu + 5 * nx * nu**2])


def standard_condensing(nx: int, nu: int) -> Polynomial:
    """Give chi_s of the theorem."""
    return Polynomial([0, 0, nx**2 * nu - nx * nu / 2])


def qr_condensing(nx: int, nu: int) -> Polynomial:
    """Give chi_q of the theorem."""
    square = nx**2 * (6 * nu + 2) + nu**2 * (3 * nx + 1) + 2 * nu * nx - 2 * (nx + nu)
    return Polynomial([0, 0, square, nx**2 * nu + nx * nu**2])


def inequality(nx: int, nu: int) -> Polynomial:
    """Give the count for one constraint on all states, imposed at every step."""
    return nu * (2 * nx - 1) * Polynomial([0, 1 / 2, 1 / 2])
