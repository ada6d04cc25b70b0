"""Reading problem files and tables of parameters, as people really save them.

- `problem_file`: `load_problem`, which tells the format and the kind of problem from the content.
- `mpc_file`, `cls_file`: the keys of an MPC problem, and those of a least-squares problem.
- `matrix_table`: a table that holds the matrix A.
- `lookalikes`: refuses a QP, and variables that look like part of the problem but are not its keys.
- `text`: YAML and JSON.
- `containers`, `matlab_ss`: the variables of .npz, .mat and HDF5 files, and MATLAB's ``ss`` models.
- `values`, `shapes`: conversion of a file's values, and checks before a large array is read.
- `parameters`: a table or an image of thetas, in either orientation.
- `delimited`, `workbook`: the cells of CSV and similar text, and those of Excel's sheets.
- `layout`, `cells`: the header and the labels among those cells, and the numbers in them.
- `axes`: tells a column that labels the rows, such as wavelengths, from a column of data.
"""
