"""Between the estimators' coefficient matrices and the named modes that users see."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.estimate import Estimate
from sar_spark.results.model import Mode, ModelRecord, StandardErrors


def in_order(estimate: Estimate) -> Estimate:
    """Hidden modes by falling a1. Ties, at six decimals, go to the next coefficient."""
    variances = [] if estimate.process_variance is None else [-estimate.process_variance]
    order = np.lexsort([*variances, *-estimate.coefficients.round(6).T[::-1]])
    return estimate.reordered(order)


def split(
    row: Floats, structure: Structure, inputs: Sequence[str]
) -> tuple[Floats, dict[str, Floats], float | None]:
    """One value per coefficient, as those of a, of each input's c, and of the intercept."""
    na, nc = structure.na, structure.nc
    c = {name: row[na + i * nc : na + (i + 1) * nc] for i, name in enumerate(inputs)}
    return row[:na], c, float(row[-1]) if structure.intercept else None


def joined(parts: Mode | StandardErrors, structure: Structure) -> Floats:
    """The inverse of `split`."""
    constant = [np.nan if parts.intercept is None else parts.intercept] * structure.intercept
    return np.concatenate([parts.a, *parts.c.values(), constant])


def coefficient_names(structure: Structure, inputs: Sequence[str]) -> list[str]:
    names = [f"a{lag}" for lag in range(1, structure.na + 1)]
    names += [f"c_{name}_{lag}" for name in inputs for lag in range(1, structure.nc + 1)]
    return names + ["intercept"] * structure.intercept


def modes_of(estimate: Estimate, inputs: Sequence[str], labels: Sequence[str]) -> list[Mode]:
    structure = estimate.structure

    def mode(index: int) -> Mode:
        def own(values: Floats | None) -> float | None:
            return None if values is None else float(values[index])

        a, c, intercept = split(estimate.coefficients[index], structure, inputs)
        covariance = stderr = None
        if estimate.covariance is not None:
            covariance = estimate.covariance[index]
            variances = np.diag(covariance)
            known = np.where(np.isfinite(variances) & (variances >= 0), variances, np.nan)
            stderr = StandardErrors(*split(np.sqrt(known), structure, inputs))
        variance, share = own(estimate.process_variance), own(estimate.share)
        label = labels[index] if labels else None
        return Mode(a, c, intercept or 0.0, variance, share, stderr, covariance, label)

    return [mode(index) for index in range(structure.modes)]


def structure_of(model: ModelRecord) -> Structure:
    first = model.modes[0]
    nc = len(next(iter(first.c.values()), ()))
    intercept = model.settings.get("intercept") or any(mode.intercept for mode in model.modes)
    return Structure(len(model.modes), len(first.a), nc, len(first.c), bool(intercept))


def estimate_of(model: ModelRecord) -> Estimate:
    def stacked(name: str) -> Floats | None:
        values = [getattr(mode, name) for mode in model.modes]
        return None if any(value is None for value in values) else np.array(values, np.float64)

    structure = structure_of(model)
    return Estimate(
        structure,
        np.array([joined(mode, structure) for mode in model.modes]),
        model.noise.variance,
        process_variance=stacked("process_variance"),
        covariance=stacked("covariance"),
        transition=model.transition,
        share=stacked("share"),
        spread=model._spread,
    )
