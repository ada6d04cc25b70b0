"""Parametric problems, prepared once and solved for many parameters."""
