"""How the modes follow each other: a constant matrix T, whose parameters are odds.

odds[i, j] = T[i, j] / T[i, i], row by row, for each j but i.
"""

import numpy as np

from sar_spark._jit.compiled import inlined
from sar_spark.model.arrays import Floats

MIN_ODDS, MAX_ODDS = 1e-10, 1e7


def odds_of(transition: Floats) -> Floats:
    """Return the odds of a transition matrix, within their bounds."""
    odds = transition / np.maximum(transition.diagonal(), 1 / MAX_ODDS)[:, None]
    return np.maximum(odds[~np.eye(len(odds), dtype=bool)], MIN_ODDS)


def transition_of(odds: Floats | float, modes: int) -> Floats:
    """Return the transition matrix that has these odds."""
    matrix = np.ones((modes, modes))
    matrix[~np.eye(modes, dtype=bool)] = odds
    return matrix / matrix.sum(axis=1, keepdims=True)


def transition_slopes(transition: Floats) -> Floats:
    """Return the derivatives (modes², odds) of a flattened T by its odds."""
    modes = len(transition)
    unit = np.eye(modes)
    within_row = (unit - transition[:, :, None]) * transition.diagonal()[:, None, None]
    slopes = np.einsum("ijk,il->ijlk", within_row, unit).reshape(modes * modes, -1)
    return slopes[:, unit.ravel() == 0]


@inlined
def tabulate_transitions(point: Floats, first: int, table: Floats, jacobian: Floats) -> None:
    """Fill in T from the odds at point[first:], and the derivative of log T by them."""
    modes, columns = table.shape
    chain = columns - modes
    for i in range(modes):
        own, total = first + i * (modes - 1), 1.0
        for other in range(modes - 1):
            total += point[own + other]
        for j in range(modes):
            odds = 1.0 if i == j else point[own + j - (j > i)]
            table[i, chain + j] = odds / total
            for other in range(modes - 1):
                is_own = j == other + (other >= i)
                jacobian[i, chain + j, own + other] = is_own / odds - 1.0 / total
