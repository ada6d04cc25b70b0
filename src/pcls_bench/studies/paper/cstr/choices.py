"""What Section VI leaves open, and some departures from it that test an explanation."""

from collections.abc import Mapping
from typing import Any

from pcls_bench.authoring.readings import Choice, Choices, Departure


def choices(options: Any, upstream: Mapping[str, Any]) -> Choices:
    sampling, training = upstream["cstr_samples"], upstream["cstr_reductions"]
    design, either, unsaid = sampling.design, "Section IV offers both", "it is not given"
    weights = {0.01: "R_du = 0.01 is printed", 0.1: "J weighs squared increments by 0.01"}
    return Choices(
        Choice(
            "variables",
            "the variables s that are reduced",
            {
                "continuous QR": '"the QR factorization is applied", with Q2 continuous in theta',
                "Householder QR": '"the QR factorization is applied", as LAPACK gives it',
                "increments": Departure(
                    "the text has QR coordinates; its cluster sizes hint at these"
                ),
                "increments, no tau": Departure("the same, with the three counted alike"),
            },
        ),
        Choice(
            "set_points",
            "how long a set-point of the test reference lasts",
            {
                "as in training": "the test reference is unpublished; this is the only law given",
                "held": "the test reference is unpublished; these let the reactor settle",
            },
        ),
        Choice(
            "increment_weight",
            "the square root of the weight on increments",
            {w: weights.get(w, "a setting of this run") for w in sampling.increment_weights},
        ),
        Choice(
            "samples",
            "which steps become training samples",
            {
                "constrained": "Section III keeps those with a large multiplier",
                "all": "Section VI mentions no filter",
            },
        ),
        Choice(
            "runs",
            "how many closed-loop runs give the samples",
            {"several": "they are one run's worth, in pieces", "one": '"a closed-loop simulation"'},
        ),
        Choice(
            "shortcut",
            "whether a feasible unconstrained optimum is used in place of a basis",
            {True: "Section III says so", False: 'Fig. 7 has a basis "at each step"'},
        ),
        Choice(
            "coordinates",
            "the origin of z",
            {
                "deviation": 'Section V has "deviations from such a trajectory"',
                "absolute": "Section VI gives bounds and references in absolute terms",
            },
        ).led_by(design.coordinates),
        Choice(
            "scaled_back",
            "what is divided by tau after training",
            {"all": "the basis must match the offset", "offset": 'only "the bias term" is named'},
        ),
        Choice("init", "how K-SVD starts", {"kmeans": either, "random": either}).led_by(
            training.init
        ),
        Choice(
            "integrator",
            "how the reactor is simulated",
            {"runge_kutta": "the plant is a continuous process", "euler": "no other rule is named"},
        ).led_by(design.reactor.integrator),
        Choice(
            "applied",
            "what becomes of an input that the slack lets leave its bounds",
            {"as solved": unsaid, "clipped": unsaid},
        ),
        Choice(
            "predictor",
            "how the linearized model is discretized",
            {
                "euler": '"first-order Euler approximation"',
                "exact": Departure("the text has Euler's rule"),
            },
        ).led_by(design.predictor),
        Choice(
            "preview",
            "how far ahead the controllers know the reference",
            {"one step": '"preview ... of one step"', "full": Departure("the text has one step")},
        ),
        Choice(
            "classifier",
            "what picks the cluster",
            {
                "trained": '"a one-to-all neural classifier"',
                "ideal": Departure("it takes the cluster of the exact optimizer"),
            },
        ),
        Choice(
            "basis",
            "how many variables remain",
            {"reduced": '"from n = 3 to m = 2"', "full": Departure("m = n, which must be exact")},
        ),
        combinations=options.combinations,
        also=[{"variables": "increments", "increment_weight": w} for w in weights],
    )
