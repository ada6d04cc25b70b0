"""Put an infeasible MPC problem into the user's words."""

import numpy as np

from pcls._typing import IntArray
from pcls.problems.data import MPCData
from pcls.problems.stacking import step_limits


def explain(problem: MPCData, rows: IntArray) -> str:
    """Name the bounds behind rows of G that conflict, and the way out."""
    sizes = problem.sizes
    bounds = [
        (name, end, i) for end in ("max", "min") for name in sizes for i in range(sizes[name])
    ]
    steps: dict[tuple[str, str, int], list[int]] = {}
    for k, column in np.argwhere(np.isfinite(step_limits(problem)))[rows]:
        steps.setdefault(bounds[column], []).append(k)

    now = {"x": problem.x0, "y": problem.C[0] @ problem.x0}
    phrases = []
    for (name, end, i), ks in sorted(steps.items(), key=lambda entry: entry[0][0] in ("u", "du")):
        limit = getattr(problem, f"{name}_{end}")[ks[0], i]
        first, last = (k + (name in now) for k in (ks[0], ks[-1]))
        phrase = f"{name}_{end}[{i}] = {limit:g} "
        phrase += f"at step {first}" if first == last else f"in steps {first} to {last}"
        if name in now and (now[name][i] - limit) * (1 if end == "max" else -1) > 0:
            phrase += f" ({name}[{i}] starts outside it, at {now[name][i]:g})"
        phrases.append(phrase)
    culprit = min((name for name, _, _ in steps), key=["y", "x", "du", "u"].index)
    return (
        f"No plan meets {' together with '.join(phrases)}. "
        f"To get a plan anyway, use soft bounds: soft={{'{culprit}': 1e4}}."
    )
