"""Models written by hand, with every term between them."""

from dataclasses import replace

import numpy as np

import sar_spark
from sar_spark.model.families import Family
from sar_spark.model.switching import Switching
from sar_spark.outputs.model import Model
from sar_spark.results.model import Timing
from sar_spark.results.views import Mode, NoiseModel


def mode(a, c, intercept, z, wet, waves):
    covariates, cycles = {"z": z, "sky=wet": wet}, {"cos1_1d": waves[0], "sin1_1d": waves[1]}
    parts = {"covariates": covariates, "cycles": cycles, "delays": {"u": 0}}
    return Mode(np.array([a]), {"u": np.array([c])}, intercept, 0.3, **parts)


WEIGHTS = np.array([[[0, 0, 0], [-2.5, 1.0, 0.1]], [[-2.0, -0.7, -0.2], [0, 0, 0]]])
RICH = Model(
    "given",
    [mode(0.6, 1.0, 1.0, 0.5, 0.8, (0.6, -0.3)), mode(-0.3, -1.0, 0.5, 0.5, -0.4, (0.2, 0.4))],
    NoiseModel(variance=0.2),
    timing=Timing("timestamp", 3600 * 10**9, 3600.0, "s"),
    switching=Switching(["v", "y:1"], WEIGHTS),
    common=["b_z"],
    levels={"sky": ["dry", "wet"]},
)
TERMS = {"delay": 0, "covariate": ["z", "sky"], "cycle": "1d:1", "common": "z"}
DRIVEN = TERMS | {"switch_by": ["v", "y:1"]}
ZEROS = np.array([[-1.0, -0.5, 0.3, 0, 0, 0.2, 0], [0.0, -0.4, -0.5, 0.3, 0, 0, 0]])
FAMILIES = {
    "gaussian": RICH,
    "student": replace(RICH, family=Family("student", 5.0, 0.01)),
    "hurdle": replace(RICH, noise=NoiseModel(), family=Family("hurdle", zero_weights=ZEROS)),
}


def rows_of(model=RICH, samples=3000, **options):
    return sar_spark.simulate(model, samples=samples, **options)


def misses(model, truth):
    """Each coefficient's error in standard errors."""
    found = model.to_pandas()
    return np.abs(found["estimate"] - truth.to_pandas()["estimate"]) / found["stderr"]
