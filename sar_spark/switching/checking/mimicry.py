"""Are the modes real? They are not if a model in which nothing switches forecasts as well.

Each such rival is least squares with one freedom more, and pays 1 for each parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.symptoms import Ailment, Mimicry, Symptom
from sar_spark.switching.checking import pictures
from sar_spark.switching.checking.bench import Bench
from sar_spark.switching.checking.residuals import Residuals, centred, standardised

Law = Callable[[Floats], float]  # the log-likelihood of independent errors

_BENT = 4  # regressors that may act through a curve
_KNOTS = 0.05, 0.2, 0.4, 0.6, 0.8, 0.95
_SPREAD_BINS, _SHAPE_BINS = 16, 64
_FEWEST_WINDOWS = 500
_PERSONAL = 8  # regressors of which each subject has its own coefficients
# A rival does as well if it trails by at most this share of the modes' gain, and this log score.
_SHORTFALL, _MOST_SHORTFALL = 0.1, 0.02


def real_modes(left: Residuals, bench: Bench) -> Symptom | None:
    if not left.has_hidden_modes or left.structure.family == "hurdle":
        return None
    scale = left.y.std()
    y, varying = centred(left.y) / scale, left.regressors[left.structure.design.varying]
    terms = np.vstack(
        [np.ones(left.windows), centred(varying) / (varying.std(1)[:, None] + 1e-300)]
    )
    errors = _errors(y, terms)
    if left.estimate.noise_variance > 0:  # earlier errors tell as much as a filter would
        terms = np.vstack([terms, left.lagged(left.by_row(errors), (1, 2))])
        errors = _errors(y, terms)
    linear = _gaussian(errors) - len(terms)
    own = left.forecasts.log_density.sum() + left.windows * np.log(scale)
    own -= left.structure.modes * (left.structure.width + left.structure.modes)
    bends = _bends(terms[1 : 1 + min(_BENT, len(varying))])
    curved = _errors(y, np.vstack([terms, bends]))
    rivals = {
        Mimicry.SHAPE: _any_shape(errors) - len(terms),
        Mimicry.SPREAD: _spread_by(errors, y - errors, _any_shape) - len(terms),
        Mimicry.CURVE: max(_gaussian(curved), _spread_by(curved, y - curved) - _SPREAD_BINS)
        - len(terms)
        - len(bends),
    }
    if left.windows < _FEWEST_WINDOWS:  # so few fit any curve, and any spread
        rivals = {Mimicry.SHAPE: _any_shape(errors) - len(terms) - _SPREAD_BINS}
    if bench.people > 1:
        rivals[Mimicry.PEOPLE] = _personal(y, terms[:_PERSONAL], bench.person[left.rows])
    least = own - min(_SHORTFALL * (own - linear), _MOST_SHORTFALL * left.windows)
    enough = [kind for kind, value in rivals.items() if value >= least]
    if own <= linear or not enough:  # modes that gain nothing have a check of their own
        return None
    best = max(rivals[kind] for kind in enough)
    kind = next(kind for kind in enough if rivals[kind] - linear >= 0.7 * (best - linear))
    gains = (own - linear) / left.windows, (rivals[kind] - linear) / left.windows
    return Symptom(Ailment.REAL_MODES, gains[1], pictures.pair(*gains), (kind, *gains))


def _errors(y: Floats, terms: Floats) -> Floats:
    moments = terms @ terms.T + 1e-9 * len(y) * np.eye(len(terms))
    return y - np.linalg.solve(moments, terms @ y) @ terms


def _gaussian(errors: Floats) -> float:
    return float(-0.5 * len(errors) * np.log(2 * np.pi * np.e * (errors @ errors / len(errors))))


def _bends(varying: Floats) -> Floats:
    """A quadratic spline of each regressor, and their products."""
    bends = [one * other for one, other in combinations(standardised(varying), 2)]
    for values in varying:
        knots = np.unique(np.quantile(values, _KNOTS))
        bends += [values * values, *np.maximum(values - knots[:, None], 0) ** 2]
    return np.array(bends).reshape(len(bends), varying.shape[1])


def _spread_by(errors: Floats, level: Floats, law: Law = _gaussian) -> float:
    """With a variance that follows the forecast, as that of a count does."""
    edges = np.quantile(level, np.arange(1, _SPREAD_BINS) / _SPREAD_BINS)
    return _by_group(errors, np.searchsorted(edges, level), law)


def _by_group(errors: Floats, group: Integers, law: Law = _gaussian) -> float:
    counts, squares = np.bincount(group), np.bincount(group, errors * errors)
    variances = (squares + errors.var()) / (counts + 1)
    scaled = law(errors / np.sqrt(variances)[group])
    return float(scaled - 0.5 * counts @ np.log(variances) - np.count_nonzero(counts))


def _any_shape(errors: Floats) -> float:
    """With independent errors of any law, whose histogram is even on a scale that tames tails."""
    middle = np.median(errors)
    size = np.median(np.abs(errors - middle)) + 0.1 * errors.std()
    tamed = np.arcsinh((errors - middle) / size)
    bins = int(np.clip(len(errors) ** 0.4, 4, _SHAPE_BINS))
    counts, edges = np.histogram(tamed, bins)
    counts = counts[counts > 0]
    densities = counts @ np.log(counts / (len(errors) * (edges[1] - edges[0])))
    return float(densities - np.log(size * np.cosh(tamed)).sum() - len(counts) / 2)


def _personal(y: Floats, terms: Floats, person: Integers) -> float:
    """With each subject's own coefficients and variance. Each window is left out of its fit."""
    order = np.argsort(person, kind="stable")
    _, firsts, group = np.unique(person[order], return_index=True, return_inverse=True)
    errors, terms = _errors(y, terms)[order], terms.T[order]
    moments = np.add.reduceat(terms[:, :, None] * terms[:, None], firsts) + np.eye(terms.shape[1])
    weighted = np.einsum("kab,kb->ka", np.linalg.inv(moments)[group], terms)
    own = (weighted * np.add.reduceat(terms * errors[:, None], firsts)[group]).sum(axis=1)
    return _by_group((errors - own) / (1 - (weighted * terms).sum(axis=1)), group)
