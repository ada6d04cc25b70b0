"""Small tools that every layer of the library may use.

- `tolerances`: the numerical tolerances that the solvers share.
- `arrays`: the kind of array that the kernels of a family take.
- `caller`: the stack level at which a warning points to the user's code.
- `files`: atomic writes.
- `lazy`: attributes that are computed on first use.
- `registry`: implementations that are looked up by name.
"""
