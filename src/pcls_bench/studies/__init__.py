"""The built-in studies.

A study is one experiment: a grid of cases, a measurement that turns each case into rows of one
table, and the figures and claims that are computed from that table. The workflow finds the studies
by importing every module below this package and collecting the top-level `Study` objects.

- `paper`: the replication of the paper's experiments, grouped by figure.
- `beyond`: experiments that are additions to the paper.
"""
