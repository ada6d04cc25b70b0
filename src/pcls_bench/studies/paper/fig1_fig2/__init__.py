"""Figs. 1 and 2."""
