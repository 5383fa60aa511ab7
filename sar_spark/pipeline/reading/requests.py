"""Converts the options to what the readers take, and a pass's statistics to notes for the log."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from sar_spark.io.joins.opening import Joins
from sar_spark.io.request import Request
from sar_spark.io.values.selection import unmet
from sar_spark.model.families import FAMILIES
from sar_spark.options.conditions import Condition
from sar_spark.options.definition import OPTIONS, Options
from sar_spark.series.clock import is_zone
from sar_spark.series.labels import describe_label
from sar_spark.series.preparation import Preparation
from sar_spark.series.stats import ReadStats

AS_WRITTEN = "local"  # for --zone: every time is taken as its clock shows it
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")


def request_for(options: Options, **changes: Any) -> Request:
    """Returns the readers' `Request` for these options, with any fields changed."""
    shared = {item.name for item in fields(Request)} & {item.name for item in OPTIONS}
    request = {name: getattr(options, name) for name in shared}
    request["mode"] = None if options.mode_by == "weekend" else options.mode_by
    request["where"] = tuple(map(Condition.parse, options.where))
    request["subject_from_filename"] |= options.subject_from_path is not None
    request["keeps_zeros"] = bool(options.non_wear) or FAMILIES[options.family].has_zeros
    if options.zone == AS_WRITTEN:
        request |= {"zone": None, "drops_offsets": True}
    if not options.nc or (options.u is None and "u" in options.covariate):
        request["u"] = ()
    if _speaks_in_numbers(options):
        request["time_form"] = "number"
    return Request(**{**request, **changes})


def _speaks_in_numbers(options: Options) -> bool:
    """Whether a duration or a time was given as a bare number, so that times must stay numbers."""
    lengths = [options.step, options.epoch, options.non_wear, options.late, options.bridge]
    lengths += [length for _, length in options.memories]
    given = *lengths, options.since, options.until, *(period for period, _ in options.cycles)
    return any(_NUMBER.fullmatch(text) for text in given if text and text != "0")


def joins_for(options: Options, **changes: Any) -> Joins:
    """Returns the inputs to join, with the further columns that the run will want of them."""
    drivers = (column for column, _ in options.driver_columns)
    zone = None if options.zone in (None, AS_WRITTEN) or is_zone(options.zone) else options.zone
    later = *options.covariate, *drivers, *filter(None, [options.compare, options.mode_by, zone])
    return Joins(options.join, later, **changes)


def reading_notes(stats: ReadStats, preparation: Preparation) -> Iterator[str]:
    """Yields notes on how the rows were read. They may name a subject, so no model keeps them."""
    yield from unmet(stats.counts, stats.values)
    for one, other in stats.spelling_variants:
        yield (
            f"The {describe_label(one)} and the {describe_label(other)} are read as two. If they "
            "are one, spell them alike."
        )
    sampling = preparation.sampling
    if sampling.workdays:
        yield (
            f"No row falls on a {sampling.workdays.days_off}, so time is counted in business days "
            "and those are no gap. With --step 1d they are one."
        )
    for conflict in stats.conflicts:
        yield f"Each epoch has the mean of the few readings that share a time. {conflict}"
