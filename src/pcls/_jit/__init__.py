"""All code that extends Numba."""
