"""A label, a colour and a marker for each method, the same in every figure."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from zlib import crc32


class Look(NamedTuple):
    """The plot style of a series.

    Attributes
    ----------
    label, colour, marker
        Its name in legends, and matplotlib's colour and marker.

    Examples
    --------
    >>> pcls_bench.plotting.Look("mine", "black").line
    {'label': 'mine', 'color': 'black', 'marker': 'o'}
    """

    label: str
    colour: str
    marker: str = "o"

    @property
    def line(self) -> dict[str, Any]:
        """The keywords of ``Axes.plot`` for a line in this style."""
        return {"label": self.label, "color": self.colour, "marker": self.marker}


# Colours are from the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol.
LOOKS = {
    "standard": Look("standard", "#D55E00", "s"),
    "lq": Look("LQ prestabilizer", "#E69F00", "^"),
    "qr": Look("QR", "#0072B2", "v"),
    "qr_mpc": Look("QR-MPC", "#AA4499", "o"),
    "qr_sweep": Look("QR sweep (addition)", "#332288", "D"),
    "givens": Look("Givens", "#009E73", "s"),
    "givens_skip": Look("Givens, skipping zeros", "#999933", "^"),
    "lapack": Look("LAPACK", "#56B4E9", "v"),
    "hpipm": Look("HPIPM", "#009E73", "X"),
    "floor": Look("writing the outputs", "#999999", "_"),
    "pcls": Look("pcls, exact", "#332288", "D"),
    "reduced": Look("pcls, reduced", "#0072B2", "*"),
    "osqp": Look("OSQP", "#CC6677", "s"),
    "piqp": Look("PIQP", "#999933", "^"),
    "daqp": Look("DAQP", "#44AA99", "v"),
    "admm": Look("ADMM", "#D55E00", "o"),
    "osqp_early": Look("OSQP, stopped early", "#AA4499", ">"),
    "fast_gradient": Look("fast gradient", "#117733", "<"),
    "network": Look("network", "#666666", "h"),
    "network_admm": Look("network + ADMM", "#882255", "^"),
    "network_subspace": Look("network + subspace", "#88CCEE", "P"),
    "shorter_horizon": Look("shorter horizon", "#000000", "*"),
    "blocking": Look("move blocking", "#117733", "^"),
    "laguerre": Look("Laguerre functions", "#CC79A7", "v"),
    "hessian_pca": Look("PCA of the Hessian", "#999999", "D"),
    "svd": Look("single SVD", "#E69F00", "s"),
    "ksvd": Look("K-SVD", "#0072B2", "o"),
    "svd_increments": Look("single SVD, increments", "#882255", "D"),
    "ksvd_increments": Look("K-SVD, increments", "#009E73", "v"),
    "kmeans": Look("K-means on optimizers", "#CC6677", "^"),
    "kmeans_parameters": Look("K-means on parameters", "#44AA99", "v"),
}
_SPARE_COLOURS = ("#117733", "#882255", "#88CCEE", "#DDCC77", "#666666")


def look(name: str) -> Look:
    """Return a method's plot style, which is the same in every figure.

    Parameters
    ----------
    name
        The method. A user-defined one gets a colour that follows from its name.

    Returns
    -------
    Look
        Its label, colour and marker.

    Examples
    --------
    >>> pcls_bench.plotting.look("ksvd").label
    'K-SVD'
    """
    if name in LOOKS:
        return LOOKS[name]
    colour = _SPARE_COLOURS[crc32(name.encode()) % len(_SPARE_COLOURS)]
    return Look(name, colour, "P")


def looks(names: Iterable[str]) -> dict[str, Look]:
    """Return the plot styles of several methods.

    Parameters
    ----------
    names
        The methods, which may repeat.

    Returns
    -------
    dict
        The `Look` of each.

    Examples
    --------
    >>> list(pcls_bench.plotting.looks(["qr", "lq", "qr"]))
    ['qr', 'lq']
    """
    return {name: look(name) for name in names}
