"""The experiment of Table I under one reading: its samples, reductions, references and runs.

Most readings change only a part of the experiment, so each result is looked for in three places:

1. the tables of the primary reading, if no changed choice affects the result;
2. `Case.once`, which shares a result between the readings that agree on the choices it depends on;
3. a new computation.

The run that confirms a closest reading has fresh seeds, and never reuses those tables.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import pcls
from pcls.internal import Classifier, FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.readings import Reading
from pcls_bench.models.cstr_coordinates import QRCoordinates
from pcls_bench.models.cstr_mpc import ControlLaw, Design
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr import reductions, samples, simulation, table1_costs
from pcls_bench.studies.paper.cstr.choices import KSVD_CHOICES, REDUCTION_CHOICES

SAMPLING_CHOICES = ("samples", "runs", "coordinates", "integrator", "predictor", "bounded_moves")
"""The choices that change the training samples, so that those of `cstr_samples` do not apply."""

TRAINING_CHOICES = (*SAMPLING_CHOICES, "init", "optimizer", "basis")
"""The choices that change the training, so that the stored reductions do not apply."""

TABLE_CHOICES = ("increment_weight", "variables", "reference")
"""The choices for which `cstr_references` has runs under more than the primary value."""

METHOD_SUFFIXES = {"continuous QR": "", "increments": reductions.INCREMENTS_SUFFIX}
"""The values of the choice "variables" that the tables have, with their suffix of a method."""


class Experiment:
    """The experiment of Table I under the reading of a case.

    Its methods are "exact_n", "svd" and "ksvd". The reading decides which variables they reduce.
    """

    def __init__(self, options: Any, case: Case) -> None:
        sampling = case.settings_of("cstr_samples")
        self.options = options
        self.case = case
        self.weight = case["increment_weight"]
        self.moves = sampling.moves
        self.may_reuse_tables = self.weight in sampling.increment_weights and not case.confirming

        self.design = _design_under(case)
        self.sampling = _sampling_under(case, self.design)
        self.training = _training_under(case, options.batch_steps)
        self.coordinates = QRCoordinates(self.design, self.moves)

        # Training scales the first entry of s by tau.
        self.training_scale = np.ones(self.moves)
        self.training_scale[0] = self.training.tau

    def _cache_key(self, *choices: str) -> tuple[Any, ...]:
        """Return the key of a result that depends on the increment weight and on these choices."""
        return self.weight, *(self.case[name] for name in choices)

    # Closed-loop runs.

    def reference(self, index: int) -> Sequence[float]:
        """Return the test reference with this index."""
        case = self.case
        steps = case.settings_of("cstr").steps
        if case["reference"] == "ramp":
            return table1_costs.ramp_reference(case.settings_of("cstr_references"), steps)
        if case["set_points"] == "held":
            rng = case.rng_for("slow reference", index)
            set_points = rng.uniform(*self.design.reference_range, steps + 1)
            return set_points.repeat(self.options.hold)[: steps + 1].tolist()
        return simulation.draw_test_reference(case, index, steps)

    def run_summary(self, method: str, index: int) -> Row:
        """Return the `RUN_COLUMNS` of a method on a reference, reusing an earlier run if any."""
        changes = self._changes_affecting(method)

        def read_or_simulate() -> Row:
            stored = self._stored_summary(method, index, changes)
            if stored is not None:
                return stored
            return self._simulated_summary(method, index)

        return self.case.once(read_or_simulate, "run", method, index, *changes.items())

    def _changes_affecting(self, method: str) -> Reading:
        """Return the choices that differ from the primary reading and affect this method."""
        irrelevant: Sequence[str] = ()
        if simulation.is_exact(method):
            irrelevant = REDUCTION_CHOICES
        elif method == "svd":
            irrelevant = KSVD_CHOICES
        return {name: value for name, value in self.case.changes.items() if name not in irrelevant}

    def _stored_summary(self, method: str, index: int, changes: Reading) -> Row | None:
        """Return the summary of the same run in `cstr_references`, or None if there is none."""
        variables = changes.get("variables", "continuous QR")
        if not self.may_reuse_tables or variables not in METHOD_SUFFIXES:
            return None
        if any(name not in TABLE_CHOICES for name in changes):
            return None

        rows = self.case.rows(
            "cstr_references",
            increment_weight=self.weight,
            method=method + METHOD_SUFFIXES[variables],
            index=simulation.RAMP_INDEX if "reference" in changes else index,
            seed=self._training_seed(method, index),
        )
        if not rows:
            return None
        return {name: rows[0][name] for name in simulation.RUN_COLUMNS}

    def _simulated_summary(self, method: str, index: int) -> Row:
        """Simulate a run and summarize it. A run in which the plant diverges has infinite cost."""
        try:
            return simulation.summarize_run(self.simulate(method, index))
        except OverflowError:
            return {"cost": np.inf, "failed_steps": len(self.reference(index)) - 1}

    def simulate(self, method: str, index: int) -> list[Row]:
        """Simulate a method on a reference, and return a row for each step."""
        reference = self.reference(index)
        is_exact = simulation.is_exact(method)
        if is_exact:
            # Readings that differ only in the origin of z share this run, so fix the origin.
            design = self.design.model_copy(update={"coordinates": "deviation"})
            control_law = design.controller(simulation.control_horizon(method), self.weight)
        else:
            design = self.design
            reduction = self.reduction(method, index)
            if self.case["classifier"] == "ideal" and method != "svd":
                control_law = self._controller_with_ideal_classifier(reduction)
            else:
                control_law = self._reduced_controller(reduction)

        if self.case["preview"] == "full":
            control_law = _with_full_preview(control_law, reference, design.horizon)
        if self.case["applied"] == "clipped" and not is_exact:
            control_law = _with_clipping(control_law, design)
        return list(simulation.simulate(design, control_law, reference))

    # Reduced controllers.

    def _reduced_controller(self, reduction: pcls.Reduction) -> ControlLaw:
        """Return the control law that solves the reduced problem with soft constraints."""
        rotation = None
        if self.case["variables"] == "Householder QR":
            rotation = self.coordinates.rotation_from_householder
        return self.design.controller(
            self.moves,
            self.weight,
            rotation,
            reduction=reduction,
            slack_weight=self.training.slack_weight,
            shortcut=self.case["shortcut"],
        )

    def _controller_with_ideal_classifier(self, reduction: pcls.Reduction) -> ControlLaw:
        """Return a control law that uses the cluster to which K-SVD assigns the exact optimizer."""
        # A linear classifier with identity weights selects cluster j for the unit vector e_j.
        cluster_count = len(reduction.bases)
        unit_vectors = np.eye(cluster_count)
        selector = Classifier((unit_vectors[:, None],), (np.zeros((cluster_count, 1, 1)),))
        reduced_law = self._reduced_controller(replace(reduction, classifier=selector, ranges=None))
        exact_law = self.design.controller(self.moves, self.weight)

        # K-SVD measures the distance from a subspace after scaling by tau. That distance is the
        # norm of the projection on the subspace's orthogonal complement.
        scale = self.training_scale
        complements = np.array(
            [_orthogonal_complement(scale[:, None] * basis) for basis in reduction.bases]
        )

        def control_law(theta: FloatArray) -> pcls.Solution:
            exact = exact_law(theta)
            if exact.z is None:
                return exact
            s = self.coordinates.of_trajectory(theta, exact.z)
            centred = scale * (s - reduction.offsets)
            squared_distances = np.square(centred[:, None] @ complements).sum(axis=(1, 2))
            return reduced_law(theta, parameters=unit_vectors[squared_distances.argmin()])

        return control_law

    # Training.

    def reduction(self, method: str, index: int) -> pcls.Reduction:
        """Return the reduction that the method "svd" or "ksvd" uses on a reference."""
        seed = self._training_seed(method, index)
        key = self._cache_key(*TRAINING_CHOICES, "variables")
        reduction = self.case.once(partial(self._load_or_train, method, seed), method, seed, *key)
        if self.case["scaled_back"] == "all":
            return reduction

        # Training has divided both the offsets and the bases by tau. Undo that for the bases.
        bases = tuple(self.training_scale[:, None] * basis for basis in reduction.bases)
        return replace(reduction, bases=bases)

    def _training_seed(self, method: str, index: int) -> int:
        """Return the number of the training that is used on a reference.

        The references cycle through the trainings. But a reading that needs a reduction of its own
        trains only once, except in a confirmation run.
        """
        if self.case.confirming or self._has_stored_reduction(method):
            return index % len(reductions.training_seeds(method, self.training))
        return 0

    def _has_stored_reduction(self, method: str) -> bool:
        """Check whether `cstr_reductions` holds this reading's reduction."""
        changed = set(self.case.changes) & set(TRAINING_CHOICES)
        if method == "svd":
            changed -= set(KSVD_CHOICES)
        return self.may_reuse_tables and self.case["variables"] in METHOD_SUFFIXES and not changed

    def _load_or_train(self, method: str, seed: int) -> pcls.Reduction:
        """Read the reduction from `cstr_reductions` if it is there, and otherwise train it."""
        case = self.case
        if self._has_stored_reduction(method):
            stored_method = method + METHOD_SUFFIXES[case["variables"]]
            return reductions.load_reduction(case, stored_method, self.weight, seed)

        key = self._cache_key(*SAMPLING_CHOICES, "variables")
        training_samples = case.once(self._training_samples, "samples", *key)
        rng = case.rng_for("training", seed)
        return self.training.train(training_samples, method, rng, case["optimizer"])

    def _training_samples(self) -> pcls.Samples:
        """Return the training samples, in the variables that the reading reduces."""
        variables = self.case["variables"]
        rows = self.case.once(self._sample_rows, "rows", *self._cache_key(*SAMPLING_CHOICES))
        found = reductions.samples_from_rows(rows, increments=variables.startswith("increments"))
        if variables != "Householder QR":
            return found

        # The rotation is orthogonal, so multiplying from the right applies its inverse.
        rotated = [
            s @ self.coordinates.rotation_from_householder(theta)
            for theta, s in zip(found.parameters, found.optimizers, strict=True)
        ]
        return replace(found, optimizers=np.array(rotated))

    def _sample_rows(self) -> list[Row]:
        """Return the rows of `cstr_samples` if they apply, and otherwise sample new runs."""
        case = self.case
        if self.may_reuse_tables and case.changes.keys().isdisjoint(SAMPLING_CHOICES):
            return case.rows("cstr_samples", increment_weight=self.weight)

        rows: list[Row] = []
        for run in range(self.sampling.runs):
            rng = case.rng_for("training reference", run)
            rows.extend(samples.sample_run(self.sampling, self.weight, rng))
        return rows


