"""Result tables on disk.

paths       Where the Snakefile, the config files and the results are.
parquet     The file format: a Parquet table with its provenance in the metadata.
provenance  The commit, library versions and hardware behind a measurement.
results     `Results`, through which figures and claims read the tables of a run.
"""
