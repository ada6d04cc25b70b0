"""Reading problem files and tables of parameters, as people really save them.

- `problem_file`: `load_problem`, which tells the format and the kind of problem from the content.
- `mpc_file`, `cls_file`: the keys of an MPC problem, and those of a least-squares problem.
- `text`: YAML and JSON.
- `containers`, `matlab_ss`: the variables of .npz, .mat and HDF5 files, and MATLAB's ``ss`` models.
- `values`, `shapes`: conversion of a file's values, and checks before a large array is read.
- `parameters`: a table with one theta in each row.
- `delimited`, `cells`: CSV and similar text, and the numbers in its cells.
"""
