"""The paper's sum, transcribed row by row. It shares no code with the product."""

from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np


def corrected_power(y, h, moments):
    """Lemma 1, with the measured power in place of its expectation. moments is m1, m2, ..."""
    powers = [1.0]
    for k in range(1, h + 1):
        noise = sum(comb(k, d) * powers[k - d] * moments[d - 1] for d in range(1, k + 1))
        powers.append(y**k - noise)
    return powers[h]


def window_matrix(outputs, exact, modes, moments):
    """M_k, from (y[k], ..., y[k-na]) and the regressors that have no noise."""
    terms = list(combinations_with_replacement(range(len(outputs) + len(exact)), modes))
    degrees = range(2 * modes + 1)
    powers = [[corrected_power(y, h, moments) for h in degrees] for y in outputs]
    powers += [[value**h for h in degrees] for value in exact]

    def entry(factors):
        return prod(powers[v][factors.count(v)] for v in set(factors))

    return np.array([[entry(row + column) for column in terms] for row in terms])


def literal_matrix(series, spec, moments):
    """M̂ and the number of windows.

    Each series is an array (1 + inputs, rows) of consecutive samples: y, then the inputs. NaN marks
    a missing value.
    """
    total, windows = 0.0, 0
    for values in series:
        y, *inputs = np.asarray(values, float).tolist()
        for k in range(spec.lags, len(y)):
            outputs = [y[k - j] for j in range(spec.na + 1)]
            exact = [u[k - j] for u in inputs for j in range(1, spec.nc + 1)]
            exact += [1.0] * spec.intercept
            if np.isfinite(outputs + exact).all():
                total = total + window_matrix(outputs, exact, spec.modes, moments)
                windows += 1
    return total / max(windows, 1), windows
