"""What each mode predicts: a regression on the design, with process and measurement noise."""

from collections.abc import Sequence

import numpy as np

from sar_spark._jit.compiled import inlined
from sar_spark.likelihood.filters.layout import (
    COEFFICIENTS,
    NOISE,
    ONE,
    PROCESS,
    FilterDesign,
    FilterPlan,
    RowTerms,
    Y,
)
from sar_spark.likelihood.prior import lag_prior
from sar_spark.likelihood.tails import SPIKES
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import CONSTANT, OUTPUT, Regressor, Structure
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units

_ONE = Regressor("intercept", CONSTANT, 0)


def filter_plan(model: Estimate, units: Units, noisy: bool, known: bool) -> FilterPlan:
    """For spans with no gaps. It takes only the structure and the spreads from the model."""
    structure, design = model.structure, model.structure.design
    # A spike hides x as noise does.
    hidden = design.own_lags.stop if noisy or structure.family == "student" else 0
    spread = model.spread and standard_spread(model.spread, units.of(design.column))
    mean, precision = lag_prior(spread, design.varying.stop, design.own_lags.stop)
    channel, lag = _sources(design.regressors)
    usual, variance = model.usual_values()
    return FilterPlan(
        FilterDesign(design.lags, hidden, known, channel, lag, mean, precision, 0, False),
        _row_terms(structure, float(np.log(units.scale[OUTPUT]))),
        np.array([(usual - units.centre) / units.scale, np.nan_to_num(variance / units.scale**2)]),
    )


def bridging(plan: FilterPlan, structure: Structure, spans: Spans) -> FilterPlan:
    """The plan for these spans. In a gap the lags of y are hidden, even with no noise."""
    if not spans.has_gaps(structure.lags):
        return plan
    hidden = 0 if structure.family == "hurdle" else structure.na
    rows = ranges(spans.start, spans.end - spans.start)
    doubted = not np.isfinite(spans.values[1 : structure.measured, rows]).all()
    design = plan.design._replace(hidden=int(hidden), absent=len(spans.values), doubted=doubted)
    return plan._replace(design=design)


def standard_spread(spread: RegressorSpread, units: Units) -> RegressorSpread:
    centre, scale = units
    return RegressorSpread(
        (spread.mean - centre) / scale, spread.covariance / np.outer(scale, scale)
    )


def _sources(regressors: Sequence[Regressor]) -> Integers:
    channels = [ONE if r.column == CONSTANT else Y + r.column for r in regressors]
    return np.array([channels, [r.lag for r in regressors]], np.int64)


def _row_terms(structure: Structure, log_scale: float) -> RowTerms:
    design, terms = structure.design, RowTerms()
    if structure.is_driven:
        sources = 1 if structure.by_state else int(structure.modes)
        terms = terms._replace(drivers=_sources([_ONE, *design.drivers]), sources=sources)
    if structure.family == "hurdle":
        zeros = _sources([_ONE, *design.regressors[design.varying]])
        terms = terms._replace(zeros=zeros, zero_bonus=log_scale)
    if structure.family == "student":
        terms = terms._replace(spikes=SPIKES)
    return terms


@inlined
def tabulate_observations(
    point: Floats, width: int, variances: int, table: Floats, jacobian: Floats
) -> None:
    """Fill in the coefficients and the variances, which the point holds as they are."""
    modes = len(table)
    noise_at = modes * width + variances
    for j in range(modes):
        process_at = modes * width + j % variances
        table[j, PROCESS], jacobian[j, PROCESS, process_at] = point[process_at], 1.0
        table[j, NOISE], jacobian[j, NOISE, noise_at] = point[noise_at], 1.0
        for w in range(width):
            table[j, COEFFICIENTS + w] = point[j * width + w]
            jacobian[j, COEFFICIENTS + w, j * width + w] = 1.0
