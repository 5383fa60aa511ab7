"""Models written by hand, with every term between them."""

import numpy as np

import sar_spark
from tests.report.models import by_hand

TERMS = {"delay": 0, "covariate": ["z", "sky"], "cycle": "1d:1", "common": "z"}
DRIVEN = TERMS | {"switch_by": ["v", "y:1"]}
WEIGHTS = np.array([[[0, 0, 0], [-2.5, 1.0, 0.1]], [[-2.0, -0.7, -0.2], [0, 0, 0]]])
ZEROS = [[-1.0, -0.5, 0.3, 0, 0, 0.2, 0], [0.0, -0.4, -0.5, 0.3, 0, 0, 0]]
SHAPES = {
    "gaussian": {},
    "student": {"degrees_of_freedom": 5.0, "spike_chance": 0.01},
    "hurdle": {"zero_weights": ZEROS},
}


def mode(a, c, intercept, z, wet, waves):
    return {
        "a": [a],
        "c": {"u": [c]},
        "intercept": intercept,
        "covariates": {"z": z, "sky=wet": wet},
        "cycles": {"cos1_1d": waves[0], "sin1_1d": waves[1]},
        "process_variance": 0.3,
    }


def rich(family, is_driven=True):
    driven = {"switching": {"drivers": ["v", "y:1"], "weights": WEIGHTS.tolist()}}
    return by_hand(
        mode(0.6, 1.0, 1.0, 0.5, 0.8, (0.6, -0.3)),
        mode(-0.3, -1.0, 0.5, 0.5, -0.4, (0.2, 0.4)),
        format_version=3,
        noise={"variance": 0.0 if family == "hurdle" else 0.2},
        family={"name": family, **SHAPES[family]},
        timing={"form": "timestamp", "step": 3600 * 10**9, "period": 3600.0, "unit": "s"},
        delays={"u": 0},
        common=["b_z"],
        levels={"sky": ["dry", "wet"]},
        **(driven if is_driven else {"transition": [[0.9, 0.1], [0.1, 0.9]]}),
    )


FAMILIES = {family: rich(family) for family in SHAPES}
RICH = FAMILIES["gaussian"]


def rows_of(model=RICH, samples=3000, **options):
    return sar_spark.simulate(model, samples=samples, **options)


def misses(model, truth):
    """Each coefficient's error in standard errors."""
    found = model.to_pandas()
    return np.abs(found["estimate"] - truth.to_pandas()["estimate"]) / found["stderr"]
