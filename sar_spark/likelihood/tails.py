"""The family `student`, as a mixture of Gaussians that the filter can take one by one.

The process noise is Student's t: a Gaussian whose precision is Gamma(ν / 2, ν / 2), here summed on
a grid of its logarithm that widens as ν falls. With a small chance the measurement is a spike, and
has a far larger variance. A spike says little of x, so it hardly enters the lags that follow.
"""

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Tails

# The parameters are 1 / ν, which is 0 for a Gaussian, and the chances of a spike and a small one.
LOWER, UPPER = (1 / 500, 1e-6, 1e-6), (1 / 2.1, 0.25, 0.25)
START = Tails(degrees_of_freedom=10.0, spike_chance=0.003, small_spike_chance=0.01)

# In standard deviations of the log precision. The usual noise comes first.
_GRID = np.array([0.0, 1.5, -1.5, -3.0, -4.5, -6.0, -7.5])
# A spike's variance over the mode's own, and its share of each of the two chances. The last two are
# rare enough to cost nothing, and keep a value such as 65535 from pulling at the fit.
SPIKE_SIZES = np.array([8.0, 200.0, 1e5, 1e9])
SPIKE_SHARES = np.array([[0.0, 1 - 3e-4 - 3e-8, 3e-4, 3e-8], [1.0, 0.0, 0.0, 0.0]])
SPIKES = np.append(np.zeros(len(_GRID)), SPIKE_SIZES)


def parameters_of_tails(tails: Tails) -> Floats:
    return np.array([1 / tails.degrees_of_freedom, *np.maximum(tails[1:], LOWER[1:])])


def tails_at(parameters: Floats) -> Tails:
    return Tails(float(1 / parameters[0]), *parameters[1:].tolist())


def tabulate_tails(parameters: Floats) -> tuple[Floats, Floats]:
    """Each component's chance and factor (sets, columns), and their Jacobian (sets, columns, 3).

    It is that of the chance's logarithm, as the filter's gradient is.
    """
    inverse, spikes = parameters[:, :1], parameters[:, 1:] @ SPIKE_SHARES
    logs, rest = np.sqrt(2 * inverse) * _GRID, 1 - spikes.sum(axis=1, keepdims=True)
    exponent = (logs - np.expm1(logs)) / (2 * inverse)
    by_inverse = -(np.expm1(logs) * logs / (4 * inverse) + exponent) / inverse
    share = np.exp(exponent) / np.exp(exponent).sum(axis=1, keepdims=True)

    table = np.ones((len(parameters), len(SPIKES), 2))
    jacobian, usual = np.zeros((*table.shape, len(LOWER))), len(_GRID)
    table[:, :usual, 0], table[:, usual:, 0] = rest * share, spikes
    table[:, :usual, 1] = np.exp(-logs)
    jacobian[:, :usual, 0, 0] = by_inverse - (share * by_inverse).sum(axis=1, keepdims=True)
    jacobian[:, :usual, 1, 0] = -np.exp(-logs) * logs / (2 * inverse)
    jacobian[:, :usual, 0, 1:] = -1 / rest[:, :, None]
    jacobian[:, usual:, 0, 1:] = SPIKE_SHARES.T / spikes[:, :, None]
    return table.reshape(len(table), -1), jacobian.reshape(len(table), -1, len(LOWER))
