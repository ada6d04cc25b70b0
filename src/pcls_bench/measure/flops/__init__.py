"""Floating-point operations (flops), to check the paper's Lemma V.1 and Theorem V.1.

- `formulas`: the counts that the paper predicts.
- `counting`: the counts that the kernels execute.
"""
