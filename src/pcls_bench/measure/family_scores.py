"""Loss and constraint violation of the answers to a family's instances.

An instance is the problem for one theta. With ``J(z)`` its cost and ``z*`` its optimizer,

    loss(z) = sqrt(J(z) / J(z*)) - 1,

the relative excess of the residual's norm. Up to its sign, this is the relative optimality error of
the paper's Example III.1. Scores are computed from z alone, never from what a method reports.
"""

import copy

import numpy as np

import pcls
from pcls.internal import FloatArray
from pcls_bench.store.parquet import Row

_COST_FLOOR = 1e-20
"""This share of ``|b|^2`` is added to both costs, so that the loss of a perfect fit is defined."""

_MAGNITUDE_FLOOR = 1e-6
"""This share of the largest magnitude is added to all, for variables that are always zero."""

_TINY = 1e-300


class Scorer:
    """Scores answers to the instances `thetas` of a family.

    In each method, `z` holds the answers and `exact` the optimizers, one row for each instance.

    Attributes
    ----------
    form
        The matrices A, C and G, which all instances share.
    b, e, g
        The right-hand sides, one row for each instance.
    """

    def __init__(self, family: pcls.Family, thetas: FloatArray) -> None:
        self.form = family(thetas[0]).stacked
        forms = (family(theta).stacked for theta in thetas)
        right_sides = [(form.b, form.e, form.g) for form in forms]
        self.b, self.e, self.g = (np.array(vectors) for vectors in zip(*right_sides, strict=True))

    def summarize(self, z: FloatArray, exact: FloatArray) -> Row:
        """Return the median loss, the 95% loss and the largest violation, as cells of a record.

        An answer with a NaN or an infinity has infinite loss and violation.
        """
        losses, violations = self.scores(z, exact)
        return {
            "loss": np.median(losses),
            "loss_95": np.quantile(losses, 0.95, method="higher"),
            "violation": violations.max(),
        }

    def scores(self, z: FloatArray, exact: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each answer's loss and violation. Both are infinite if it is not finite."""
        is_finite = np.isfinite(z).all(axis=1)
        losses = np.where(is_finite, self.losses(z, exact), np.inf)
        return losses, np.where(is_finite, self.violations(z, exact), np.inf)

    def subset(self, rows: np.ndarray) -> "Scorer":
        """Return the scorer of some of the instances."""
        scorer = copy.copy(self)
        scorer.b = self.b[rows]
        scorer.e = self.e[rows]
        scorer.g = self.g[rows]
        return scorer

    def costs(self, z: FloatArray) -> FloatArray:
        """Return each answer's cost, with the smallest slack variables that its z allows."""
        squares = np.square(z @ self.form.A.T - self.b).sum(axis=1)
        slacks = self.form.slacks
        if slacks is not None:
            is_soft = slacks.entries > 0
            violations = (z @ self.form.G.T - self.g)[:, is_soft] / slacks.entries[is_soft]
            slack_values = np.zeros((len(slacks.weights), len(z)))
            np.maximum.at(slack_values, slacks.columns[is_soft], violations.T)
            squares += np.square(slacks.weights) @ np.square(slack_values)
        return squares / 2

    def losses(self, z: FloatArray, exact: FloatArray) -> FloatArray:
        """Return each answer's loss: the norm of its residual over the optimal one, minus 1."""
        floor = _COST_FLOOR * np.square(self.b).sum(axis=1) + _TINY
        return np.sqrt((self.costs(z) + floor) / (self.costs(exact) + floor)) - 1

    def violations(self, z: FloatArray, exact: FloatArray) -> FloatArray:
        """Return each answer's largest relative violation of a hard constraint.

        A violation is divided by the sum of the magnitudes of the constraint's terms and of its
        right-hand side, with each variable at its largest magnitude among the optimizers. So the
        units do not matter, apart from `_MAGNITUDE_FLOOR`.
        """
        form = self.form
        is_hard = np.ones(len(form.g), bool) if form.slacks is None else form.slacks.entries == 0
        equalities = np.abs(z @ form.C.T - self.e)
        inequalities = np.where(is_hard, z @ form.G.T - self.g, 0)
        violations = np.hstack([equalities, inequalities])

        magnitudes = np.abs(exact).max(axis=0)
        magnitudes += _MAGNITUDE_FLOOR * magnitudes.max()
        terms = np.concatenate([abs(form.C) @ magnitudes, abs(form.G) @ magnitudes])
        scale = terms + np.abs(np.hstack([self.e, self.g]))
        scale = np.where(scale > 0, scale, magnitudes.max() or 1)
        return (violations / scale).max(axis=1, initial=0)
