"""The closed-loop runs on which a plant's reductions are trained and tested."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, default_reference, validation
from pcls_bench.api.settings import Settings

Episode = tuple[FloatArray, FloatArray]
"""An initial state, and a constant reference."""

Values = list[float] | float | None


class Scenario(Settings):
    """Each run draws its initial state and its reference uniformly from a box."""

    x0_min: Values = Field(default=None, description="by default -|x0|, within the state bounds")
    x0_max: Values = Field(default=None, description="by default |x0|, within the state bounds")
    reference_min: Values = Field(default=None, description="by default minus the reference's size")
    reference_max: Values = Field(default=None, description="by default the reference's size")
    steps: PositiveInt = Field(default=30, description="length of a run")

    def boxes(self, problem: pcls.MPCProblem) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Give the two boxes, with the defaults filled in."""
        reach = np.abs(problem.x0), np.abs(np.atleast_2d(default_reference(problem))).max(axis=0)
        defaults = {
            "x0": np.clip([-reach[0], reach[0]], problem.x_min[0], problem.x_max[0]),
            "reference": np.array([-reach[1], reach[1]]),
        }
        boxes = {}
        for name, default in defaults.items():
            given = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            low, high = (
                validation.vectors(
                    f"{name}_{side}",
                    fallback if end is None else end,
                    1,
                    len(fallback),
                    "component",
                )
                for side, end, fallback in zip(("min", "max"), given, default, strict=True)
            )
            validation.require_ordered(name, low, high)
            boxes[name] = low[0], high[0]
        if all(np.array_equal(*box) for box in boxes.values()):
            raise ValueError(
                "Every run would be the same. Give a range for x0 or for the reference."
            )
        return boxes

    def episodes(
        self, problem: pcls.MPCProblem, rng: np.random.Generator, count: int
    ) -> list[Episode]:
        """Draw the starts of `count` runs."""
        states, references = self.boxes(problem).values()
        return [(rng.uniform(*states), rng.uniform(*references)) for _ in range(count)]

    def run(
        self, problem: pcls.MPCProblem, controller: pcls.Controller, episodes: Sequence[Episode]
    ) -> list[pcls.Simulation]:
        """Simulate each episode. A failed step is its last."""
        return [
            pcls.simulate(
                problem, self.steps, controller=controller, x0=x0, reference=r, stop_on_failure=True
            )
            for x0, r in episodes
        ]
