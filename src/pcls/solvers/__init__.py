"""The solvers. `dispatch.solve` is the entry point."""
