"""Fewer variables from samples of the optimizer: ``s = offset[j] + basis[j] @ v``."""
