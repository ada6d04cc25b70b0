"""`pcls solve`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import pcls
from pcls.internal import METHODS, SOLVERS, FloatArray
from pcls_bench.api import registry
from pcls_bench.cli import answers
from pcls_bench.cli import parameters as given
from pcls_bench.cli.parameters import Header, Parameters, Variable
from pcls_bench.cli.problem_file import (
    EXIT_CODES,
    File,
    Horizon,
    Ignore,
    Set,
    enter_own,
    noting,
    read_any,
)
from pcls_bench.cli.terminal import complain, print_table
from pcls_bench.measure.mpc_benchmark import best_trajectory

ENTRANT_TOLERANCE = 1e-4


def by_entrant(name: str, problem: pcls.MPCProblem) -> pcls.Solution:
    """Give an entered solver's plan, if it is the one that pcls has found and checked."""
    if name not in registry.SOLVERS.targets:
        known = dict.fromkeys([*registry.SOLVERS, *SOLVERS])
        raise ValueError(f"There is no solver {name}. Choose {', '.join(known)}.")
    exact = pcls.solve(problem)
    if exact.z is None or exact.cost is None or name == "pcls":
        return exact
    z, miss = best_trajectory(name, problem, exact.z)
    if miss > ENTRANT_TOLERANCE:
        message = f"{name} is off the optimum by {miss:.0e} of its size, at its best setting."
        return pcls.Solution("numerical_error", message)
    u, x = np.hsplit(z.reshape(problem.horizon, -1), [problem.nu])
    cost = exact.cost + problem.stacked.cost(z) - problem.stacked.cost(exact.z)  # with the slacks'
    return dataclasses.replace(exact, z=z, u=u, x=x, cost=cost)


def solve(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    method: Annotated[
        str | None, typer.Option(help="Condense the problem first, by this method.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="daqp, osqp, piqp, admm, hpipm, or one of your own.")
    ] = None,
    parameters: Parameters = None,
    reduction: Annotated[
        Path | None, typer.Option(help="With --parameters, solve by this saved reduction.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="With --parameters; by default all cores.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="With --parameters, a .csv, .npz or .mat file or a folder to write to."),
    ] = None,
    header: Header = None,
    variable: Variable = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Solve a problem, or one for each row of parameters.

    Exit code: 0 optimal, 2 bad input, 3 infeasible, 4 not solved.
    """
    if parameters is not None:
        given.refuse("one problem", method=method, solver=solver)
        family = given.family_of(read_any(file, settings, ignore, horizon, needs_b=False))
        table = given.read(parameters, family, variable, header)
        target = answers.target(output, file, parameters, as_json)
        with noting():
            found = family.solve(table.thetas, reduction, threads=threads)
        answers.report(family, table, found, target, as_json, reduced=reduction is not None)
        raise typer.Exit(max(EXIT_CODES[status] for status in np.unique(found.status)))
    others = {"reduction": reduction, "threads": threads, "output": output, "variable": variable}
    given.refuse("--parameters", **others, header=header)
    entered = solver is not None and solver not in SOLVERS.targets
    if entered and method is not None:
        raise ValueError(f"--method is for the solvers {', '.join(SOLVERS)}, and not for {solver}.")
    if entered or (method is not None and method not in METHODS.targets):
        enter_own()
    problem = read_any(file, settings, ignore, horizon)
    if isinstance(problem, pcls.Family):
        complain(
            "Note: this is a family, and is solved at theta = 0. Give --parameters for others."
        )
        problem = problem.problem
    if solver is not None and entered and isinstance(problem, pcls.MPCProblem):
        solution = by_entrant(solver, problem)
    else:
        solution = pcls.solve(problem, method, solver=solver)
    if as_json:
        names = ("status", "cost", "u", "x", "message", "z")
        print(json.dumps({n: getattr(solution, n) for n in names}, default=np.ndarray.tolist))
    elif solution.z is None:
        complain(f"{solution.status}: {solution.message}")
    else:
        print(f"optimal, with cost {solution.cost:.10g}\n")
        _print_answer(problem, solution.z)
    raise typer.Exit(EXIT_CODES[solution.status])


def _print_answer(problem: pcls.MPCProblem | pcls.CLSProblem, z: FloatArray) -> None:
    if isinstance(problem, pcls.CLSProblem):
        print_table(["i", "z[i]"], enumerate(z.tolist()), wrap=False)
        return
    header = [f"{name}[{k}]" for s, k in (("u", "k"), ("x", "k+1")) for name in problem.names[s]]
    plan = np.where(np.abs(z) > 1e-13 * np.abs(z).max(), z, 0.0).reshape(problem.horizon, -1)
    print_table(["k", *header], ([k, *row] for k, row in enumerate(plan.tolist())), wrap=False)
