"""The closed-loop runs on which a plant's reductions are trained and tested."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, default_reference, validation
from pcls_bench.api.settings import Settings

Episode = tuple[FloatArray, FloatArray]
"""The initial state and the constant reference of one closed-loop run."""

Box = tuple[FloatArray, FloatArray]
"""The lower and the upper corner of a box."""

Corner = list[float] | float | None


class Scenario(Settings):
    """Each run draws its initial state and its reference uniformly from a box."""

    x0_min: Corner = Field(
        default=None, description="lowest initial state; by default -|x0|, within the state bounds"
    )
    x0_max: Corner = Field(
        default=None, description="highest initial state; by default |x0|, within the state bounds"
    )
    reference_min: Corner = Field(
        default=None, description="lowest reference; by default minus its largest magnitude"
    )
    reference_max: Corner = Field(
        default=None, description="highest reference; by default its largest magnitude"
    )
    steps: PositiveInt = Field(default=30, description="number of steps in a run")

    def boxes(self, problem: pcls.MPCProblem) -> dict[str, Box]:
        """Return the boxes of "x0" and of "reference", with the defaults filled in."""
        x0 = np.abs(problem.x0)
        default_states = np.clip([-x0, x0], problem.x_min[0], problem.x_max[0])
        reference = np.abs(np.atleast_2d(default_reference(problem))).max(axis=0)
        boxes = {
            "x0": self._box("x0", *default_states),
            "reference": self._box("reference", -reference, reference),
        }
        if all(np.array_equal(lower, upper) for lower, upper in boxes.values()):
            raise ValueError(
                "Every run would be the same. Set a range for x0 or for the reference."
            )
        return boxes

    def _box(self, name: str, default_lower: FloatArray, default_upper: FloatArray) -> Box:
        """Return the validated box of the settings ``<name>_min`` and ``<name>_max``."""
        lower = self._corner(f"{name}_min", default_lower)
        upper = self._corner(f"{name}_max", default_upper)
        validation.require_ordered(name, lower, upper)
        return lower[0], upper[0]

    def _corner(self, setting: str, default: FloatArray) -> FloatArray:
        """Return a setting or its default, as an array of one row."""
        value = getattr(self, setting)
        if value is None:
            value = default
        return validation.vectors(setting, value, 1, len(default), "component")

    def episodes(
        self, problem: pcls.MPCProblem, rng: np.random.Generator, count: int
    ) -> list[Episode]:
        """Draw the initial states and the references of `count` runs."""
        states, references = self.boxes(problem).values()
        return [(rng.uniform(*states), rng.uniform(*references)) for _ in range(count)]

    def run(
        self, problem: pcls.MPCProblem, controller: pcls.Controller, episodes: Sequence[Episode]
    ) -> list[pcls.Simulation]:
        """Simulate each episode in closed loop. A run ends at its first failed step."""
        return [
            pcls.simulate(
                problem,
                self.steps,
                controller=controller,
                x0=x0,
                reference=reference,
                stop_on_failure=True,
            )
            for x0, reference in episodes
        ]
