"""A sample's windows for effects and rival forecasts, which also allow for the time of day."""

from __future__ import annotations

from dataclasses import replace

from sar_spark.effects.controls import DAILY_HARMONICS
from sar_spark.effects.question import MAX_HORIZON
from sar_spark.model.spans import BLOCK, Spans, context_for
from sar_spark.model.spec import Spec
from sar_spark.series.clock import DAY
from sar_spark.series.preparation import Cycle, Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series
from sar_spark.series.windows import find_windows


def with_daily_waves(preparation: Preparation, spec: Spec) -> tuple[Preparation, Spec]:
    """Add the time of day after the model's own waves, since many an input is timed by it."""
    harmonics = min(DAILY_HARMONICS, DAY // preparation.period // 2)
    has_them = any(c.period == DAY and c.harmonics >= harmonics for c in preparation.cycles)
    if not (preparation.sampling.axis.is_clock and harmonics) or has_them:
        return preparation, spec
    return (
        replace(preparation, cycles=(*preparation.cycles, Cycle(DAY, harmonics))),
        replace(spec, cycles=(*spec.cycles, ("day", harmonics))),
    )


def sampled_spans(sample: Series, preparation: Preparation, spec: Spec) -> Spans:
    """Return the windows of the sampled rows, each with all the future that a question can need."""
    windows = find_windows(Samples.whole(sample), *with_daily_waves(preparation, spec)).bridged()
    return windows.spans(BLOCK, context_for(preparation.bridge), MAX_HORIZON)
