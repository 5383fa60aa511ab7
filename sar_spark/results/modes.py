"""Between the estimators' coefficient matrices and the named modes that users see."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Design, Structure
from sar_spark.model.estimate import Estimate
from sar_spark.results.model import Mode, ModelRecord, StandardErrors, structure_with


def in_order(estimate: Estimate) -> Estimate:
    """Hidden modes by falling a1. Ties, at six decimals, go to the next coefficient."""
    variances = [] if estimate.process_variance is None else [-estimate.process_variance]
    order = np.lexsort([*variances, *-estimate.coefficients.round(6).T[::-1]])
    return estimate.reordered(order)


def packed(mode: Mode, design: Design) -> Floats:
    """The mode's coefficients, in the design's order."""
    return design.pack(mode.a, mode.c.values(), mode.intercept)


def packed_errors(mode: Mode, design: Design) -> Floats:
    """The standard errors of `packed`, with NaN for those that are not known."""
    if mode.stderr is None:
        return np.full(len(design.regressors), np.nan)
    c = [mode.stderr.c.get(name, np.full(len(lags), np.nan)) for name, lags in mode.c.items()]
    return design.pack(mode.stderr.a, c, mode.stderr.intercept)


def modes_of(estimate: Estimate, inputs: Sequence[str], labels: Sequence[str]) -> list[Mode]:
    design = estimate.structure.design

    def mode(index: int) -> Mode:
        def own(values: Floats | None) -> float | None:
            return None if values is None else float(values[index])

        terms = design.unpack(estimate.coefficients[index], inputs)
        covariance = stderr = None
        if estimate.covariance is not None:
            covariance = estimate.covariance[index]
            variances = np.diag(covariance)
            known = np.where(np.isfinite(variances) & (variances >= 0), variances, np.nan)
            errors = design.unpack(np.sqrt(known), inputs)
            stderr = StandardErrors(errors.a, errors.c, errors.intercept)
        variance, share = own(estimate.process_variance), own(estimate.share)
        label = labels[index] if labels else None
        intercept = terms.intercept or 0.0
        return Mode(terms.a, terms.c, intercept, variance, share, stderr, covariance, label)

    return [mode(index) for index in range(estimate.structure.modes)]


def structure_of(model: ModelRecord) -> Structure:
    intercept = model.settings.get("intercept") or any(mode.intercept for mode in model.modes)
    return structure_with(model.modes, bool(intercept))


def design_of(model: ModelRecord) -> Design:
    return structure_of(model).design


def estimate_of(model: ModelRecord) -> Estimate:
    def stacked(name: str) -> Floats | None:
        values = [getattr(mode, name) for mode in model.modes]
        return None if any(value is None for value in values) else np.array(values, np.float64)

    structure = structure_of(model)
    return Estimate(
        structure,
        np.array([packed(mode, structure.design) for mode in model.modes]),
        model.noise.variance,
        process_variance=stacked("process_variance"),
        covariance=stacked("covariance"),
        transition=model.transition,
        share=stacked("share"),
        spread=model._spread,
    )
