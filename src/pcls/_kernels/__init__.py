"""The Numba kernels behind condensing, ADMM and the classifier.

A kernel works in the precision of its input, and does not check shapes or types. Its arrays must be
C-contiguous, and the floating-point ones must share one dtype, float32 or float64. The kernels in
`classifier_adam`, `batch_admm` and `dense_iterations` run in float32, and those in
`classifier_predict`, `mpc_admm` and `restoration` in float64. In the docstrings, a *SIMD vector* is
`LANES` consecutive entries of a matrix row (`VLEN` in `classifier_predict`) that are handled as one
value; see `pcls._jit.simd`. Section numbers refer to the paper by Bemporad and Cimini.

The paper's methods:

- `qr_mpc`: Algorithm 3 (QR-MPC), the structured QR factorization of Section V-A.
- `rotations`: the Givens rotations that it applies.
- `givens`: the textbook Givens QR, which is its baseline.
- `standard`: standard condensing (Section V).
- `lq_gains`: the Riccati recursion for LQ prestabilization (Section V).
- `substitution`: the change of variables in the cost and the inequalities, equation (5).
- `admm`: the over-relaxed ADMM of Example V.2.
- `classifier_predict`: the evaluation of the one-to-all networks of Section IV.

Additions to the paper:

- `qr_sweep`: the null-space basis of QR-MPC in O(T^2) operations instead of O(T^3).
- `staircase`: the basis and the Hessian from a recursion over the horizon.
- `classifier_adam`: the training of one network by Adam.
- `batch_admm`: ADMM on many instances of a sparse family at once.
- `mpc_admm`: a warm-started step of ADMM in Riccati form, as a baseline for the reductions.
- `dense_iterations`: dense ADMM on one instance, and the benchmarks' fast gradient method.
- `restoration`: the feasibility restoration of approximate solutions.
- `ranges`: the comparison of parameters with the ranges that a reduction was trained on.
- `bounds`: the detection of simple bounds among general inequalities.
- `blocks`: products and copies of small dense blocks.

The suite counts flops by instrumenting the source of these kernels, and reports them by function
name. Renaming `compute_chain`, `_sum_squares` or `apply_chain`, or moving arithmetic out of them,
therefore changes the study ``flop_counts``.
"""
