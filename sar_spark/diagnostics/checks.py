"""All the cheap tests. They read one run of the filter, and refit nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from sar_spark.diagnostics import mimicry, of_mean, of_modes, of_noise, of_time, of_whole
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import Bench
from sar_spark.likelihood.regression import thinned
from sar_spark.likelihood.searching.optimiser import in_lanes
from sar_spark.model.findings import Doubt, Finding, warning
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans
from sar_spark.model.symptoms import Ailment, Symptom

# With no refit to show its consequence, a misfit counts from this promised log score on.
LARGE_MISFIT = 0.02
_OF_A_SUBJECT, _OF_A_SCREEN = 4096, 8192  # windows
_SUSPECT = 2.3  # standard deviations: so low, since a false alarm costs only the other tests
_NEAR_LAGS = 3  # of an input, beyond the model's


def symptoms_of(
    left: Residuals, bench: Bench, periods: Sequence[int], wanted: Iterable[Ailment]
) -> dict[Ailment, Symptom]:
    """`periods` are those of the cycles that are usual, in ticks."""
    tests: dict[Ailment, Callable[[Residuals], Symptom | None]] = {
        Ailment.INTERCEPT: of_mean.intercept,
        Ailment.INPUT_LAGS: of_mean.input_lags,
        Ailment.OUTPUT_LAGS: of_mean.output_lags,
        Ailment.CYCLE: partial(of_time.cycle, bench=bench, usual=periods),
        Ailment.PEOPLE: partial(of_mean.people, bench=bench),
        Ailment.TREND: partial(of_mean.trend, bench=bench),
        Ailment.ZEROS: of_noise.zeros,
        Ailment.SATURATION: of_noise.saturation,
        Ailment.TAILS: of_noise.tails,
        Ailment.SWITCHING: of_modes.switching,
        Ailment.CURVE: of_mean.curve,
        Ailment.MORE_MODES: of_modes.more_modes,
        Ailment.REAL_MODES: partial(mimicry.real_modes, bench=bench),
        Ailment.STABILITY: of_whole.stability,
        Ailment.FORECASTS: of_whole.forecasts,
    }
    found = (
        tests.get(ailment, partial(of_whole.agreement, ailment=ailment))(left) for ailment in wanted
    )
    return {symptom.ailment: symptom for symptom in found if symptom}


def passes_screen(estimate: Estimate, spans: Spans) -> bool:
    """For a model with no process noise, to which almost any missing term looks like some."""
    left = Residuals(estimate, thinned(spans, _OF_A_SCREEN, estimate.structure.lags))
    if not left.can_be_tested or of_whole.stability(left) or of_noise.tails(left):
        return False
    constant = left.of_mean.of(np.ones((1, left.windows))).of()
    return max(of_whole.disagreement(left, of_noises=True).z, constant.z) < _SUSPECT


def glaring(estimate: Estimate, spans: Spans) -> list[Finding]:
    """The cheap form, for each of many subjects: a few tests, and only what they find large."""
    lags = estimate.structure.lags
    left = Residuals(estimate, in_lanes(thinned(spans, _OF_A_SUBJECT, lags), lags))
    if not left.can_be_tested:
        return []
    sized = {
        Doubt.LACKS_INTERCEPT: of_mean.intercept(left),
        Doubt.LACKS_INPUT_LAG: of_mean.input_lags(left, _NEAR_LAGS),
        Doubt.LACKS_OUTPUT_LAG: of_mean.output_lags(left),
        Doubt.HAS_SPIKES: of_noise.tails(left),
    }
    doubts = [doubt for doubt, found in sized.items() if found and found.gain >= LARGE_MISFIT]
    doubts += [Doubt.EXPLODES] * bool(of_whole.stability(left))
    doubts += [Doubt.FORECASTS_WORSE] * bool(of_whole.forecasts(left))
    return list(map(warning, doubts))
