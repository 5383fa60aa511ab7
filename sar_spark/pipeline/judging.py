"""Sets a run's sample up for the checks, which try other options on it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sar_spark.diagnostics.refits import Specification
from sar_spark.diagnostics.validation import bench_of
from sar_spark.io.request import Layout
from sar_spark.model.design import Structure
from sar_spark.options.definition import Options
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.checking.workshop import Workshop
from sar_spark.pipeline.reading.checks import check_cycles
from sar_spark.pipeline.reading.opening import cycles_of
from sar_spark.pipeline.requirements import likelihood_settings, structure_for
from sar_spark.results.checks import Check
from sar_spark.results.model import ModelRecord
from sar_spark.series.keys import person_keys
from sar_spark.series.sample import SampledWindows


def workshop_of(totals: Totals, sample: SampledWindows, layout: Layout) -> Workshop:
    preparation, series = totals.work.preparation, sample.series
    keys = person_keys(series.subjects)
    person = np.cumsum(np.append(0, keys[1:] != keys[:-1])).repeat(np.diff(series.offsets))
    bench = bench_of(sample.spans, totals.work.structure, series.time, preparation.period, person)

    def specify(options: Options) -> Specification:
        prepared = replace(preparation, cycles=cycles_of(options, preparation.sampling))
        check_cycles(prepared)
        structure = structure_for(options, layout, prepared)
        return Specification(
            structure, likelihood_settings(options), prepared.waves(prepared.clock(series))
        )

    names = preparation.columns[: preparation.measured]
    return Workshop(bench, preparation, names, totals.stats.ranges["0"][0], specify)


def as_chosen(options: Options, structure: Structure) -> Options:
    """The options that give this structure with no search."""
    chosen: dict[str, Any] = {"refine": False, "select": False}
    if options.select:
        chosen |= {"na": structure.na, "nc": structure.nc or options.nc}
        chosen |= {} if options.mode_by else {"modes": structure.modes}
        chosen["select"] = structure.modes == 1 and structure.is_driven  # only so is that allowed
    return options.changed(chosen) if options.select or options.refine else options


def standing_checks(earlier: ModelRecord | None, windows: int) -> list[Check] | None:
    """Last night's. None if the refits are due: they are, each time that the windows double."""
    if earlier is None or not earlier.verdict.checks:
        return None
    has_doubled = windows.bit_length() > earlier.data.windows.bit_length()
    return None if has_doubled else earlier.verdict.checks
