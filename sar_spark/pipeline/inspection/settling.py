"""Reading an input by guesses, and guessing again where the rows refute them."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from sar_spark.engine.flow import Engine
from sar_spark.errors import InputError, UnsettledError
from sar_spark.options.command_line import as_flags
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.inspection import inspection_pass
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.opening import check_not_empty, first_pass, open_dataset
from sar_spark.pipeline.reading import joins_for, request_for
from sar_spark.readers.joins.opening import open_input
from sar_spark.readers.joins.previews import preview_joined
from sar_spark.readers.previews import Column
from sar_spark.shell import command_text, option_text

_ATTEMPTS = 6
_FEW_REPEATS = 0.1  # of the times


@dataclass
class Look:
    """What is known of an input before its rows are read."""

    options: Options
    facts: dict[str, str]
    columns: list[Column]
    files: int
    notes: list[str]
    guessed: set[str]
    outputs: list[str]  # that are yet to be tried as y
    labels: list[str]  # that could tell series apart


class Read(NamedTuple):
    dataset: Dataset
    totals: Totals
    notes: list[str]


def settle(data: Any, options: Options, engine: Engine) -> tuple[Look, Read | None]:
    """No rows, if what had to be guessed cannot be settled. A fault of the file is an error."""
    look = _look(data, options, engine)
    for _ in range(_ATTEMPTS):
        try:
            read: Read | None = _read(data, look.options, engine)
        except UnsettledError as doubt:
            if doubt.option == "repeats":
                read = _with_repeats(doubt, look, partial(_read, data, engine=engine))
            elif not _is_of_a_guess(doubt, look, options):
                raise
            elif _guess_again(doubt, look):
                continue
            else:
                break
        except InputError as error:
            if not look.guessed & {"y", "time"}:
                raise
            names = ", ".join(repr(column.name) for column in look.columns[:40])
            raise InputError(f"{error} The columns are {names}.") from error
        if read is None or "y" not in look.guessed or _has_varying_output(read):
            return look, read
        look.notes.append(f"Column {look.options.y!r} is constant or empty.")
        if not _next_output(look):
            break
    return look, None


def _has_varying_output(read: Read) -> bool:
    tally = read.totals.tally
    return len(set(tally.ranges.get("0", ()))) > 1 or tally.counts["distinct"] < 2


def _with_repeats(
    doubt: UnsettledError, look: Look, reading: Callable[[Options], Read]
) -> Read | None:
    """A few rows that share a time are an accident. Many are series, which a column may name."""
    rule = "sum" if re.search("step|count", look.options.y, re.I) else "mean"
    merged = reading(replace(look.options, repeats=rule))
    counts = merged.totals.tally.counts
    are_few = counts["combined"] <= max(_FEW_REPEATS * counts["distinct"], 1) < counts["distinct"]
    may_name = "subject" in look.guessed and not (are_few or look.options.subject_from_filename)
    for label in look.labels[:3] if may_name else ():
        named = replace(look.options, subject=(*(look.options.subject or ()), label))
        with suppress(InputError):
            read = reading(named)
            if read.totals.tally.counts["unplaced"] == counts["unplaced"]:
                look.options = named
                return read
    if not look.guessed & {"y", "time"}:
        raise doubt
    if not are_few:
        look.notes.append(f"{counts['combined']:,} times have several rows. {doubt}")
        return None
    look.options = replace(look.options, repeats=rule)
    look.notes.append(f"{doubt} What is shown here is with {option_text('--repeats', rule)}.")
    return merged


def _look(data: Any, options: Options, engine: Engine) -> Look:
    request, joins = request_for(options), joins_for(options, optional=True)
    seen = preview_joined(data, joins, request, engine.spark, "y" in options.stated)
    found = seen.preview.request
    guesses: dict[str, Any] = {
        "y": found.y,
        "u": found.u or (() if options.u == () or seen.has_u else None),
        "time": found.time or options.time,
        "subject": found.subject or options.subject,
        "subject_from_filename": found.subject_from_filename,
        "time_unit": found.time_unit,
        "join": seen.joined,
    }
    shown = seen.preview
    others = [name for name in shown.outputs if name not in (found.y, *(found.u or ()))]
    look = replace(options, **guesses), shown.facts, shown.columns, shown.files, shown.notes
    return Look(*look, shown.guessed, others, shown.labels)


def _read(data: Any, options: Options, engine: Engine) -> Read:
    source = open_input(data, joins_for(options, optional=True), request_for(options), engine.spark)
    dataset = open_dataset(engine, source, options)
    totals = first_pass(dataset, options, lambda: inspection_pass(dataset))
    check_not_empty(totals.tally)
    is_told = ("Skipped", "Time is read", "The input has")
    notes = [note for note in source.notes if note.startswith(is_told) or ", matched by " in note]
    return Read(dataset, totals, notes)


def _is_of_a_guess(doubt: UnsettledError, look: Look, given: Options) -> bool:
    if doubt.option == "where":
        return bool(doubt.remedy)
    return doubt.option in look.guessed or (
        doubt.option == "time" and bool(doubt.remedy) and not given.time
    )


def _guess_again(doubt: UnsettledError, look: Look) -> bool:
    """Whether there is another guess to try."""
    remedy = doubt.remedy
    has_y = any(column.name == look.options.y for column in look.columns)
    if doubt.option == "y" and not (look.outputs or remedy or has_y):
        look.notes.append("No column holds numbers that vary and could be the output. See --y.")
        return False
    if not remedy or (remedy.get("missing") and len(look.options.missing) >= 2):
        look.notes.append(str(doubt))
        return doubt.option == "y" and _next_output(look)
    added = {
        name: (*getattr(look.options, name), *value) if name in ("where", "missing") else value
        for name, value in remedy.items()
    }
    look.options = look.options.changed(added)
    look.notes.append(f"{doubt} What is shown here is with {command_text(as_flags(remedy))}.")
    return True


def _next_output(look: Look) -> bool:
    if not look.outputs:
        look.notes.append("No other column could be the output. Name it with --y.")
        return False
    look.options = replace(look.options, y=look.outputs.pop(0))
    return True
