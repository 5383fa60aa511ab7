"""What the filter believes where a run of samples begins: the mode, and the noise-free lags."""

import numpy as np

from sar_spark._jit.compiled import inlined
from sar_spark._jit.linalg import invert
from sar_spark.likelihood.filters.layout import INITIAL, RESTART, FilterDesign
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import RegressorSpread

_SHARPNESS = 16.0  # of the smooth minimum in `tabulate_restart`


def lag_prior(spread: RegressorSpread | None, size: int, hidden: int) -> tuple[Floats, Floats]:
    """Return the regressors' mean, and the hidden lags' rows of their inverse covariance.

    Without a spread the prior is flat: each lag is its y, give or take the noise.
    """
    if spread is None or not hidden:
        return np.zeros(size), np.zeros((hidden, size))
    deviation = np.sqrt(spread.covariance.diagonal())
    deviation = np.where(deviation > 0, deviation, np.inf)  # a constant tells nothing
    scale = np.outer(deviation, deviation)
    inverse = np.linalg.inv(spread.covariance / scale + 1e-10 * np.eye(size)) / scale
    return np.array(spread.mean, dtype=np.float64), inverse[:hidden].copy()


def restart_limit(design: FilterDesign) -> float:
    """Return 1 / the largest noise variance that the spread of the regressors leaves room for."""
    own_lags = len(design.precision)
    return float(np.linalg.eigvalsh(design.precision[:, :own_lags])[-1]) if own_lags else 0.0


@inlined
def tabulate_restart(
    point: Floats, noise_at: int, limit: float, table: Floats, jacobian: Floats
) -> None:
    """Fill in the noise variance of the first lags.

    It is a smooth min(noise, 1 / limit), which keeps their covariance positive definite.
    """
    excess = 1.0 + min(point[noise_at] * limit, 1e15) ** _SHARPNESS
    shrink = excess ** (-1.0 / _SHARPNESS)
    for j in range(len(table)):
        table[j, RESTART] = point[noise_at] * shrink
        jacobian[j, RESTART, noise_at] = shrink / excess


@inlined
def tabulate_stationary(table: Floats, jacobian: Floats, inverse: Floats) -> None:
    """Fill in the first mode's probabilities: the stationary distribution π of the table's T.

    π = 1ᵀZ and dπ = π dT Z, where Z = (I − T + 11ᵀ)⁻¹. `inverse` is the working space for Z.
    """
    modes, columns = table.shape
    chain = columns - modes
    for i in range(modes):
        for j in range(modes):
            inverse[i, j] = 1.0 + (i == j) - table[i, chain + j]
    invert(inverse)
    for j in range(modes):
        total = 0.0
        for i in range(modes):
            total += inverse[i, j]
        table[j, INITIAL] = max(total, 1e-20)
    for i in range(modes):
        for j in range(modes):
            flow = table[i, INITIAL] * table[i, chain + j]
            for at in range(jacobian.shape[2]):
                change = flow * jacobian[i, chain + j, at]
                for k in range(modes if change else 0):
                    jacobian[k, INITIAL, at] += change * inverse[j, k] / table[k, INITIAL]
