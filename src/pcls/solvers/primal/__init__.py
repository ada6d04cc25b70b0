"""A primal active-set method for least squares with simple bounds and a few equalities::

    minimize    1/2 |A z - b|^2
    subject to  C z = e,  lower <= z <= upper

Spectral libraries, decay dictionaries and long-only portfolios have optimizers with few variables
off their bounds, and often a singular A. The dual method of `pcls.solvers.riccati` starts from the
unconstrained optimum, which is the far end. This method starts with every variable held, and needs
no rank. It is that of Lawson and Hanson, with two bounds as in Stark and Parker. This is an
addition to the paper.

workspace     The arena that holds a problem and the state of the method.
set_up        Which problems suit the method, and the filling of that arena.
conditioning  The Gram matrix and its condition number.
free_set      The QR factorization of the free columns, and the least-squares solve on them.
active_set    The iteration: pricing, and steps to the next bound.
kkt           The KKT check of a result.
kernel        The entry point, which solves a batch of instances.
"""
