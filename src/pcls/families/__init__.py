"""Families of problems, which are prepared once and then solved for many parameter vectors.

A *family* is a problem whose matrices are constant, and whose vectors depend affinely on a
parameter vector theta. It is a special case of the paper's parametric problem (1). An *instance* is
the problem for one theta. The batch solvers of this package are an addition to the paper.

A family is solved by this route::

    Family.solve       validates the thetas
    -> solve.py        factorizes the problem once, and hands the instances to workers in chunks
    -> precompute.py   builds a least-distance problem (LDP) once, as an affine function of theta
    -> kernel.py       solves that LDP for each theta, in compiled code

A family with many active bounds is first offered to `pcls.solvers.primal`. An instance that the
kernels cannot solve returns to solve.py, which treats it as `pcls.solve` would.

The modules for `Family.solve`, in reading order:

family
    The public class `Family`.
solve
    The driver of `Family.solve`, and its result `Solutions`.
ldp
    The equation of the LDP, and its data `PrecomputedLDPs`.
precompute
    The construction of the LDPs.
kernel
    The compiled loop over the instances.
parametric
    The validation of a family's matrices and thetas, and the instance for one theta.
affine_map
    The affine map from theta to the Riccati solver's workspace.
affine_subspaces
    The subspaces in which the LDPs are posed, as affine functions of theta.
workers
    The worker pool, with progress display and cancellation.
riccati_worker, primal_worker
    The workers of the two kernels.
sampling
    `collect_samples`, which gathers the training data of a reduction.

The modules for `Family.approximate`:

parametric_qp
    A least-squares family in dense matrices, with two-sided constraints.
batch_admm
    ADMM on many instances at once.
admm_recurrence
    The linear step of ADMM by sparse triangular solves.
restoration
    Feasibility restoration, which makes an approximate solution satisfy the constraints.
loss_check
    The comparison of a sample with exact solves, which warns of a large loss.
"""
