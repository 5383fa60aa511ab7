"""Sets a run's sample up for the checks and for the search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sar_spark.diagnostics.validation import VALIDATION_WINDOWS, ValidationSample, validation_spans
from sar_spark.model.arrays import Floats
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.reading.checks import check_cycles
from sar_spark.pipeline.reading.opening import cycles_of
from sar_spark.results.model import CheckResult, ModelRecord
from sar_spark.series.clock import DAY
from sar_spark.series.keys import person_keys
from sar_spark.series.preparation import Preparation
from sar_spark.series.sample import SampledWindows
from sar_spark.series.series import Series


@dataclass(frozen=True)
class SampleCalendar:
    """The time of a run's sampled rows, as the checks ask for it."""

    preparation: Preparation
    series: Series

    @property
    def usual_periods(self) -> list[int]:
        if (seconds := self.preparation.sampling.tick_seconds) is None:
            return []
        day = round(DAY / 10**9 / seconds)
        return [day, 7 * day]

    def ticks(self, period: str) -> int:
        return self.preparation.sampling.ticks(period, "--cycle")

    def name(self, ticks: int) -> str:
        sampling = self.preparation.sampling
        if self.ticks(rounded := sampling.describe(ticks)) != ticks and sampling.tick_seconds:
            return f"{float(ticks * sampling.tick_seconds):.12g}s"
        return rounded

    def waves(self, cycles: Sequence[tuple[str, int]]) -> Floats:
        prepared = replace(self.preparation, cycles=cycles_of(cycles, self.preparation.sampling))
        check_cycles(prepared)
        return prepared.waves(prepared.clock(self.series))


def validation_sample(
    totals: Totals, sample: SampledWindows, windows: int = VALIDATION_WINDOWS
) -> ValidationSample:
    """Return about so many of the sampled windows, with their times and their people."""
    preparation, spec, series = totals.work.preparation, totals.work.spec, sample.series
    keys = person_keys(series.subjects)
    return ValidationSample(
        validation_spans(sample.spans, spec, windows),
        spec.lags,
        series.time,
        preparation.period,
        np.cumsum(np.append(0, keys[1:] != keys[:-1])).repeat(np.diff(series.offsets)),
        SampleCalendar(preparation, series),
        totals.stats.ranges["0"][0],
        spec.transform,
    )


def standing_checks(earlier: ModelRecord | None, windows: int) -> list[CheckResult] | None:
    """Return last night's, or None if the refits are due, as they are when the windows double."""
    if earlier is None or not earlier.verdict.checks:
        return None
    has_doubled = windows.bit_length() > earlier.data.windows.bit_length()
    return None if has_doubled else earlier.verdict.checks
