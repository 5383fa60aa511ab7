"""Compiles ahead of time the kernels that every fit needs, and that are slowest to compile."""

import numpy as np

from sar_spark.likelihood.blocks import ParameterBlocks, fill_tables
from sar_spark.likelihood.optimising import bfgs
from sar_spark.model.spec import Spec

KERNELS = bfgs.advance_each, fill_tables


def precompile() -> None:
    """Run each kernel on a tiny problem.

    The one that a fit needs last comes first, so that the fit and this function do not wait for
    each other.
    """
    point, endless = np.ones((1, 1)), np.full(1, np.inf)
    iteration = bfgs.begin(point, np.zeros(1), point, point[None])
    coordinates = bfgs.Coordinates(1, point, -endless, endless)
    bfgs.advance(iteration, coordinates, np.zeros(1, np.int64), np.zeros(1), point, 0.0)
    blocks = ParameterBlocks(Spec(1, 1, 0, ()))
    blocks.tabulate(np.ones((1, blocks.size)), 0.0)
