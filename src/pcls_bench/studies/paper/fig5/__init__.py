"""Fig. 5: the computational cost of QR-MPC (Algorithm 3).

These studies replicate the last part of Example V.2, and check the flop counts of Section V-A.

- `qr_timing`: Fig. 5, the time of QR-MPC against general QR factorizations.
- `flop_counts`: the flops that the kernels execute, against Lemma V.1 and Theorem V.1.

`qr_timing` factorizes the problems of `fig4.feasible_problems`, and one of its claims also reads
the times of `fig4.admm_float32`. `flop_counts` depends on no other study.
"""
