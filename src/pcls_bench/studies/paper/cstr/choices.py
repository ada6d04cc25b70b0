"""What Section VI leaves open, as the choices whose combinations are the readings of Table I.

Each value of a choice has the reason why the text allows it, and the first value is the primary
one. A `Departure` contradicts the text in order to test an explanation. A `Control` tests our own
implementation. `experiment` carries the choices out.
"""

from collections.abc import Mapping
from typing import Any

from pcls_bench.api.readings import Choice, Choices, Control, Departure, Reading
from pcls_bench.studies.paper import open_choices

KSVD_CHOICES = ("init", "optimizer", "classifier")
"""The choices that affect only the K-SVD controller."""

REDUCTION_CHOICES = (
    "variables",
    "samples",
    "runs",
    "shortcut",
    "coordinates",
    "scaled_back",
    "applied",
    "basis",
    *KSVD_CHOICES,
)
"""The choices that affect only the reduced controllers, and not the exact ones."""

# The test reference.

SET_POINTS = Choice(
    "set_points",
    "how long a set-point of the test reference lasts",
    {
        "as in training": "the test reference is unpublished, and no other distribution is given",
        "held": "the test reference is unpublished, and these set-points let the reactor settle",
    },
    labels={"held": "set-points are held until the reactor settles"},
)
REFERENCE = Choice(
    "reference",
    "the shape of the test reference",
    dict.fromkeys(["steps", "ramp"], "the test reference is unpublished"),
    labels={"ramp": "the reference is one slow ramp"},
    crossed=False,
)

# The plant and its MPC problem.

BOUNDED_MOVES = Choice(
    "bounded_moves",
    "how many of the free moves have input bounds",
    {
        "all": "the bounds are stated for a general step k",
        1: Departure("the text puts no limit on k, and names no constraint horizon"),
    },
    labels={1: "only the first move is bounded"},
)
COORDINATES = Choice(
    "coordinates",
    "the origin of z",
    {
        "deviation": 'Section V has "deviations from such a trajectory"',
        "absolute": "Section VI gives bounds and references in absolute terms",
    },
    labels={"absolute": "the states are absolute values, not deviations"},
)
INTEGRATOR = Choice(
    "integrator",
    "how the plant is simulated",
    {
        "runge_kutta": "the plant is a continuous-time process",
        "euler": "no other integration method is named",
    },
    labels={"euler": "the plant is simulated by forward Euler"},
)
PREDICTOR = Choice(
    "predictor",
    "how the linearized prediction model is discretized",
    {
        "euler": '"first-order Euler approximation"',
        "exact": Departure("the text has forward Euler"),
    },
    labels={"exact": "the prediction model is discretized exactly"},
)
PREVIEW = Choice(
    "preview",
    "how far ahead the controllers know the reference",
    {"one step": '"preview ... of one step"', "full": Departure("the text has one step")},
    labels={"full": "the reference is known over the whole horizon"},
)
INCREMENT_WEIGHTS = {0.01: "R_du = 0.01 is printed", 0.1: "J weights squared increments by 0.01"}
"""The values of R_du that the text supports, with the reason for each."""

# The training of the reductions.

