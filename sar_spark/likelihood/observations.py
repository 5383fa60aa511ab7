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
from sar_spark.likelihood.initial_state import lag_prior
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import CONSTANT, INTERCEPT, OUTPUT, Regressor
from sar_spark.model.parameters import RegressorSpread, usual_values
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.units import Units


def filter_plan(
    spec: Spec,
    spreads: tuple[RegressorSpread | None, RegressorSpread | None],
    units: Units,
    noisy: bool,
    known: bool,
    opens: bool,
) -> FilterPlan:
    """Plan the filter for spans with no gaps. `spreads` are of the regressors and the drivers."""
    design = spec.design
    hidden = design.own_lags.stop if hides_lags(spec, noisy) else 0
    spread = spreads[0] and standard_spread(spreads[0], units.of(design.column))
    mean, precision = lag_prior(spread, design.varying.stop, design.own_lags.stop)
    channel, lag = _sources(design.regressors)
    usual, variance = usual_values(spec, *spreads)
    return FilterPlan(
        FilterDesign(
            design.lags, hidden, known, channel, lag, mean, precision, 0, False, spec.has_levels
        ),
        _row_terms(spec, float(units.scale[OUTPUT])),
        np.array([(usual - units.centre) / units.scale, np.nan_to_num(variance / units.scale**2)]),
        spec.rounding,
        opens,
    )


def hides_lags(spec: Spec, noisy: bool) -> bool:
    """Return whether y does not show the lags. Spikes and levels hide them as noise does."""
    return noisy or spec.family.is_mixture or spec.has_levels


def bridging(plan: FilterPlan, spec: Spec, spans: Spans) -> FilterPlan:
    """Return the plan for these spans. In a gap the lags of y are hidden, even with no noise."""
    if not spans.has_gaps(spec.lags):
        return plan
    hidden = 0 if spec.family.has_zeros else spec.na
    rows = ranges(spans.start, spans.end - spans.start)
    has_imputed = not np.isfinite(spans.values[1 : spec.means.stop, rows]).all()
    design = plan.design._replace(
        hidden=int(hidden), absent=len(spans.values), has_imputed=has_imputed
    )
    return plan._replace(design=design)


def standard_spread(spread: RegressorSpread, units: Units) -> RegressorSpread:
    """Return a spread in standard units."""
    centre, scale = units
    return RegressorSpread(
        (spread.mean - centre) / scale, spread.covariance / np.outer(scale, scale)
    )


def _sources(regressors: Sequence[Regressor]) -> Integers:
    """Return the channel and the lag (2, regressors) at which a filter finds each regressor."""
    channels = [ONE if r.column == CONSTANT else Y + r.column for r in regressors]
    return np.array([channels, [r.lag for r in regressors]], np.int64)


def _row_terms(spec: Spec, scale: float) -> RowTerms:
    design, rounding = spec.design, spec.rounding
    terms = RowTerms(
        spikes=spec.family.spikes,
        is_rounded=rounding.is_coarse,
        rounding=rounding.variance / scale**2,
        zero_cut=rounding.zero_cut / scale,
    )
    if spec.is_driven:
        sources = int(spec.switching.origins(spec.modes))
        terms = terms._replace(drivers=_sources([INTERCEPT, *design.drivers]), sources=sources)
    if spec.family.has_zeros:
        zeros = _sources([INTERCEPT, *design.regressors[design.varying]])
        terms = terms._replace(zeros=zeros, zero_bonus=float(np.log(scale)))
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
