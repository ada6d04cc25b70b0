"""The methods of the study `mpc_approximations`, with their settings in levels of rising cost."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

import pcls
from pcls.internal import fixed_bases
from pcls_bench.adapters import mpc_controllers
from pcls_bench.adapters.mpc_solvers import DAQP
from pcls_bench.api.registry import PLANTS, Reductions, selected_names
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.closed_loop_reductions import SLACK_WEIGHT
from pcls_bench.measure.condensing_comparison import with_horizon
from pcls_bench.measure.controller_benchmark import Setting

CLASSICAL_BASES = ("blocking", "laguerre")

Levels = Iterable[Iterable[Setting]]


class Options(Settings):
    plants: list[str] = Field(description="names from plants.plants; your own are added")
    horizons: list[PositiveInt] = Field(description="prediction horizons besides each plant's own")
    reductions: Reductions
    moves: Counts = Field(description="sizes of a basis, as multiples of the number of inputs")
    clusters: PositiveInt = Field(description="number of clusters K")
    admm_iterations: Counts = Field(description="iterations of ADMM in a step")
    admm_rhos: list[PositiveFloat] = Field(min_length=1, description="ADMM's penalty parameters")
    osqp_iterations: Counts = Field(description="iterations of OSQP in a step")
    osqp_rhos: list[PositiveFloat] = Field(min_length=1, description="OSQP's penalty parameters")
    short_horizons: Counts = Field(description="prediction horizons to try instead of a long one")
    run_steps: dict[str, PositiveInt] = Field(
        description="steps of a run, for the plants that do not settle within their scenario's"
    )
    training_steps: PositiveInt = Field(description="closed-loop steps to train on, in whole runs")
    validation_runs: PositiveInt = Field(
        description="further closed-loop runs, to choose settings on"
    )
    test_runs: PositiveInt = Field(description="further runs, which are scored and timed")
    held_out_steps: PositiveInt = Field(
        description="most steps in either of those two sets; long runs are fewer"
    )
    max_loss: NonNegativeFloat = Field(description="largest acceptable extra closed-loop cost")
    max_violation: NonNegativeFloat = Field(
        description="largest acceptable violation, as a share of a bound's range"
    )
    max_exact: NonNegativeFloat = Field(
        description="largest share of the constrained steps that a reduction may solve exactly"
    )
    passes: PositiveInt = Field(
        description="number of replays, of which slow controllers make only two"
    )

    @field_validator("plants")
    @classmethod
    def _add_user_plants(cls, listed: list[str], info: ValidationInfo) -> list[str]:
        return selected_names(PLANTS, listed, info)

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for name in set(self.plants) - upstream["plants"].plants.keys():
            yield f"plants names {name}, which is not among plants.plants"


class Subspaces:
    """The bases of one problem, trained on the exact controller's runs."""

    def __init__(
        self, options: Options, problem: pcls.MPCProblem, runs: list[pcls.Simulation], seed: int
    ) -> None:
        self.options = options
        self.problem = problem
        self.seed = seed
        self.steps = closed_loop_reductions.constrained_steps(runs)
        self.samples = closed_loop_reductions.collect_samples(problem, runs)

    def _reductions(self, name: str, moves: int) -> dict[str, pcls.Reduction]:
        """Return a method's reductions with `moves` variables for each input, by their labels."""
        problem = self.problem
        if name in self.options.reductions:
            reduction = closed_loop_reductions.train_reduction(
                name, self.samples, moves * problem.nu, self.options.clusters, self.seed
            )
            return {f", K={len(reduction.bases)}": reduction}

        if name == "laguerre":
            bases = {"": closed_loop_reductions.best_laguerre_basis(problem, self.steps, moves)}
        else:
            growing = fixed_bases.growing_blocks(problem.moves, moves)
            bases = {
                ", growing blocks": fixed_bases.move_blocking(problem, growing),
                ", control horizon": fixed_bases.move_blocking(problem, [1] * moves),
            }
        n_parameters = self.samples.parameters.shape[1]
        return {
            label: fixed_bases.fixed_reduction(problem, basis, n_parameters)
            for label, basis in bases.items()
        }

    def _settings(self, name: str, moves: int) -> Iterator[Setting]:
        """Yield each reduction with an exact fallback, and then with the paper's slack variable.

        The second is left out if the fallback was never used, since the two are then the same.
        """
        size = moves * self.problem.nu
        for label, reduction in self._reductions(name, moves).items():
            controller = pcls.Controller(self.problem, reduction)
            yield Setting(f"m={size}{label}", controller, size)
            if controller.exact_steps > 0:
                clipped = mpc_controllers.ClippedController(self.problem, reduction, SLACK_WEIGHT)
                yield Setting(f"m={size}{label}, slack", clipped, size)

    def levels(self, name: str) -> Levels:
        """Yield a method's settings for each size, from the smallest."""
        for moves in sorted(self.options.moves):
            if moves < self.problem.moves:
                yield self._settings(name, moves)


def _exact_levels(problem: pcls.MPCProblem) -> Levels:
    yield [Setting("", pcls.Controller(problem))]


def _daqp_levels(problem: pcls.MPCProblem) -> Levels:
    """Yield standard condensing, which keeps simple bounds, and then the more robust QR."""
    for condensing in DAQP.settings:
        yield [Setting(condensing, mpc_controllers.DAQPController(problem, condensing))]


def _admm_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield ADMM at every rho and with both scalings, for each number of iterations."""
    for count in sorted(options.admm_iterations):
        yield (
            Setting(
                f"iterations={count}, rho={rho:g}, {scaling} scaling",
                mpc_controllers.ADMMController(problem, count, rho, scaling),
            )
            for scaling in ("range", "Jacobi")
            for rho in options.admm_rhos
        )


def _osqp_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield OSQP at every rho, for each number of iterations. It scales the problem itself."""
    for count in sorted(options.osqp_iterations):
        yield (
            Setting(
                f"iterations={count}, rho={rho:g}",
                mpc_controllers.OSQPController(problem, count, rho),
            )
            for rho in options.osqp_rhos
        )


def _shorter_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield the exact controller of the same plant at each shorter prediction horizon."""
    for horizon in sorted(options.short_horizons):
        if horizon < problem.horizon:
            shorter = with_horizon(problem, horizon)
            yield [Setting(f"T={horizon}", pcls.Controller(shorter), shorter.moves * problem.nu)]


def methods(
    options: Options, problem: pcls.MPCProblem, runs: list[pcls.Simulation], seed: int
) -> Iterator[tuple[str, Levels]]:
    """Yield each method's name and levels. Without active bounds, the bases have no levels."""
    yield "pcls", _exact_levels(problem)
    yield "daqp", _daqp_levels(problem)
    yield "shorter_horizon", _shorter_levels(options, problem)

    subspaces = None
    if len(closed_loop_reductions.constrained_steps(runs)) >= 2:
        subspaces = Subspaces(options, problem, runs, seed)
    for name in [*options.reductions, *CLASSICAL_BASES]:
        yield name, subspaces.levels(name) if subspaces else []

    yield "admm", _admm_levels(options, problem)
    yield "osqp", _osqp_levels(options, problem)
