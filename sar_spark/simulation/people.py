"""Coefficients that differ from person to person, and stay stable."""

from __future__ import annotations

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats
from sar_spark.simulation.draws import Stream, normal
from sar_spark.simulation.scenario import Scenario

LARGEST_REFLECTION = 1 - 1e-9  # tanh rounds to 1 for large arguments


def coefficients_of(scenario: Scenario, subjects: range) -> Floats:
    """Return each subject's own coefficients (subjects, modes, width).

    With z ~ N(0, variation²) for each, a mode's c and its resting level are scaled by 1 + z, and
    each partial autocorrelation r becomes tanh(atanh(r) + z), which keeps the mode stable.
    """
    spec = scenario.system.spec
    shared = np.asarray(scenario.system.coefficients, dtype=float)
    if not scenario.variation:
        return np.tile(shared, (len(subjects), 1, 1))
    z = scenario.draw_each(Stream.PERSON, subjects, shared.size, normal)
    z = scenario.variation * z.reshape(len(subjects), *shared.shape)
    design = spec.design
    own, a = shared * (1 + z), shared[:, design.own_lags]
    reflections = np.tanh(np.arctanh(_reflections(a)) + z[..., design.own_lags])
    own_a = _from_reflections(reflections.clip(-LARGEST_REFLECTION, LARGEST_REFLECTION))
    own[..., design.own_lags] = own_a
    if spec.intercept and not spec.has_levels:
        own[..., design.varying.stop] *= (1 - own_a.sum(-1)) / (1 - a.sum(-1))
    common = [regressor.column in spec.common for regressor in design.regressors]
    own[:, :, common] = own[:, :1, common]
    return own


def _reflections(a: Floats) -> Floats:
    """Run Levinson's recursion backwards. A mode is stable if all results lie in (-1, 1)."""
    result = np.array(a)
    for order in reversed(range(a.shape[-1])):
        last, rest = result[..., order, None], result[..., :order]
        if np.any(np.abs(last) >= 1):
            raise InputError("--variation needs a model whose modes are all stable. Set it to 0.")
        result[..., :order] = (rest + last * rest[..., ::-1]) / (1 - last**2)
    return result


def _from_reflections(reflections: Floats) -> Floats:
    a = np.array(reflections)
    for order in range(a.shape[-1]):
        a[..., :order] -= a[..., order, None] * a[..., :order][..., ::-1]
    return a
