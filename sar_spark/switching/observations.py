"""What each mode predicts: a regression on the design, with process and measurement noise."""

import numpy as np

from sar_spark.jit.compiled import inlined
from sar_spark.model.arrays import Floats
from sar_spark.model.design import CONSTANT, Structure
from sar_spark.model.estimate import RegressorSpread
from sar_spark.switching.filters.layout import COEFFICIENTS, NOISE, ONE, PROCESS, FilterDesign, Y
from sar_spark.switching.prior import lag_prior


def filter_design(
    structure: Structure, spread: RegressorSpread | None, noisy: bool, known: bool
) -> FilterDesign:
    design = structure.design
    hidden = design.own_lags.stop if noisy else 0
    channel = [ONE if r.column == CONSTANT else Y + r.column for r in design.regressors]
    places = np.array([channel, [r.lag for r in design.regressors]], dtype=np.int64)
    mean, precision = lag_prior(spread, design.varying.stop, hidden)
    return FilterDesign(design.lags, hidden, known, places[0], places[1], mean, precision)


@inlined
def tabulate_observations(
    point: Floats, width: int, variances: int, table: Floats, jacobian: Floats
) -> None:
    """Fill in the coefficients and the variances, which the point holds as they are."""
    modes = len(table)
    noise_at = modes * width + variances
    for j in range(modes):
        process_at = modes * width + j % variances
        table[j, PROCESS], jacobian[j, PROCESS, process_at] = point[process_at], 1.0
        table[j, NOISE], jacobian[j, NOISE, noise_at] = point[noise_at], 1.0
        for w in range(width):
            table[j, COEFFICIENTS + w] = point[j * width + w]
            jacobian[j, COEFFICIENTS + w, j * width + w] = 1.0
