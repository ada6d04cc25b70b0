"""The reactor's controllers and references under one reading."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

import pcls
from pcls._typing import FloatArray
from pcls.reduction.classifier import Classifier
from pcls_bench.authoring.case import Case
from pcls_bench.models.reactor_coordinates import Coordinates
from pcls_bench.models.reactor_mpc import Control, Design
from pcls_bench.results.store import Row
from pcls_bench.studies.paper.cstr import control, reductions, samples

SAMPLING = {"samples", "runs", "coordinates", "integrator", "predictor"}
"""The choices under which the samples of Table I do not serve."""

_EXACT_RUNS: dict[tuple[Any, ...], Row] = {}


class Variant:
    """The experiment of Table I as a case's reading has it."""

    def __init__(self, case: Case) -> None:
        self.case, self.weight = case, case["increment_weight"]
        sampling, training = case.settings_of("cstr_samples"), case.settings_of("cstr_reductions")
        reactor = sampling.design.reactor.model_copy(update={"integrator": case["integrator"]})
        changes = {name: case[name] for name in ("coordinates", "predictor")}
        self.design: Design = sampling.design.model_copy(update=changes | {"reactor": reactor})
        self.moves, runs = sampling.moves, 1 if case["runs"] == "one" else sampling.runs
        self.sampling = sampling.model_copy(
            update={
                "design": self.design,
                "runs": runs,
                "samples_per_run": sampling.samples_per_run * sampling.runs // runs,
                "threshold": 0 if case["samples"] == "all" else sampling.threshold,
            }
        )
        components = self.moves if case["basis"] == "full" else training.components
        tau = 1.0 if case["variables"] == "increments, no tau" else training.tau
        self.training = training.model_copy(
            update={"init": case["init"], "components": components, "tau": tau}
        )
        self.coordinates = Coordinates(self.design, self.moves)
        self.emphasis = np.where(np.arange(self.moves) == 0, tau, 1.0)

    def reference(self, index: int, steps: int, hold: int) -> Sequence[float]:
        """Give a test reference."""
        if self.case["set_points"] != "held":
            return control.reference(self.case, index, steps)
        rng = self.case.rng_for("slow reference", index)
        levels = rng.uniform(*self.design.reference_range, size=steps + 1)
        return levels.repeat(hold)[: steps + 1].tolist()

    @cached_property
    def samples(self) -> pcls.Samples:
        """The training samples, in the reading's variables."""
        case, variables = self.case, self.case["variables"]
        if SAMPLING.isdisjoint(case.changes):
            rows = case.rows("cstr_samples", increment_weight=self.weight)
        else:
            rngs = (case.rng_for("training reference", run) for run in range(self.sampling.runs))
            rows = [
                row for rng in rngs for row in samples.run_samples(self.sampling, self.weight, rng)
            ]
        taken = reductions.as_samples(rows, variables.startswith("increments"))
        if variables != "Householder QR":
            return taken
        pairs = zip(taken.parameters, taken.optimizers, strict=True)
        rotated = [s @ self.coordinates.from_householder(theta) for theta, s in pairs]
        return replace(taken, optimizers=np.array(rotated))

    def reductions(self, method: str) -> list[pcls.Reduction]:
        """Give those of Table I for "svd" or "ksvd" if they serve, or else train one."""
        case, suffixes = self.case, {"continuous QR": "", "increments": "_increments"}
        if {*SAMPLING, "init", "basis"} & case.changes.keys() or case["variables"] not in suffixes:
            found = [self.training.train(self.samples, method, case.rng_for("training", 0))]
        else:
            name, seeds = (
                method + suffixes[case["variables"]],
                reductions.seeds_of(method, self.training),
            )
            found = [reductions.stored(case, name, self.weight, seed) for seed in seeds]
        if case["scaled_back"] == "all":
            return found
        return [replace(r, bases=tuple(self.emphasis[:, None] * B for B in r.bases)) for r in found]

    def run(self, reduction: pcls.Reduction, reference: Sequence[float]) -> list[Row]:
        """Simulate a reduced controller."""
        if self.case["variables"] == "Householder QR":
            solve = self._in_householder_coordinates(reduction)
        elif self.case["classifier"] == "ideal":
            solve = self._with_ideal_classifier(reduction)
        else:
            solve = self._reduced(reduction)
        solve = self._with_preview(solve, reference)
        solve = self._clipped(solve) if self.case["applied"] == "clipped" else solve
        return list(control.simulate(self.design, solve, reference))

    def exact_totals(self, method: str, reference: Sequence[float]) -> Row:
        """Sum up the run of an exact controller, which most choices cannot change."""
        design = self.design.model_copy(update={"coordinates": "deviation"})
        key = design, self.weight, self.case["preview"], method, tuple(reference)
        if key not in _EXACT_RUNS:
            exact = self._with_preview(
                design.controller(control.free_moves(method), self.weight), reference
            )
            _EXACT_RUNS[key] = control.totals(control.simulate(design, exact, reference))
        return _EXACT_RUNS[key]

    def _reduced(self, reduction: pcls.Reduction) -> Control:
        options = {"slack_weight": self.training.slack_weight, "shortcut": self.case["shortcut"]}
        return self.design.controller(self.moves, self.weight, reduction=reduction, **options)

    def _in_householder_coordinates(self, reduction: pcls.Reduction) -> Control:
        """Turn the subspace into our coordinates anew at each step."""
        slacks = pcls.Slacks.shared(4 * self.moves, self.training.slack_weight)

        def solve(theta: FloatArray) -> pcls.Solution:
            M = self.coordinates.from_householder(theta)
            bases = tuple(M @ np.array(reduction.bases))
            turned = replace(reduction, offsets=reduction.offsets @ M.T, bases=bases)
            problem = self.design.problem(theta, self.moves, self.weight)
            return turned.solve(problem, theta, slacks=slacks, shortcut=self.case["shortcut"])

        return solve

    def _with_ideal_classifier(self, reduction: pcls.Reduction) -> Control:
        """Use the cluster to which K-SVD would assign the exact optimizer."""
        clusters = np.eye(len(reduction.bases))
        told = Classifier((clusters[:, None],), (np.zeros((len(clusters), 1, 1)),))
        reduced = self._reduced(replace(reduction, classifier=told, ranges=None))
        exact, scale = self.design.controller(self.moves, self.weight), self.emphasis
        normals = np.array(
            [np.linalg.svd(scale[:, None] * B).U[:, B.shape[1] :] for B in reduction.bases]
        )

        def solve(theta: FloatArray) -> pcls.Solution:
            if (best := exact(theta)).z is None:
                return best
            gaps = scale * (self.coordinates.of(theta, best.z) - reduction.offsets)
            nearest = np.square(gaps[:, None] @ normals).sum(axis=(1, 2)).argmin()
            return reduced(theta, parameters=clusters[nearest])

        return solve

    def _with_preview(self, solve: Control, reference: Sequence[float]) -> Control:
        """Let the controller see the reference over its whole horizon, if the reading says so."""
        if self.case["preview"] != "full":
            return solve
        horizon, steps = self.design.horizon, count(1)
        future = np.pad(reference, (0, horizon), "edge")

        def with_preview(theta: FloatArray) -> pcls.Solution:
            k = next(steps)
            return solve(theta, (future[k : k + horizon, None] - theta[4]) * [0, 1, 0])

        return with_preview

    def _clipped(self, solve: Control) -> Control:
        """Force the applied input within its bounds."""
        (low, high), move = self.design.coolant_range, self.design.largest_move

        def clipped(theta: FloatArray) -> Any:
            if (solution := solve(theta)).u is not None:
                within = min(max(solution.u[0, 0], low - theta[2]), high - theta[2])
                solution.u[0, 0] = min(max(within, -move), move)
            return solution

        return clipped
