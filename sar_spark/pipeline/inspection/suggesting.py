"""The options that a first `identify` should have, by what the rows have shown."""

from __future__ import annotations

from dataclasses import replace

from sar_spark.options.definition import Options
from sar_spark.pipeline.inspection.guessing import Read
from sar_spark.pipeline.reading.settling import on_grid
from sar_spark.series.sampling import Sampling
from sar_spark.series.stats import Tally
from sar_spark.shell import option_text

_MANY_ZEROS = 0.2
# For samples of up to so many seconds. Hourly counts are 0 all night, so they need a whole day.
_NON_WEAR = {900: "90min", 7200: "1d"}
_FEWEST_ROWS = 12


def suggest(options: Options, read: Read) -> tuple[Options, list[str]]:
    """And what there is to say of them."""
    tally, layout, notes = read.totals.tally, read.dataset.source.layout, []
    low, high = tally.ranges.get("0", (0, 0))
    # Counts are far from zero mean.
    chosen = replace(options, intercept=bool(tally.counts["samples"] and low >= 0))
    if grid := read.grid:
        chosen = on_grid(chosen, read.dataset.source, grid)
        notes.append(f"{grid.cause}, so the command has {option_text('--epoch', grid.epoch)}.")
    inputs = tuple(name for position, name in enumerate(layout.u, 1) if _varies(tally, position))
    events = tuple(name for name in chosen.events if name in (layout.y, *inputs))
    chosen = replace(chosen, u=inputs or None, events=events, end=options.end if events else None)
    if len(inputs) < len(layout.u):
        notes.append("An input that is constant or empty is not in the command.")
    if options.u == () or (layout.u and not inputs):
        chosen = replace(chosen, nc=0, join=() if layout.u else options.join)
    if _counts_with_zeros(read):
        non_wear = options.non_wear or _non_wear(read.dataset.preparation.sampling)
        chosen = replace(chosen, family="hurdle", non_wear=non_wear)
        notes.append(f"{layout.y!r} counts, and is often 0, so the command has --family hurdle.")
        if non_wear != options.non_wear:
            notes[-1] += (
                f" Its {option_text('--non-wear', non_wear)} leaves out runs of 0 that long."
            )
    if low == high:
        notes.append(f"Column {layout.y!r} is constant or empty, so nothing can be learnt from it.")
    elif not chosen.epoch and min(tally.counts["linked"], tally.counts["samples"]) < _FEWEST_ROWS:
        notes.append("There are too few consecutive rows to fit a model.")
    return chosen, notes


def _varies(tally: Tally, position: int) -> bool:
    return len(set(tally.ranges.get(str(position), ()))) > 1


def _counts_with_zeros(read: Read) -> bool:
    tally, seen = read.totals.tally, read.totals.work
    low, high = tally.ranges.get("0", (0, 0))
    is_count = seen.is_whole and low == 0 and high >= 5
    return bool(is_count and seen.zeros >= _MANY_ZEROS * tally.counts["samples"])


def _non_wear(sampling: Sampling) -> str | None:
    if sampling.tick_seconds is None:
        return "90" if sampling.step == 1 else None
    seconds = sampling.step * sampling.tick_seconds
    return next((length for most, length in _NON_WEAR.items() if 1 <= seconds <= most), None)
