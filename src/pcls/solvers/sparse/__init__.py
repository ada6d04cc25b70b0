"""The solver for large sparse problems."""
