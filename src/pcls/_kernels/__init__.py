"""Numba kernels: arrays in, arrays out, in the precision of their input.

Kernels check nothing. Arrays are C-contiguous and share one dtype, float32 or float64.
"""
