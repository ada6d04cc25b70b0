"""The reactor's controllers and references under one reading."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

import pcls
from pcls.internal import Classifier, FloatArray
from pcls_bench.api.case import Case
from pcls_bench.models.reactor_coordinates import Coordinates
from pcls_bench.models.reactor_mpc import Control, Design
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr import control, reductions, references, samples
from pcls_bench.studies.paper.cstr.choices import OF_CLUSTERS, OF_REDUCTIONS

SAMPLING = ("samples", "runs", "coordinates", "integrator", "predictor", "bounded_moves")
"""The choices under which the samples of Table I do not serve."""

TRAINING = (*SAMPLING, "init", "optimizer", "basis")
"""Those under which its reductions do not."""

STORED = {"continuous QR": "", "increments": "_increments"}


class Variant:
    """The experiment of Table I as a reading has it. What readings share is computed once."""

    def __init__(self, options: Any, case: Case) -> None:
        self.options = options
        self.case = case
        self.weight = case["increment_weight"]
        sampling = case.settings_of("cstr_samples")
        training = case.settings_of("cstr_reductions")
        self.has_tables = self.weight in sampling.increment_weights and not case.confirming
        reactor = sampling.design.reactor.model_copy(update={"integrator": case["integrator"]})
        changes = {name: case[name] for name in ("coordinates", "predictor")}
        changes["bounded_moves"] = None if case["bounded_moves"] == "all" else case["bounded_moves"]
        self.design: Design = sampling.design.model_copy(update=changes | {"reactor": reactor})
        self.moves = sampling.moves
        runs = 1 if case["runs"] == "one" else sampling.runs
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
        steps = options.batch_steps if case["optimizer"] == "lbfgs" else training.training_steps
        self.training = training.model_copy(
            update={
                "init": case["init"],
                "components": components,
                "tau": tau,
                "training_steps": steps,
            }
        )
        self.coordinates = Coordinates(self.design, self.moves)
        self.emphasis = np.where(np.arange(self.moves) == 0, tau, 1.0)

    def _key(self, *names: str) -> tuple[Any, ...]:
        return self.weight, *(self.case[name] for name in names)

    def reference(self, index: int) -> Sequence[float]:
        """Give a test reference."""
        case = self.case
        steps = self.case.settings_of("cstr").steps
        if case["reference"] == "ramp":
            return references.ramp(case.settings_of("cstr_references"), steps)
        if case["set_points"] != "held":
            return control.reference(case, index, steps)
        levels = case.rng_for("slow reference", index).uniform(
            *self.design.reference_range, steps + 1
        )
        return levels.repeat(self.options.hold)[: steps + 1].tolist()

    def totals(self, method: str, index: int) -> Row:
        """Sum up a controller's run on a reference, whichever reading or study made it first."""
        ignored = OF_REDUCTIONS if control.free_moves(method) else OF_CLUSTERS * (method == "svd")
        changes = {name: value for name, value in self.case.changes.items() if name not in ignored}
        key = "totals", method, index, *changes.items()
        return self.case.once(
            lambda: self._recorded(method, index, changes) or self._measured(method, index), *key
        )

    def _recorded(self, method: str, index: int, changes: Row) -> Row | None:
        suffix = STORED.get(changes.get("variables", "continuous QR"))
        if (
            suffix is None
            or not self.has_tables
            or {*changes} - {"increment_weight", "variables", "reference"}
        ):
            return None
        keys = {"index": -1 if "reference" in changes else index, "seed": self._seed(method, index)}
        rows = self.case.rows(
            "cstr_references", increment_weight=self.weight, method=method + suffix, **keys
        )
        return {name: rows[0][name] for name in control.TOTAL_COLUMNS} if rows else None

    def _measured(self, method: str, index: int) -> Row:
        try:
            return control.totals(self.run(method, index))
        except OverflowError:  # this controller lost the reactor
            return {"cost": np.inf, "failed_steps": len(self.reference(index)) - 1}

    def _seed(self, method: str, index: int) -> int:
        """The references take the trainings in turn. An explored reading that trains has one."""
        several = self.case.confirming or self._is_stored(method)
        return index % len(reductions.seeds_of(method, self.training)) if several else 0

    def _is_stored(self, method: str) -> bool:
        changed = {*self.case.changes} & {*TRAINING} - {*OF_CLUSTERS * (method == "svd")}
        return self.has_tables and self.case["variables"] in STORED and not changed

    def _sampled(self) -> list[Row]:
        case = self.case
        if self.has_tables and case.changes.keys().isdisjoint(SAMPLING):
            return case.rows("cstr_samples", increment_weight=self.weight)
        rngs = (case.rng_for("training reference", run) for run in range(self.sampling.runs))
        return [row for rng in rngs for row in samples.run_samples(self.sampling, self.weight, rng)]

    def _samples(self) -> pcls.Samples:
        """Give the training samples, in the reading's variables."""
        rows = self.case.once(self._sampled, "rows", *self._key(*SAMPLING))
        taken = reductions.as_samples(rows, self.case["variables"].startswith("increments"))
        if self.case["variables"] != "Householder QR":
            return taken
        pairs = zip(taken.parameters, taken.optimizers, strict=True)
        rotated = [s @ self.coordinates.from_householder(theta) for theta, s in pairs]
        return replace(taken, optimizers=np.array(rotated))

    def _trained(self, method: str, seed: int) -> pcls.Reduction:
        case = self.case
        if self._is_stored(method):
            return reductions.stored(case, method + STORED[case["variables"]], self.weight, seed)
        taken = case.once(self._samples, "samples", *self._key(*SAMPLING, "variables"))
        return self.training.train(taken, method, case.rng_for("training", seed), case["optimizer"])

    def reduction(self, method: str, index: int) -> pcls.Reduction:
        """Give the "svd" or "ksvd" for a reference."""
        seed = self._seed(method, index)
        kind = self._key(*TRAINING, "variables")
        found = self.case.once(partial(self._trained, method, seed), method, seed, *kind)
        if self.case["scaled_back"] == "all":
            return found
        return replace(found, bases=tuple(self.emphasis[:, None] * B for B in found.bases))

    def run(self, method: str, index: int) -> list[Row]:
        """Simulate a controller on a reference."""
        reference = self.reference(index)
        if moves := control.free_moves(method):
            design = self.design.model_copy(update={"coordinates": "deviation"})
            exact = self._with_preview(design.controller(moves, self.weight), reference)
            return list(control.simulate(design, exact, reference))
        reduction = self.reduction(method, index)
        if self.case["classifier"] == "ideal" and method != "svd":
            solve = self._with_ideal_classifier(reduction)
        else:
            solve = self._reduced(reduction)
        solve = self._with_preview(solve, reference)
        solve = self._clipped(solve) if self.case["applied"] == "clipped" else solve
        return list(control.simulate(self.design, solve, reference))

    def _reduced(self, reduction: pcls.Reduction) -> Control:
        options = {"slack_weight": self.training.slack_weight, "shortcut": self.case["shortcut"]}
        householder = self.case["variables"] == "Householder QR"
        turn = self.coordinates.from_householder if householder else None
        return self.design.controller(self.moves, self.weight, turn, reduction=reduction, **options)

    def _with_ideal_classifier(self, reduction: pcls.Reduction) -> Control:
        """Use the cluster to which K-SVD would assign the exact optimizer."""
        clusters = np.eye(len(reduction.bases))
        told = Classifier((clusters[:, None],), (np.zeros((len(clusters), 1, 1)),))
        reduced = self._reduced(replace(reduction, classifier=told, ranges=None))
        exact = self.design.controller(self.moves, self.weight)
        scale = self.emphasis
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
        horizon = self.design.horizon
        steps = count(1)
        future = np.pad(reference, (0, horizon), "edge")

        def with_preview(theta: FloatArray) -> pcls.Solution:
            k = next(steps)
            return solve(theta, (future[k : k + horizon, None] - theta[4]) * [0, 1, 0])

        return with_preview

    def _clipped(self, solve: Control) -> Control:
        """Force the applied input within its bounds."""
        (low, high) = self.design.coolant_range
        move = self.design.largest_move

        def clipped(theta: FloatArray) -> Any:
            if (solution := solve(theta)).u is not None:
                within = min(max(solution.u[0, 0], low - theta[2]), high - theta[2])
                solution.u[0, 0] = min(max(within, -move), move)
            return solution

        return clipped
