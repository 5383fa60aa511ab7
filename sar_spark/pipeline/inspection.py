"""`inspect`: reports what an input holds, and suggests a command to start from.

It reads the input by guesses, and guesses again wherever the rows contradict one.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

from sar_spark.diagnostics.counts import MANY_ZEROS
from sar_spark.engine.flow import Engine
from sar_spark.errors import InputError, UnsettledError
from sar_spark.io.joins.opening import open_input
from sar_spark.io.joins.previews import preview_joined
from sar_spark.io.previews import Column
from sar_spark.io.request import Source
from sar_spark.options.command_line import as_flags, identify_command
from sar_spark.options.definition import (
    COLUMNS,
    ENGINE,
    FILES,
    PREPARATION,
    RANGE,
    Options,
    names_in,
)
from sar_spark.options.names import refuse_unknown
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.inspection import inspection_pass
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.choosing import usual_non_wear
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import data_summary, timing_of
from sar_spark.pipeline.reading.checks import check_conflicts, check_not_empty, is_irregular
from sar_spark.pipeline.reading.grid import Grid, check_events, grid_for
from sar_spark.pipeline.reading.opening import first_pass, open_dataset
from sar_spark.pipeline.reading.requests import joins_for, reading_notes, request_for
from sar_spark.pipeline.reading.settling import (
    grid_notes,
    on_grid,
    with_device_events,
    with_named_events,
    with_owners,
)
from sar_spark.results.model import READING_COUNTS
from sar_spark.series.stats import ReadStats
from sar_spark.shell import command_text, option_text

INSPECT_GROUPS = (COLUMNS, RANGE, PREPARATION, FILES, ENGINE)
_COUNTS = (
    *("rows", "subjects", "missing", "duplicates", "unplaced", "outside", "repeated_hour"),
    *("gaps", "irregular", "start", "end"),
)
_FIGURES = "period", "period_unit", "regular", "values", "sum", "min", "max", "zero_share"
_LATER_COUNTS = "non_wear", "partial_epochs", *READING_COUNTS
_ATTEMPTS = 8
_FEW_REPEATS = 0.1  # of the times
_FEWEST_ROWS = 12


def inspect(data: Any, given: Mapping[str, Any], engine: Engine) -> dict[str, Any]:
    """Returns the report that `--json` prints. Its keys and their order are public."""
    refuse_unknown(given, names_in(*INSPECT_GROUPS))
    guess, read = guess_and_read(data, Options.parse(given), engine)
    suggested, notes = suggest(guess.options, read) if read else (None, [])
    if read:
        notes = [*read.notes, *reading_notes(read.totals.stats, read.dataset.preparation), *notes]
    paths = paths_in(data)
    commands = dict.fromkeys(("command", "refine"))
    if paths and suggested:
        chosen = {"command": suggested, "refine": replace(suggested, refine=True)}
        commands = {key: identify_command(paths, chosen[key].settings(), "model") for key in chosen}
    figures = _figures(read) if read else {}
    return {
        **_columns(guess, read),
        **{key: figures.get(key) for key in (*_COUNTS, *_FIGURES)},
        "notes": list(dict.fromkeys([*guess.notes, *notes])),
        **commands,
        **{key: figures.get(key) for key in _LATER_COUNTS},
        "clock": figures.get("clock"),
    }


def _columns(guess: Guesses, read: Attempt | None) -> dict[str, Any]:
    roles = read.dataset.source.layout if read else guess.options
    has_y = read or any(column.name == roles.y for column in guess.columns)
    return {
        "recognised": guess.facts,
        "files": guess.files,
        "columns": [{"name": column.name, "kind": column.kind} for column in guess.columns],
        "y": roles.y if has_y else None,
        "u": list(roles.u or ()),
        "time": list(roles.time or ()),
        "subject": list(roles.subject or ()),
    }


def _figures(read: Attempt) -> dict[str, Any]:
    stats, preparation = read.totals.stats, read.dataset.preparation
    summary, timing = data_summary(stats, preparation, 0), timing_of(preparation, stats)
    low, high = stats.ranges.get("0", (None, None))
    return {
        **{name: getattr(summary, name) for name in (*_COUNTS, *_LATER_COUNTS)},
        "clock": timing.clock or None,
        "period": timing.period,
        "period_unit": timing.unit,
        "regular": bool(preparation.epoch) or not is_irregular(stats, preparation.sampling),
        "values": summary.samples,
        "sum": read.totals.work.y,
        "min": low,
        "max": high,
        "zero_share": read.totals.work.zeros / summary.samples if summary.samples else None,
    }


@dataclass
class Guesses:
    """What is known and guessed of an input before its rows are read."""

    options: Options
    facts: dict[str, str]
    columns: list[Column]
    files: int
    notes: list[str]
    guessed: set[str]
    outputs: list[str]  # that are yet to be tried as y
    labels: list[str]  # that could tell series apart


class Attempt(NamedTuple):
    """The result of one pass over the input with the guessed options."""

    dataset: Dataset
    totals: Totals
    notes: list[str]
    grid: Grid | None = None


def guess_and_read(data: Any, options: Options, engine: Engine) -> tuple[Guesses, Attempt | None]:
    """Guesses and reads until the rows agree with the guesses.

    The reading is None if no guess works. A fault of the file itself is an error.
    """
    guess = _first_guesses(data, options := with_named_events(options), engine)
    for _ in range(_ATTEMPTS):
        try:
            read = _read_and_advise(data, guess, engine)
        except UnsettledError as error:
            if error.option == "repeats":
                if _with_repeats(error, guess, partial(_read, data, engine=engine)):
                    continue
                break
            if not _is_of_a_guess(error, guess, options):
                raise
            if _guess_again(error, guess):
                continue
            break
        except InputError as error:
            if not guess.guessed & {"y", "time"}:
                raise
            names = ", ".join(repr(column.name) for column in guess.columns[:40])
            raise InputError(f"{error} The columns are {names}.") from error
        if "y" not in guess.guessed or _has_varying_output(read):
            return guess, read
        guess.notes.append(f"Column {guess.options.y!r} is constant or empty.")
        if not _next_output(guess):
            break
    return guess, None


def _has_varying_output(read: Attempt) -> bool:
    stats = read.totals.stats
    return len(set(stats.ranges.get("0", ()))) > 1 or stats.counts["distinct"] < 2


def _with_repeats(
    error: UnsettledError, guess: Guesses, reading: Callable[[Options], Attempt]
) -> bool:
    """Tries to explain rows that share a time, and returns whether it could.

    A few are an accident, and are merged. Many are several series, which a column may name.
    """
    rule = "sum" if re.search("step|count", guess.options.y, re.I) else "mean"
    merged = reading(replace(guess.options, repeats=rule))
    counts = merged.totals.stats.counts
    are_few = counts["combined"] <= max(_FEW_REPEATS * counts["distinct"], 1) < counts["distinct"]
    may_name = "subject" in guess.guessed and not (
        are_few or request_for(guess.options).subject_from_filename
    )
    for label in guess.labels[:3] if may_name else ():
        named = replace(guess.options, subject=(*(guess.options.subject or ()), label))
        with suppress(InputError):
            read = reading(named)
            if read.totals.stats.counts["unplaced"] == counts["unplaced"]:
                guess.options = named
                return True
    if not guess.guessed & {"y", "time"}:
        raise error
    if not are_few:
        guess.notes.append(f"{counts['combined']:,} times have several rows. {error}")
        return False
    guess.options = replace(guess.options, repeats=rule)
    guess.notes.append(f"{error} What is shown here is with {option_text('--repeats', rule)}.")
    return True


def _first_guesses(data: Any, options: Options, engine: Engine) -> Guesses:
    request, joins = request_for(options), joins_for(options, optional=True)
    seen = preview_joined(data, joins, request, engine.spark, "y" in options.stated)
    found = seen.preview.request
    guesses: dict[str, Any] = {
        "y": found.y,
        "u": found.u or (() if options.u == () or seen.has_u else None),
        "time": found.time or options.time,
        "subject": options.subject
        if seen.main.table.is_by_serial
        else found.subject or options.subject,
        "time_unit": found.time_unit,
        "join": seen.joined,
    }
    shown = seen.preview
    others = [name for name in shown.outputs if name not in (found.y, *(found.u or ()))]
    options = replace(options, **guesses)
    try:
        options = with_owners(options, seen.main)
    except UnsettledError as error:
        if not error.remedy:
            raise
        options = replace(options, **error.remedy)
        shown.notes.append(_shown_with(error))
    guess = options, shown.facts, shown.columns, shown.files, shown.notes
    return Guesses(*guess, shown.guessed, others, shown.labels)


def _read_and_advise(data: Any, guess: Guesses, engine: Engine) -> Attempt:
    """Reads the rows as they are, unless an epoch was given, and finds the grid that they need."""
    source = _open(data, guess.options, engine)
    options = on_grid(with_device_events(guess.options, source), source, None)
    guess.notes += grid_notes(guess.options, options, None)
    is_same, guess.options = options == guess.options, options
    read = _read(data, options, engine, source if is_same else None)
    read = read._replace(grid=grid_for(read.dataset, options, lambda: read.totals, True))
    check_events(read.dataset, on_grid(options, source, read.grid), read.grid)
    return read


def _open(data: Any, options: Options, engine: Engine) -> Source:
    source = open_input(data, joins_for(options, optional=True), request_for(options), engine.spark)
    return replace(source, head=cache(source.head))


def _read(data: Any, options: Options, engine: Engine, source: Source | None = None) -> Attempt:
    source = source or _open(data, options, engine)
    dataset = open_dataset(engine, source, options)
    totals = first_pass(dataset, options, lambda: inspection_pass(dataset))
    check_not_empty(totals.stats)
    check_conflicts(totals.stats, dataset.preparation)
    is_told = ("Skipped", "Time is read")
    notes = [note for note in source.notes if note.startswith(is_told) or ", matched by " in note]
    return Attempt(dataset, totals, notes)


def _is_of_a_guess(error: UnsettledError, guess: Guesses, given: Options) -> bool:
    if error.option in ("where", "events"):
        return bool(error.remedy)
    return error.option in guess.guessed or (
        error.option == "time" and bool(error.remedy) and not given.time
    )


def _guess_again(error: UnsettledError, guess: Guesses) -> bool:
    """Changes the guess that the error is about, and returns whether there is another to try."""
    remedy = error.remedy
    has_y = any(column.name == guess.options.y for column in guess.columns)
    if error.option == "y" and not (guess.outputs or remedy or has_y):
        guess.notes.append("No column holds numbers that vary and could be the output. See --y.")
        return False
    if not remedy or (remedy.get("missing") and len(guess.options.missing) >= 2):
        guess.notes.append(str(error))
        return error.option == "y" and _next_output(guess)
    added = {
        name: (*getattr(guess.options, name), *value)
        if name in ("where", "missing", "events")
        else value
        for name, value in remedy.items()
    }
    guess.options = guess.options.changed(added)
    guess.notes.append(_shown_with(error))
    return True


def _shown_with(error: UnsettledError) -> str:
    return f"{error} What is shown here is with {command_text(as_flags(error.remedy))}."


def _next_output(guess: Guesses) -> bool:
    if not guess.outputs:
        guess.notes.append("No other column could be the output. Name it with --y.")
        return False
    guess.options = replace(guess.options, y=guess.outputs.pop(0))
    return True


def suggest(options: Options, read: Attempt) -> tuple[Options, list[str]]:
    """Returns the options that a first `identify` should have, and notes that explain them."""
    stats, layout, notes = read.totals.stats, read.dataset.source.layout, []
    low, high = stats.ranges.get("0", (0, 0))
    # Counts are far from zero mean.
    chosen = replace(options, intercept=bool(stats.counts["samples"] and low >= 0))
    if grid := read.grid:
        chosen = on_grid(chosen, read.dataset.source, grid)
        notes.append(f"{grid.cause}, so the command has {option_text('--epoch', grid.epoch)}.")
    inputs = tuple(name for position, name in enumerate(layout.u, 1) if _varies(stats, position))
    events = tuple(name for name in chosen.events if name in (layout.y, *inputs))
    chosen = replace(chosen, u=inputs or None, events=events, end=options.end if events else None)
    if len(inputs) < len(layout.u):
        notes.append("An input that is constant or empty is not in the command.")
    if options.u == () or (layout.u and not inputs):
        chosen = replace(chosen, nc=0, join=() if layout.u else options.join)
    if _counts_with_zeros(read):
        sampling = read.dataset.preparation.sampling
        non_wear = options.non_wear or usual_non_wear(sampling, sampling.step)
        chosen = replace(chosen, family="hurdle", non_wear=non_wear)
        notes.append(f"{layout.y!r} counts, and is often 0, so the command has --family hurdle.")
        if non_wear != options.non_wear:
            notes[-1] += (
                f" Its {option_text('--non-wear', non_wear)} leaves out runs of 0 that long."
            )
    if low == high:
        notes.append(f"Column {layout.y!r} is constant or empty, so nothing can be learnt from it.")
    elif not chosen.epoch and min(stats.counts["linked"], stats.counts["samples"]) < _FEWEST_ROWS:
        notes.append("There are too few consecutive rows to fit a model.")
    return chosen, notes


def _varies(stats: ReadStats, position: int) -> bool:
    return len(set(stats.ranges.get(str(position), ()))) > 1


def _counts_with_zeros(read: Attempt) -> bool:
    stats, seen = read.totals.stats, read.totals.work
    low, high = stats.ranges.get("0", (0, 0))
    is_count = seen.is_whole and low == 0 and high >= 5
    return bool(is_count and seen.zeros >= MANY_ZEROS * stats.counts["samples"])