VARIABLES = Choice(
    "variables",
    "the variables s that are reduced",
    {
        "continuous QR": '"the QR factorization is applied", with Q2 continuous in theta',
        "Householder QR": '"the QR factorization is applied", as LAPACK computes it',
        "increments": Departure(
            "the text has QR coordinates, but its cluster sizes suggest the input increments"
        ),
        "increments, no tau": Departure(
            "the text has QR coordinates; here all three input increments have the same weight"
        ),
    },
    labels={
        "Householder QR": "the QR coordinates are LAPACK's",
        "increments": "the input increments are reduced",
        "increments, no tau": "the input increments are reduced, with tau = 1",
    },
)
SAMPLES = Choice(
    "samples",
    "which steps become training samples",
    {
        "constrained": "Section III keeps the steps with a large multiplier",
        "all": "Section VI mentions no filter",
    },
    labels={"all": "training uses all steps, unconstrained ones too"},
)
RUNS = Choice(
    "runs",
    "how many closed-loop runs provide the training samples",
    {
        "several": "together they have as many samples as the paper's one run",
        "one": '"a closed-loop simulation"',
    },
    labels={"one": "training uses one long run"},
)
SCALED_BACK = Choice(
    "scaled_back",
    "what is divided by tau after training",
    {"all": "the basis must match the offset", "offset": 'only "the bias term" is named'},
    labels={"offset": "the basis is not scaled back by tau"},
)
BASIS = Choice(
    "basis",
    "how many variables remain after the reduction",
    {"reduced": '"from n = 3 to m = 2"', "full": Control("m = n must reproduce exact MPC")},
    labels={"full": "no variable is removed"},
)

# The reduced controller.

SHORTCUT = Choice(
    "shortcut",
    "whether a feasible unconstrained optimum is used in place of a basis",
    {True: "Section III says so", False: 'Fig. 7 has a basis "at each step"'},
    labels={False: "a basis is used at every step"},
)
APPLIED = Choice(
    "applied",
    "what is applied when the soft constraints let the input violate its bounds",
    dict.fromkeys(["as solved", "clipped"], "the text does not say"),
    labels={"clipped": "the input is clipped to its bounds"},
)
CLASSIFIER = Choice(
    "classifier",
    "what selects the cluster",
    {
        "trained": '"a one-to-all neural classifier"',
        "ideal": Control("the ideal classifier selects the cluster of the exact optimizer"),
    },
    labels={"ideal": "the classifier is ideal"},
)


def _increment_weight_choice(configured_weights: list[float]) -> Choice:
    """Return the choice of R_du, between the values of this run and the one that matches J."""
    weights = [*configured_weights, 0.1]
    return Choice(
        "increment_weight",
        "R_du, the square root of the weight on input increments",
        {weight: INCREMENT_WEIGHTS.get(weight, "a setting of this run") for weight in weights},
        labels={0.1: "increments are weighted as in the cost J"},
    )


def _targeted_readings() -> list[Reading]:
    """Return combinations that are always run, under each R_du that the text supports."""
    combinations: list[Reading] = [
        {"reference": "ramp"},
        {"variables": "increments"},
        {"variables": "increments", "set_points": "held"},
        {"bounded_moves": 1, "applied": "clipped"},
        {"bounded_moves": 1, "applied": "clipped", "set_points": "held"},
    ]
    return [
        changes | {"increment_weight": weight}
        for weight in INCREMENT_WEIGHTS
        for changes in combinations
    ]


def choices(options: Any, upstream: Mapping[str, Any]) -> Choices:
    """Return the choices of `cstr_diagnosis`. Where a setting exists, its value is the primary."""
    sampling = upstream["cstr_samples"]
    training = upstream["cstr_reductions"]
    design = sampling.design
    bounded_moves = "all" if design.bounded_moves is None else design.bounded_moves

    # The order of the choices determines how the readings are numbered and combined.
    return Choices(
        VARIABLES,
        SET_POINTS,
        REFERENCE,
        BOUNDED_MOVES.led_by(bounded_moves),
        _increment_weight_choice(sampling.increment_weights),
        SAMPLES,
        RUNS,
        SHORTCUT,
        COORDINATES.led_by(design.coordinates),
        SCALED_BACK,
        open_choices.INIT.led_by(training.init),
        open_choices.OPTIMIZER,
        INTEGRATOR.led_by(design.reactor.integrator),
        APPLIED,
        PREDICTOR.led_by(design.predictor),
        PREVIEW,
        CLASSIFIER,
        BASIS,
        combinations=options.combinations,
        also=_targeted_readings(),
        more=options.more,
        full_size=options.full_size,
    )
