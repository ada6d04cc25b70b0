"""The solver, in float64 and linear in the horizon. Read `layout` first, and then `solve`."""
