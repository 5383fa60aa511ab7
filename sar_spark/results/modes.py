"""Between the estimators' coefficient matrices and the named modes that users see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Design, Structure, Terms
from sar_spark.model.names import split_number
from sar_spark.model.parameters import Estimate
from sar_spark.results.model import Mode, ModelRecord, StandardErrors
from sar_spark.results.terms import estimated_terms


def in_order(estimate: Estimate) -> Estimate:
    """Hidden modes by falling a1. Ties, at six decimals, go to the next coefficient."""
    variances = [] if estimate.process_variance is None else [-estimate.process_variance]
    order = np.lexsort([*variances, *-estimate.coefficients.round(6).T[::-1]])
    return estimate.reordered(order)


def packed(mode: Mode | StandardErrors, design: Design) -> Floats:
    """The coefficients, or their errors, in the design's order."""
    return design.pack(Terms(mode.a, mode.c, mode.intercept, mode.covariates, mode.cycles))


def packed_errors(mode: Mode, design: Design) -> Floats:
    """The standard errors of `packed`, with NaN for those that are not known."""
    if mode.stderr is None:
        return np.full(len(design.regressors), np.nan)
    errors = mode.stderr
    c = {name: errors.c.get(name, np.full(len(lags), np.nan)) for name, lags in mode.c.items()}
    covariates = {name: errors.covariates.get(name, np.nan) for name in mode.covariates}
    cycles = {name: errors.cycles.get(name, np.nan) for name in mode.cycles}
    return design.pack(Terms(errors.a, c, errors.intercept, covariates, cycles))


def modes_of(estimate: Estimate, names: Sequence[str], labels: Sequence[str]) -> list[Mode]:
    """`names` are those of the columns after y."""
    design = estimate.structure.design
    delays = dict(zip(names, estimate.structure.delays, strict=False))

    def mode(index: int) -> Mode:
        def own(values: Floats | None) -> float | None:
            return None if values is None else float(values[index])

        terms = design.unpack(estimate.coefficients[index], names)
        covariance = stderr = None
        if estimate.covariance is not None:
            covariance = estimate.covariance[index]
            variances = np.diag(covariance)
            known = np.where(np.isfinite(variances) & (variances >= 0), variances, np.nan)
            stderr = StandardErrors(*design.unpack(np.sqrt(known), names))
        variance, share = own(estimate.process_variance), own(estimate.share)
        label = labels[index] if labels else None
        intercept = terms.intercept or 0.0
        fitted = terms.a, terms.c, intercept, variance, share, stderr, covariance, label
        return Mode(*fitted, terms.covariates, terms.cycles, delays)

    return [mode(index) for index in range(estimate.structure.modes)]


def names_of(model: ModelRecord) -> list[str]:
    """Of the model's columns after y."""
    first = model.modes[0]
    own = {_output_of(model), *first.c, *first.covariates, *first.cycles}
    others = dict.fromkeys(name for name, _ in _drivers_of(model) if name not in own)
    return [*first.c, *first.covariates, *others, *first.cycles]


def columns_of(model: ModelRecord) -> list[str]:
    """The names of all the model's columns."""
    return [_output_of(model), *names_of(model)]


def structure_of(model: ModelRecord) -> Structure:
    first, names, delays = model.modes[0], names_of(model), tuple(model.delays.values())
    # The modes cannot tell an intercept that was fitted as 0 from none.
    intercept = model.settings.get("intercept") or any(mode.intercept for mode in model.modes)
    columns = columns_of(model)
    structure = Structure(
        len(model.modes),
        len(first.a),
        len(next(iter(first.c.values()), ())),
        len(first.c),
        bool(intercept),
        delays=() if set(delays) <= {1} else delays,
        covariates=len(first.covariates),
        others=len(names) - len(first.c) - len(first.covariates) - len(first.cycles),
        waves=len(first.cycles),
        drivers=tuple((columns.index(name), lag) for name, lag in _drivers_of(model)),
        by_state=bool(model.switching and model.switching.by_state),
        family=model.family.name,
    )
    common = {r.column for r in structure.design.regressors if r.name(names) in model.common}
    return replace(structure, common=tuple(sorted(common)))


def _output_of(model: ModelRecord) -> str:
    return str(model.settings.get("y", "y"))


def _drivers_of(model: ModelRecord) -> list[tuple[str, int]]:
    return [split_number(name, 0) for name in model.switching.drivers] if model.switching else []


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
        **estimated_terms(model.switching, model.family),
    )
