"""``pcls solve``: solve the problem in a file, or one instance for each row of parameters."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import pcls
from pcls.internal import METHODS, SOLVERS, FloatArray, variable_names
from pcls_bench.api import registry
from pcls_bench.cli import parameters as parameter_options
from pcls_bench.cli import solutions_file
from pcls_bench.cli.parameters import Header, Parameters, Transpose, Variable
from pcls_bench.cli.problem_file import (
    EXIT_CODES,
    File,
    Horizon,
    Ignore,
    Set,
    read_problem,
    register_user_methods,
    warnings_as_notes,
)
from pcls_bench.cli.terminal import print_error, print_table
from pcls_bench.measure.mpc_benchmark import best_trajectory

ADAPTER_TOLERANCE = 1e-4
"""The largest relative error at which the trajectory of a registered `Solver` is accepted."""

ROUNDING_NOISE = 1e-13
"""Entries below this share of the trajectory's largest one are printed as zero."""

JSON_FIELDS = ("status", "cost", "u", "x", "message", "z")


def solve(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    method: Annotated[
        str | None, typer.Option(help="Condense the problem first, by this method.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="Use daqp, osqp, piqp, admm, hpipm, or your own solver.")
    ] = None,
    parameters: Parameters = None,
    reduction: Annotated[
        Path | None, typer.Option(help="With --parameters, solve with this saved reduction.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, help="With --parameters, the number of threads. By default all cores."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="With --parameters, a .csv, .npz or .mat file or a folder to write to."),
    ] = None,
    header: Header = None,
    variable: Variable = None,
    transpose: Transpose = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Solve a problem, or one instance for each row of parameters.

    Exit code: 0 optimal, 2 bad input, 3 infeasible, 4 not solved.
    """
    if parameters is not None:
        parameter_options.refuse_options("one problem", method=method, solver=solver)
        loaded = read_problem(file, settings, ignore, horizon, needs_b=False)
        family = parameter_options.family_of(loaded)
        table = parameter_options.read_parameter_table(
            parameters, family, variable, header, transpose
        )
        target = solutions_file.output_file(output, file, parameters, as_json)
        with warnings_as_notes():
            solutions = family.solve(table.thetas, reduction, threads=threads)
        solutions_file.write_and_summarize(
            family, table, solutions, target, as_json, reduced=reduction is not None
        )
        raise typer.Exit(max(EXIT_CODES[status] for status in np.unique(solutions.status)))

    parameter_options.refuse_options(
        "--parameters",
        reduction=reduction,
        threads=threads,
        output=output,
        variable=variable,
        header=header,
        transpose=transpose,
    )

    # A solver that the library lacks is one of the suite's adapters, or a user-defined one.
    adapter = None if solver in SOLVERS.targets else solver
    if adapter is not None and method is not None:
        raise ValueError(f"--method is for the solvers {', '.join(SOLVERS)}, and not for {solver}.")
    is_user_method = method is not None and method not in METHODS.targets
    if adapter is not None or is_user_method:
        register_user_methods()

    problem = read_problem(file, settings, ignore, horizon)
    if isinstance(problem, pcls.Family):
        print_error(
            "Note: this is a family, and is solved at theta = 0. Give --parameters for others."
        )
        problem = problem.problem

    if adapter is not None and isinstance(problem, pcls.MPCProblem):
        solution = _solve_with_adapter(adapter, problem)
    else:
        solution = pcls.solve(problem, method, solver=solver)
    _print_solution(problem, solution, as_json)
    raise typer.Exit(EXIT_CODES[solution.status])


def _solve_with_adapter(name: str, problem: pcls.MPCProblem) -> pcls.Solution:
    """Return a registered solver's solution, if it agrees with the one that pcls has checked."""
    if name not in registry.SOLVERS.targets:
        known = dict.fromkeys([*registry.SOLVERS, *SOLVERS])
        raise ValueError(f"There is no solver {name}. Choose {', '.join(known)}.")

    exact = pcls.solve(problem)
    if exact.z is None or exact.cost is None or name == "pcls":
        return exact

    z, error = best_trajectory(name, problem, exact.z)
    if error > ADAPTER_TOLERANCE:
        message = f"{name} is off the optimum by a relative {error:.0e}, at its best setting."
        return pcls.Solution("numerical_error", message)

    u, x = np.hsplit(z.reshape(problem.horizon, -1), [problem.nu])
    # The cost of z alone leaves out the slacks, so their cost is taken from the exact solution.
    cost = exact.cost + problem.stacked.cost(z) - problem.stacked.cost(exact.z)
    return dataclasses.replace(exact, z=z, u=u, x=x, cost=cost)


def _print_solution(
    problem: pcls.MPCProblem | pcls.CLSProblem, solution: pcls.Solution, as_json: bool
) -> None:
    """Print a solution as JSON or as a table, or the reason why there is none."""
    names = variable_names(problem)
    if as_json:
        fields = {name: getattr(solution, name) for name in JSON_FIELDS}
        if names:
            fields["names"] = names
        print(json.dumps(fields, default=np.ndarray.tolist))
        return
    if solution.z is None:
        print_error(f"{solution.status}: {solution.message}")
        return

    print(f"optimal, with cost {solution.cost:.10g}\n")
    if names:
        print_table(["name", "z"], zip(names, solution.z.tolist(), strict=True), wrap=False)
    elif isinstance(problem, pcls.CLSProblem):
        print_table(["i", "z[i]"], enumerate(solution.z.tolist()), wrap=False)
    else:
        _print_trajectory(problem, solution.z)


def _print_trajectory(problem: pcls.MPCProblem, z: FloatArray) -> None:
    """Print the inputs and the states, with one line for each step."""
    inputs = [f"{name}[k]" for name in problem.names["u"]]
    states = [f"{name}[k+1]" for name in problem.names["x"]]
    z = np.where(np.abs(z) > ROUNDING_NOISE * np.abs(z).max(), z, 0.0)
    stages = z.reshape(problem.horizon, -1).tolist()
    lines = ([k, *stage] for k, stage in enumerate(stages))
    print_table(["k", *inputs, *states], lines, wrap=False)
