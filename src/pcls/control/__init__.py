"""Receding-horizon control: the MPC controller, and closed-loop simulation.

The modules, in reading order:

controller
    The public class `Controller`, which solves an MPC problem at each step from a warm start.
reduced_controller
    A controller's steps with a reduction, and its three ways to keep them feasible.
precomputed
    The fast path of those steps, by precomputed least-distance problems.
simulation
    `simulate`, which runs a controller in closed loop, and the cost and violation of a run.
admm
    Warm-started ADMM with a fixed number of iterations. The suite compares the reductions with it.
"""
