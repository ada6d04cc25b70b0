"""What you write to add a study, a claim, a solver or a method. `pcls_bench` exports these.

A study:

- `study`: `Study`, one result table and how it is measured.
- `case`: `Case`, one point of a study's grid, with its random numbers and its input tables.
- `settings`: `Settings`, a study's section of the config.
- `outputs`: `Plot` and `Table`.
- `claims`: `claim` and `Check`, a statement of the paper and the statistics that decide it.
- `readings`: `Choice` and `Choices`, what the paper leaves open.
- `evaluation`: a claim under one reading.
- `missing_values`: keeps a claim from passing over missing values.

A method that the studies compare:

- `registry`: the decorators that register one.
- `solver`, `approximation`, `training`: the interfaces of an MPC solver, of a method for a family,
  and of a reduction.
- `heartbeat`, `errors`: attribute a crash, a hang or an exception to the code that caused it.
"""
