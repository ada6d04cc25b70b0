"""Experiments on one plant. The commands and the studies of published plants both run these."""
