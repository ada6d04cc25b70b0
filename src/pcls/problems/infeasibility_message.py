"""Put an infeasible MPC problem into the user's words."""

import numpy as np

from pcls._typing import IntArray
from pcls.problems.mpc_data import MPCData
from pcls.problems.mpc_matrices import stage_bounds


def explain(problem: MPCData, rows: IntArray) -> str:
    """Name the bounds behind rows of G that conflict, and the way out."""
    sizes = problem.sizes
    bounds = [
        (name, end, i) for end in ("max", "min") for name in sizes for i in range(sizes[name])
    ]
    steps: dict[tuple[str, str, int], list[int]] = {}
    for k, column in np.argwhere(np.isfinite(stage_bounds(problem)))[rows]:
        steps.setdefault(bounds[column], []).append(k)

    now = {"x": problem.x0}
    after = {"x", "gT", "xT"}
    if not problem.has_feedthrough:
        now["y"] = problem.C[0] @ problem.x0 + problem.y_offset[0]
        after = {*after, "y"}
    phrases = []
    for (name, end, i), ks in sorted(steps.items(), key=lambda entry: entry[0][0] in ("u", "du")):
        limit = problem.limits(name)[end == "max"][ks[0], i]
        first, last = (k + (name in after) for k in (ks[0], ks[-1]))
        phrase = f"{name if name in ('g', 'gT') else f'{name}_{end}'}[{i}] = {limit:g} "
        phrase += f"at step {first}" if first == last else f"in steps {first} to {last}"
        later = np.isinf(problem.limits(name)[end == "max"][0, i])
        if name in now and (now[name][i] - limit) * (1 if end == "max" else -1) > 0:
            outside = f" ({name}[{i}] starts outside it, at {now[name][i]:g})"
            phrase += "" if later else outside
        phrases.append(phrase)
    order = ["xT", "gT", "g", "y", "x", "du", "u"]
    culprit = min((name for name, _, _ in steps), key=order.index)
    longer = "lengthen the horizon or " * culprit.endswith("T")
    return (
        f"No plan meets {' together with '.join(phrases)}. "
        f"To get a plan anyway, {longer}use soft bounds: soft={{'{culprit}': 1e4}}."
    )
