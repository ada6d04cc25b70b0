"""Floating-point operations: those the kernels execute, and those the paper predicts."""
