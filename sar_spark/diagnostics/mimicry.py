"""Are the modes real? Not if a model with none forecasts as well, and they add nothing to it.

Each such rival is least squares with one freedom more. The functions give its log density at each
window, less a share of 1 for each parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, centred, standardised
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import Finding, Mimicry, Problem, misspecified

_BENT = 4  # regressors that may act through a curve
_KNOTS = 0.05, 0.2, 0.4, 0.6, 0.8, 0.95
_SPREAD_BINS, _SHAPE_BINS = 16, 64
_FEWEST_WINDOWS = 500  # fewer fit any curve, and any spread
_LEAST_RATE = 0.01
_SMALL = 10  # steps of y
_PERSONAL = 8  # regressors of which each subject has its own coefficients
# A rival may trail the modes, or a blend with them, by this share of their gain and log score.
_SHORTFALL, _MOST_SHORTFALL = 0.1, 0.02
_NEARLY = 0.7  # of the best rival's gain, with which a simpler one is named


def real_modes(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test whether a rival with no modes gains as much over a linear model as the modes do."""
    y, scale, spec = residuals.y, residuals.y.std(), residuals.spec
    # No rival has a mass at zero, which only the smallest counts can do without.
    if spec.family.has_zeros and np.quantile(y, 0.99) > _SMALL * spec.rounding.step * (
        not spec.transform
    ):
        return None
    own = residuals.forecasts.log_density + np.log(scale) - spec.rounding.log_slope(y, False)
    if spec.rounding.is_coarse:  # a rival's density must not gain from the repeats either
        y = y + np.random.default_rng(0).uniform(*spec.rounding.ends(y))
    own -= spec.modes * (spec.width + spec.modes) / residuals.windows
    linear, rivals = _rivals(residuals, sample, centred(y) / scale)
    if (counts := _as_counts(residuals)) is not None:
        counts += np.log(scale)
        rivals[Mimicry.SPREAD] = max(rivals.get(Mimicry.SPREAD, counts), counts, key=np.sum)
    if (gain := float(own.mean() - linear.mean())) <= 0:  # that has a check of its own
        return None
    slack = min(_SHORTFALL * gain, _MOST_SHORTFALL)
    # A spline comes close to any regions that join up, so it must beat them.
    least = own.mean() - slack * (not spec.by_state)
    gains = {
        kind: float(rival.mean() - linear.mean())
        for kind, rival in rivals.items()
        if rival.mean() >= least
        and rival.mean() + slack >= (np.logaddexp(rival, own) - np.log(2)).mean()
    }
    if not gains:
        return None
    kind = next(kind for kind in gains if gains[kind] >= _NEARLY * max(gains.values()))
    picture = pictures.pair(gain, gains[kind])
    return misspecified(Problem.REAL_MODES, gains[kind], picture, kind, gain, gains[kind])


def _rivals(
    residuals: Residuals, sample: ValidationSample, y: Floats
) -> tuple[Floats, dict[Mimicry, Floats]]:
    """Return the log densities of plain least squares, and of the rivals, the simplest first."""
    varying = centred(residuals.regressors[residuals.spec.design.varying])
    varying /= varying.std(axis=1, keepdims=True) + 1e-300
    terms = np.vstack([np.ones(len(y)), varying])
    errors = _errors(y, terms)
    if residuals.parameters.noise_variance > 0:  # earlier errors tell as much as a filter would
        terms = np.vstack([terms, residuals.lagged(residuals.by_row(errors), (1, 2))])
        errors = _errors(y, terms)
    price = len(terms) / len(y)
    rivals = {Mimicry.SHAPE: _any_shape(errors) - price}
    if len(y) < _FEWEST_WINDOWS:
        rivals[Mimicry.SHAPE] -= _SPREAD_BINS / len(y)
    else:
        rivals[Mimicry.SPREAD] = _by_group(errors, _bins(y - errors), _any_shape) - price
        bends = _bends(varying[:_BENT])
        curved = _errors(y, np.vstack([terms, bends]))
        laws = _gaussian(curved), _by_group(curved, _bins(y - curved), _gaussian)
        rivals[Mimicry.CURVE] = max(laws, key=np.sum) - price - len(bends) / len(y)
    if sample.people > 1:
        _, person = np.unique(sample.person[residuals.rows], return_inverse=True)
        personal = _personal_errors(errors, terms[:_PERSONAL].T, person)
        rivals[Mimicry.PEOPLE] = _by_group(personal, person, _gaussian) - price
    return _gaussian(errors) - price, rivals


