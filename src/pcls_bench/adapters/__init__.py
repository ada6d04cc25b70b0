"""The solvers and reductions that come with pcls. They enter as a user's own do."""