def _design_under(case: Case) -> Design:
    """Return the plant and the MPC design under the case's reading."""
    design = case.settings_of("cstr_samples").design
    changes = {
        "coordinates": case["coordinates"],
        "predictor": case["predictor"],
        "bounded_moves": None if case["bounded_moves"] == "all" else case["bounded_moves"],
        "reactor": design.reactor.model_copy(update={"integrator": case["integrator"]}),
    }
    return design.model_copy(update=changes)


def _sampling_under(case: Case, design: Design) -> samples.Options:
    """Return the settings of `cstr_samples` under the case's reading."""
    sampling = case.settings_of("cstr_samples")
    changes: dict[str, Any] = {"design": design}
    if case["runs"] == "one":
        changes["runs"] = 1
        changes["samples_per_run"] = sampling.samples_per_run * sampling.runs
    if case["samples"] == "all":
        changes["threshold"] = 0
    return sampling.model_copy(update=changes)


def _training_under(case: Case, lbfgs_steps: int) -> reductions.Options:
    """Return the settings of `cstr_reductions` under the case's reading."""
    changes = {"init": case["init"]}
    if case["basis"] == "full":
        changes["components"] = case.settings_of("cstr_samples").moves
    if case["variables"] == "increments, no tau":
        changes["tau"] = 1.0
    if case["optimizer"] == "lbfgs":
        changes["training_steps"] = lbfgs_steps
    return case.settings_of("cstr_reductions").model_copy(update=changes)


