"""The direct effect: a local projection (Jordà, 2005), with the later inputs held as they were.

The sums give the response of y and of each input, at every lag, to an innovation of each input. An
innovation also brings later doses, as one minute of walking brings more, and y answers those too:

    response of y at h = Σ over j ≤ h of (response of the inputs at j) · effect[h − j]

That is solved for the effect, lag by lag. A regression on the later inputs would estimate the same,
but is biased where they react to y, as insulin does.
"""

from __future__ import annotations

import numpy as np

from sar_spark.effects.curves import LEAST_FREEDOM, Curve, Errors
from sar_spark.effects.projection import Projection, ProjectionSums
from sar_spark.effects.question import Question
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT

_LEAST_REACH = 0.2  # of the evidence at lag 0, which a later lag must have


def direct_curve(
    projection: Projection, sums: ProjectionSums, question: Question, horizon: int
) -> Curve | None:
    """Return the effect to the horizon or as far as the data reach; None if they give none."""
    if not len(sums.folds.keys):
        return None
    inputs, width, folds = projection.inputs, len(projection.followed), len(sums.folds.keys)
    origins = sums.folds.windows.sum()
    parts = np.vstack([sums.folds.scores, sums.people.scores])
    parts = parts.reshape(len(parts), len(inputs), projection.horizon + 1, -1).swapaxes(1, 2)
    parts = parts[:, : horizon + 1]
    if not np.isfinite(parts).all():
        return None
    size = np.sqrt(parts[:folds, 0, :, width:].sum(axis=0).diagonal())
    kept = np.flatnonzero(size)
    changes, columns = question.changes, projection.followed[inputs[kept]].tolist()
    if not changes.keys() <= set(columns):
        return None
    # From here on, an input's unit is the size of its innovations.
    size = size[kept]
    change = np.array([changes.get(column, 0.0) for column in columns]) / size
    parts = parts[:, :, kept] / size[:, None]
    with_y, with_inputs = parts[..., OUTPUT], parts[..., inputs[kept]] / size
    evidence = parts[..., width + kept] / size

    total = evidence[:folds].sum(axis=0)
    reached = total.diagonal(0, 1, 2)[:, change != 0].min(axis=1) >= _LEAST_REACH
    inverse = np.linalg.pinv(total, 1e-9, hermitian=True)
    products = np.concatenate([with_y[..., None], with_inputs], axis=3)
    responses = inverse @ products[:folds].sum(axis=0)
    moves = inverse @ (products - evidence @ responses)  # each cluster's influence on those
    at_once = np.linalg.pinv(responses[0, :, 1:])  # close to the identity
    responses, moves = at_once @ responses, at_once @ moves
    later = responses[..., 1:]
    effect = _deconvolved(responses[None, ..., 0], later)[0]
    influence = _deconvolved(moves[..., 0] - _convolved(moves[..., 1:], effect), later) @ change

    direction = inverse[0] @ change
    shares = evidence[:, 0] @ direction @ direction / (direction @ change)
    influence = question.held(influence) * np.sqrt(_for_controls(projection, origins))
    within, between = (
        Errors.of_clusters(influence[own], shares[own]) for own in np.s_[:folds, folds:]
    )
    reached &= np.isfinite(influence).all(axis=0)
    if not (reached[0] and within.freedom >= LEAST_FREEDOM):
        return None
    curve = Curve(question.held(effect @ change), within, between, len(parts) - folds)
    return curve.until(int(np.append(reached, False).argmin()) - 1)


def _for_controls(projection: Projection, origins: float) -> float:
    """Return the factor on the variance for the forecasts' own errors, which no cluster shows.

    They take up some noise where they were fitted, and add some to the origins beyond those.
    """
    controls, beyond = projection.forecasts.shape[2], max(origins / projection.fitted - 1, 0.0)
    return (1 + controls * beyond**2 / origins) / (1 - min(controls / origins, 0.5))


def _convolved(matrices: Floats, effect: Floats) -> Floats:
    """Return Σ over j ≤ h of matrices[:, j] · effect[h − j], as (clusters, lags, inputs)."""
    clusters, lags, inputs, _ = matrices.shape
    rows, backwards = matrices.swapaxes(1, 2).reshape(clusters * inputs, -1), effect[::-1].ravel()
    sums = [rows[:, :end] @ backwards[-end:] for end in range(inputs, lags * inputs + 1, inputs)]
    return np.reshape(sums, (lags, clusters, inputs)).swapaxes(0, 1)


def _deconvolved(responses: Floats, later: Floats) -> Floats:
    """Solve for the effects (sets, lags, inputs). At lag 0 an input is its own innovation."""
    sets, lags, inputs = responses.shape
    effects = responses.reshape(sets, -1).copy()
    backwards = later[:0:-1].swapaxes(1, 2).reshape(-1, inputs)
    for done in range(inputs, lags * inputs, inputs):
        effects[:, done : done + inputs] -= effects[:, :done] @ backwards[-done:]
    return effects.reshape(responses.shape)
