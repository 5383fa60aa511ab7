"""What the filter believes where a run of samples begins: the mode, and the noise-free lags."""

import numpy as np

from sar_spark._jit.compiled import inlined
from sar_spark._jit.linalg import invert
from sar_spark.likelihood.filters.layout import OPENING, RESTART, STATIONARY, FilterDesign
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters, RegressorSpread, stationary
from sar_spark.model.spans import Spans
from sar_spark.model.spec import MAX_LAGS, Spec

_SHARPNESS = 16.0  # of the smooth minimum in `tabulate_restart`
FEWEST_SERIES = 10  # whose first mode has probabilities of its own
_FEWEST_SHORT, _SHORT = 3, 500  # series of so few windows, whose starts would bend the transitions
_CLEAR = 3.0  # standard errors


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
    """Fill in the modes' probabilities after a long gap: the stationary π of the table's T.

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
        table[j, STATIONARY] = max(total, 1e-20)
    for i in range(modes):
        for j in range(modes):
            flow = table[i, STATIONARY] * table[i, chain + j]
            for at in range(jacobian.shape[2]):
                change = flow * jacobian[i, chain + j, at]
                for k in range(modes if change else 0):
                    jacobian[k, STATIONARY, at] += change * inverse[j, k] / table[k, STATIONARY]


def shows_first_mode(spans: Spans, spec: Spec) -> bool:
    """Return whether enough series begin in the spans, and their first windows soon enough."""
    series = np.count_nonzero(spans.opens)
    if spec.modes == 1 or spec.by_state or spec.history > MAX_LAGS or series < _FEWEST_SHORT:
        return False
    return bool(series >= FEWEST_SERIES or spans.windows <= _SHORT * series)


def unusual_initial(parameters: Parameters) -> Floats | None:
    """Return the first mode's probabilities, if they are clearly not the stationary ones."""
    initial, errors = parameters.initial, parameters.standard_errors().initial
    if initial is None or errors is None or parameters.transition is None:
        return None
    apart = np.abs(initial - stationary(parameters.transition))
    return initial if (apart > _CLEAR * errors).any() else None


def tabulate_opening(
    first: Floats, by_point: Floats, steps: int, tables: Floats, jacobians: Floats
) -> None:
    """Fill in the modes' probabilities so many steps after a series' first sample.

    `first` (sets, modes) are those at that sample, and `by_point` (sets, modes, parameters) their
    derivatives. The Jacobians are (sets, modes, columns, parameters), and T's columns come last.
    """
    modes = first.shape[1]
    transition, by_log = tables[:, :, -modes:], jacobians[:, :, -modes:]
    for _ in range(steps):
        flows = first[:, :, None] * transition
        by_point = transition.swapaxes(1, 2) @ by_point + (flows[..., None] * by_log).sum(axis=1)
        first = flows.sum(axis=1)
    tables[:, :, OPENING] = first = np.maximum(first, 1e-20)
    jacobians[:, :, OPENING] = by_point / first[..., None]