def _orthogonal_complement(basis: FloatArray) -> FloatArray:
    """Return orthonormal columns that span the orthogonal complement of a basis."""
    return np.linalg.svd(basis).U[:, basis.shape[1] :]


def _with_full_preview(
    control_law: ControlLaw, reference: Sequence[float], horizon: int
) -> ControlLaw:
    """Let a control law see the reference over its whole horizon. The result serves one run."""
    next_steps = itertools.count(1)
    padded_reference = np.pad(reference, (0, horizon), "edge")

    def previewing_law(theta: FloatArray) -> pcls.Solution:
        start = next(next_steps)
        next_set_point = theta[4]
        offsets = padded_reference[start : start + horizon, None] - next_set_point
        return control_law(theta, offsets * [0, 1, 0])  # only C_A has a reference

    return previewing_law


def _with_clipping(control_law: ControlLaw, design: Design) -> ControlLaw:
    """Clip a control law's first move to the bounds on T_c, and then to those on its increment."""
    low, high = design.coolant_range
    largest_move = design.largest_move

    def clipping_law(theta: FloatArray) -> pcls.Solution:
        solution = control_law(theta)
        if solution.u is not None:
            previous_coolant = theta[2]
            move = min(max(solution.u[0, 0], low - previous_coolant), high - previous_coolant)
            solution.u[0, 0] = min(max(move, -largest_move), largest_move)
        return solution

    return clipping_law
