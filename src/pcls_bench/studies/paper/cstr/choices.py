"""What Section VI leaves open, and some departures from it that test an explanation."""

from collections.abc import Mapping
from typing import Any

from pcls_bench.api.readings import Choice, Choices, Control, Departure
from pcls_bench.studies.paper import open_choices

OF_CLUSTERS = ("init", "optimizer", "classifier")
"""The choices that change K-SVD alone."""

OF_REDUCTIONS = (
    *("variables", "samples", "runs", "shortcut", "coordinates", "scaled_back", "applied", "basis"),
    *OF_CLUSTERS,
)
"""The choices that leave the exact controllers as they are."""


def choices(options: Any, upstream: Mapping[str, Any]) -> Choices:
    sampling = upstream["cstr_samples"]
    training = upstream["cstr_reductions"]
    design = sampling.design
    unsaid = "it is not given"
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
            labels={
                "Householder QR": "QR's coordinates as LAPACK gives them",
                "increments": "the input increments are reduced",
                "increments, no tau": "the increments are reduced, none favoured",
            },
        ),
        Choice(
            "set_points",
            "how long a set-point of the test reference lasts",
            {
                "as in training": "the test reference is unpublished; this is the only law given",
                "held": "the test reference is unpublished; these let the reactor settle",
            },
            labels={"held": "set-points are held until the reactor settles"},
        ),
        Choice(
            "reference",
            "the shape of the test reference",
            dict.fromkeys(["steps", "ramp"], "the test reference is unpublished"),
            labels={"ramp": "the reference is one slow ramp"},
            crossed=False,
        ),
        Choice(
            "bounded_moves",
            "how many of the free moves have bounds",
            {"all": "the bounds are stated for every k", 1: "no constraint horizon is given"},
            labels={1: "only the first move is bounded"},
        ).led_by(design.bounded_moves or "all"),
        Choice(
            "increment_weight",
            "the square root of the weight on increments",
            {
                w: weights.get(w, "a setting of this run")
                for w in [*sampling.increment_weights, 0.1]
            },
            labels={0.1: "moves are weighed as in the score J"},
        ),
        Choice(
            "samples",
            "which steps become training samples",
            {
                "constrained": "Section III keeps those with a large multiplier",
                "all": "Section VI mentions no filter",
            },
            labels={"all": "trained on all steps, also unconstrained ones"},
        ),
        Choice(
            "runs",
            "how many closed-loop runs give the samples",
            {"several": "they are one run's worth, in pieces", "one": '"a closed-loop simulation"'},
            labels={"one": "trained on one long run"},
        ),
        Choice(
            "shortcut",
            "whether a feasible unconstrained optimum is used in place of a basis",
            {True: "Section III says so", False: 'Fig. 7 has a basis "at each step"'},
            labels={False: "a basis is used at every step"},
        ),
        Choice(
            "coordinates",
            "the origin of z",
            {
                "deviation": 'Section V has "deviations from such a trajectory"',
                "absolute": "Section VI gives bounds and references in absolute terms",
            },
            labels={"absolute": "absolute temperatures, not deviations"},
        ).led_by(design.coordinates),
        Choice(
            "scaled_back",
            "what is divided by tau after training",
            {"all": "the basis must match the offset", "offset": 'only "the bias term" is named'},
            labels={"offset": "the basis is not scaled back by tau"},
        ),
        open_choices.INIT.led_by(training.init),
        open_choices.OPTIMIZER,
        Choice(
            "integrator",
            "how the reactor is simulated",
            {"runge_kutta": "the plant is a continuous process", "euler": "no other rule is named"},
            labels={"euler": "the reactor is simulated by Euler's rule"},
        ).led_by(design.reactor.integrator),
        Choice(
            "applied",
            "what becomes of an input that the slack lets leave its bounds",
            {"as solved": unsaid, "clipped": unsaid},
            labels={"clipped": "the input is clipped to its bounds"},
        ),
        Choice(
            "predictor",
            "how the linearized model is discretized",
            {
                "euler": '"first-order Euler approximation"',
                "exact": Departure("the text has Euler's rule"),
            },
            labels={"exact": "the predictor is discretized exactly"},
        ).led_by(design.predictor),
        Choice(
            "preview",
            "how far ahead the controllers know the reference",
            {"one step": '"preview ... of one step"', "full": Departure("the text has one step")},
            labels={"full": "the reference is known over the horizon"},
        ),
        Choice(
            "classifier",
            "what picks the cluster",
            {
                "trained": '"a one-to-all neural classifier"',
                "ideal": Control("it takes the cluster of the exact optimizer"),
            },
            labels={"ideal": "an ideal classifier"},
        ),
        Choice(
            "basis",
            "how many variables remain",
            {"reduced": '"from n = 3 to m = 2"', "full": Control("m = n, which must be exact")},
            labels={"full": "no variable is removed"},
        ),
        combinations=options.combinations,
        also=[
            changes | {"increment_weight": weight}
            for weight in weights
            for changes in (
                {"reference": "ramp"},
                {"variables": "increments"},
                {"variables": "increments", "set_points": "held"},
                {"bounded_moves": 1, "applied": "clipped"},
                {"bounded_moves": 1, "applied": "clipped", "set_points": "held"},
            )
        ],
        more=options.more,
        full_size=options.full_size,
    )