def _as_counts(residuals: Residuals) -> Floats | None:
    """Return the log probabilities of Poisson counts with a linear mean, if y can be such."""
    from scipy.special import gammaln

    y, spec = residuals.y, residuals.spec
    if spec.transform or spec.rounding.step != 1 or y.min() < 0 or not spec.intercept:
        return None
    mean = np.maximum(y - _errors(y, residuals.regressors), _LEAST_RATE)
    return y * np.log(mean) - mean - gammaln(y + 1) - spec.width / len(y)


def _errors(y: Floats, terms: Floats) -> Floats:
    moments = terms @ terms.T + 1e-9 * len(y) * np.eye(len(terms))
    return y - np.linalg.solve(moments, terms @ y) @ terms


def _gaussian(errors: Floats) -> Floats:
    variance = errors @ errors / len(errors)
    return -0.5 * (np.log(2 * np.pi * variance) + errors * errors / variance)


def _bends(varying: Floats) -> Floats:
    """Return a quadratic spline of each regressor, and their products."""
    bends = [one * other for one, other in combinations(standardised(varying), 2)]
    for values in varying:
        knots = np.unique(np.quantile(values, _KNOTS))
        bends += [values * values, *np.maximum(values - knots[:, None], 0) ** 2]
    return np.array(bends).reshape(len(bends), varying.shape[1])


def _bins(level: Floats) -> Integers:
    level = level.round(9)  # where it is constant, its rounding would tell of y itself
    return np.searchsorted(np.quantile(level, np.arange(1, _SPREAD_BINS) / _SPREAD_BINS), level)


def _by_group(errors: Floats, group: Integers, law: Callable[[Floats], Floats]) -> Floats:
    """Return the log densities under a law with a variance for each group."""
    counts = np.bincount(group)
    sizes = np.sqrt((np.bincount(group, errors * errors) + errors.var()) / (counts + 1))[group]
    return law(errors / sizes) - np.log(sizes) - np.count_nonzero(counts) / len(errors)


def _any_shape(errors: Floats) -> Floats:
    """Return the log densities under the errors' histogram, on a scale that tames the tails."""
    middle, count = np.median(errors), len(errors)
    size = np.median(np.abs(errors - middle)) + 0.1 * errors.std() + 1e-300
    tamed = np.arcsinh((errors - middle) / size)
    width = (np.ptp(tamed) + 1e-9) / int(np.clip(count**0.4, 4, _SHAPE_BINS))
    place = np.nan_to_num((tamed - tamed.min()) / width).astype(np.int64)
    counts = np.bincount(place)
    density = counts[place] / (count * width * size * np.cosh(tamed))
    return np.log(density) - np.count_nonzero(counts) / (2 * count)


def _personal_errors(errors: Floats, terms: Floats, person: Integers) -> Floats:
    """Return the leave-one-out errors of each subject's own coefficients."""
    order = np.argsort(person, kind="stable")
    firsts, grouped = np.searchsorted(person[order], np.arange(person.max() + 1)), terms[order]
    moments = np.add.reduceat(grouped[:, :, None] * grouped[:, None], firsts)
    sums = np.add.reduceat(grouped * errors[order, None], firsts)
    inverses = np.linalg.inv(moments + np.eye(terms.shape[1]))
    weighted = np.einsum("kab,kb->ka", inverses[person], terms)
    return (errors - (weighted * sums[person]).sum(axis=1)) / (1 - (weighted * terms).sum(axis=1))
