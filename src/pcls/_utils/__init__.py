"""Small tools that every layer of the library may use.

- `tolerances`: the numerical tolerances that the solvers share.
- `files`: atomic writes.
- `lazy`: attributes that are computed on first use.
- `registry`: implementations that are looked up by name.
"""
