"""The least-distance problem (LDP) of a family, and the precomputed data that define it.

Let ``p = [1, theta]``; its entries are called the *terms*. Restrict z to the affine subspace
``z = Z v + E p``, where the columns of Z are orthonormal in the metric of the cost. The problem
then becomes the projection of a point onto a polyhedron::

    minimize    1/2 |v - H p|^2  +  1/2 |R p|^2
    subject to  lower <= N v + D p <= upper

This is a least-distance problem in the sense of Lawson and Hanson. Soft constraints keep their
slack variables, and the bounds may depend affinely on theta too. To the Riccati solver, an LDP is a
single stage whose stage variables are v, followed by the constraint values ``N v + D p``.

The matrices are constant. `pcls.families.precompute` computes them once, and `pcls.families.kernel`
solves the LDP for each theta. Only R would grow with the square of the number of parameters. It
does not affect the optimizer, so it is stored only if it is the cheaper way to evaluate the cost.

With a reduction, the LDP is the paper's reduced problem (9). Precomputing it as a function of theta
is an addition to the paper.
"""

import numpy as np

from pcls._jit.arena import Arena, Array, Number, Size


class PrecomputedLDPs(Arena):
    """The constant data of a family's LDPs, and the state of the current instance.

    There is one LDP for each cluster of a reduction. An exact solve has one LDP, or none if it
    works on the stages. Each subspace has its own D, E and R. The subspaces are those of the LDPs,
    followed, with a reduction, by the unconstrained optimum as a subspace of dimension zero.

    All matrices are stored transposed. A padded size is rounded up to whole SIMD vectors. A
    constraint is indexed as a stage variable of the LDP, from `v_padded` up to `constraints_stop`.
    """

    n_parameters = Size()  # the length of theta
    n_terms = Size()  # the length of p
    terms_padded = Size()
    n_map_rows = Size()  # the number of workspace entries that depend on theta
    n_parametric_bounds = Size()  # how many of those are bounds; they come first
    n_map_pointers = Size()  # n_map_rows + 1
    n_map_nonzeros = Size()
    is_reduced = Size()  # whether the LDPs belong to a reduction
    n_ldps = Size()
    n_subspaces = Size()  # n_ldps, and one more with a reduction
    n_offset_terms = Size()  # the columns of D and E: n_terms with a reduction, and otherwise 1
    n_residual_terms = Size()  # the columns of R: n_terms, or 0 if R is not stored
    v_padded = Size()  # the length of the longest v
    constraints_padded = Size()  # constraints_stop, padded; it includes the entries of v
    constraints_stop = Size()  # v_padded plus the number of constraints
    ldp_size = Size()  # the length of one LDP's workspace
    z_size = Size()
    z_padded = Size()
    n_stage_entries = Size()  # the length of a flattened trajectory of the family's stages
    n_sides = Size()  # 2: side 0 is the upper bound, and side 1 the lower

    use_shortcut = Number()
    cluster = Number()  # the cluster of the current instance, or UNCONSTRAINED
    p = Array("terms_padded")  # [1, theta] of the current instance
    z = Array("z_padded")  # its solution
    residual = Array("terms_padded")  # R p; also scratch space
    # For each constraint, the magnitude whose rounding errors it inherits from earlier time steps.
    rounding_scale = Array("constraints_padded")

    # The `AffineMap` from p to the stages' workspace: the entry that each row writes, and the
    # matrix in CSR format.
    map_destination = Array("n_map_rows", dtype=np.int64)
    map_indptr = Array("n_map_pointers", dtype=np.int64)
    map_indices = Array("n_map_nonzeros", dtype=np.int64)
    map_data = Array("n_map_nonzeros")
    # The workspace entries in which an MPC problem's stages hold theta.
    theta_indices = Array("n_parameters", dtype=np.int64)
    # The factor from a stage variable's signed multiplier to that of the problem's inequality.
    multiplier_factor = Array("n_sides", "n_stage_entries")

    # For each side of a constraint, its index in the stages' flattened `bounds`, or -1 if none.
    bound_source = Array("n_sides", "constraints_padded", dtype=np.int64)
    # The entry of z of which a constraint is a hard bound, or -1. These indices ascend. Of an MPC
    # problem, only the inputs are listed.
    z_index = Array("constraints_padded", dtype=np.int64)

    n_used_terms = Array("n_subspaces", dtype=np.int64)  # later columns of D and E are zero
    target_map = Array("n_ldps", "n_terms", "v_padded")  # H
    z_basis = Array("n_ldps", "v_padded", "z_padded")  # Z
    constraint_offset_map = Array("n_subspaces", "n_offset_terms", "constraints_padded")  # D
    z_offset_map = Array("n_subspaces", "n_offset_terms", "z_padded")  # E
    residual_map = Array("n_subspaces", "n_residual_terms", "terms_padded")  # R

    # Two arrays hold arenas of their own. Each start is an index into this arena's `memory`.
    classifier_size = Size()
    classifier_start = Number()
    ldp_start = Number()
    classifier_memory = Array("classifier_size")  # the reduction's packed classifier
    ldp_memory = Array("n_ldps", "ldp_size", raw=True)  # the workspaces, with N and the bounds


open_precomputed = PrecomputedLDPs.opener()
