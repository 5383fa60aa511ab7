"""What the options ask of the readers, and what a first pass has to tell of the rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from sar_spark.options.conditions import Condition
from sar_spark.options.definition import Options
from sar_spark.readers.base.request import Request
from sar_spark.readers.joins.opening import Joins
from sar_spark.readers.values.selection import unmet
from sar_spark.series.labels import spoken
from sar_spark.series.partners import finer_sides
from sar_spark.series.preparation import Preparation
from sar_spark.series.tally import Tally
from sar_spark.shell import option_text

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")


def request_for(options: Options, **changes: Any) -> Request:
    shared = {item.name for item in fields(Request)} & {item.name for item in fields(Options)}
    request = {name: getattr(options, name) for name in shared}
    request["mode"] = None if options.mode_by == "weekend" else options.mode_by
    request["where"] = tuple(map(Condition.parse, options.where))
    if not options.nc or (options.u is None and "u" in options.covariate):
        request["u"] = ()
    if _speaks_in_numbers(options):
        request["time_form"] = "number"
    return Request(**{**request, **changes})


def _speaks_in_numbers(options: Options) -> bool:
    """Such a length or time is in the time column's own numbers, which must then stay numbers."""
    lengths = options.step, options.epoch, options.non_wear, options.late, options.bridge
    given = *lengths, options.since, options.until, *(period for period, _ in options.cycles)
    return any(_NUMBER.fullmatch(text) for text in given if text and text != "0")


def joins_for(options: Options, **changes: Any) -> Joins:
    drivers = (column for column, _ in options.driver_columns)
    later = *options.covariate, *drivers, *filter(None, [options.compare, options.mode_by])
    return Joins(options.join, later, **changes)


def reading_notes(tally: Tally, preparation: Preparation) -> Iterator[str]:
    """They may name a subject, so they are for the log and never for the model."""
    yield from unmet(tally.counts, tally.values)
    for one, other in tally.namesakes:
        yield (
            f"The {spoken(one)} and the {spoken(other)} are read as two. If they are one, spell "
            "them alike."
        )
    sampling = preparation.sampling
    if sampling.workdays:
        yield (
            f"No row falls on a {sampling.workdays.days_off}, so time is counted in business days "
            "and those are no gap. With --step 1d they are one."
        )
    if any(sampling.steps) and not (preparation.epoch or preparation.sides):
        yield (
            "Some columns have a value only every "
            f"{sampling.describe(max(sampling.steps))}. Put all on that grid with --epoch."
        )
    for side in () if preparation.epoch else finer_sides(preparation):
        position = preparation.sides[side][0]
        yield (
            f"{preparation.columns[position]!r} has a row every "
            f"{sampling.describe(sampling.of_column(position).step)}, and only those at the times "
            "of y are used. To use all, add "
            f"{option_text('--epoch', sampling.describe(sampling.step))}."
        )
