"""Fills in the options that read an input, in the same way for `identify` and `inspect`.

All that it finds becomes plain options. A model and a state keep those, and guess nothing again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from sar_spark.engine.flow import Engine
from sar_spark.errors import InputError
from sar_spark.io import columns
from sar_spark.io.columns import has, places_of
from sar_spark.io.joins import quantities
from sar_spark.io.joins.quantities import by_quantity
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked, named_layout
from sar_spark.io.owners import may_be_of_several, subject_options
from sar_spark.io.previews import alone, preview
from sar_spark.io.request import Request, Source
from sar_spark.io.survey.roles import may_name_subject
from sar_spark.io.values.numeric_time import unit_in_header
from sar_spark.options.command_line import as_flags
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.inspection import inspection_pass
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.reading.extras import Opener, open_with_extras
from sar_spark.pipeline.reading.grid import Grid, check_events, grid_for, may_be_sparse
from sar_spark.pipeline.reading.opening import first_pass, open_dataset
from sar_spark.pipeline.reading.requests import joins_for, request_for
from sar_spark.series.stats import ReadStats
from sar_spark.shell import command_text, option_text


def settled(
    given: Options, sides: Callable[[Request], list[Side]], opener: Opener, engine: Engine
) -> tuple[Options, Source]:
    """Returns the options completed as `inspect` would advise, and the source that they open.

    The source's notes tell the user what was guessed.
    """
    options = with_columns(given, sides)
    notes, source = list(role_notes(given, options)), open_with_extras(opener, options, engine)
    if (with_events := with_device_events(options, source)) != options:
        options = with_events
        source = opener(request_for(options, extras=source.layout.extras))
    source = replace(source, head=cache(source.head))
    is_labelled = source.layout.mode is not None  # finding its values would take a pass
    plain = (
        opener(request_for(options, mode=None, extras=source.layout.extras))
        if is_labelled
        else source
    )
    dataset = open_dataset(engine, plain, _lenient(options))
    grid = grid_for(dataset, options, _reading(dataset, options))
    options = on_grid(options, source, grid)
    check_events(dataset, options, grid)
    if grid and not grid.is_sure:
        raise _off_the_grid(grid)
    notes += grid_notes(given, options, grid)
    return options, replace(source, notes=source.notes + notes)


def check_later_rows(dataset: Dataset, options: Options, stats: ReadStats) -> None:
    """Raises an InputError if the whole data needs an epoch that its first rows did not."""
    if options.epoch or not may_be_sparse(stats, dataset.preparation.sampling):
        return
    if grid := grid_for(dataset, options, _reading(dataset, options), True):
        raise _off_the_grid(grid)


def _lenient(options: Options) -> Options:
    """Averages rows that differ, for now. The real pass refuses them once the grid is known."""
    return replace(options, repeats="mean") if options.repeats == "refuse" else options


def _reading(dataset: Dataset, options: Options) -> Callable[[], Totals]:
    return cache(partial(first_pass, dataset, _lenient(options), partial(inspection_pass, dataset)))


def _off_the_grid(grid: Grid) -> InputError:
    return InputError(
        f"{grid.cause}. Put all on one grid with {option_text('--epoch', grid.epoch)}, or give the "
        "true period with --step."
    )


def with_columns(given: Options, sides: Callable[[Request], list[Side]]) -> Options:
    """Fills in the options that name columns: the events, the time and the subject."""
    options = with_named_events(given)
    found = sides(request_for(options))
    check_numeric(options, found)
    return with_roles(options, found)


def check_numeric(options: Options, sides: list[Side]) -> None:
    """Checks that each column in `--numeric` exists."""
    for name in options.numeric:
        parts = (part for side in sides for part in by_quantity(side).values() or [side])
        if not any(has(part.table, name) for part in parts):
            raise InputError(f"--numeric names {name!r}, which is no column of the input.")


def with_named_events(options: Options) -> Options:
    """Spells the events as the model's columns are. One with no other role becomes an input."""
    drivers = (column for column, _ in options.driver_columns)
    names = [options.y, *(options.u or ()), *options.covariate, *drivers]
    found = {event: places_of(event, names) for event in options.events}
    spelled = tuple(names[places[0]] if places else event for event, places in found.items())
    inputs = tuple(event for event, places in found.items() if not places and options.nc)
    return replace(
        options, events=spelled, u=options.u if options.u is not None else inputs or None
    )


def with_device_events(options: Options, source: Source) -> Options:
    """Adds the columns that the device is known to record as events."""
    events = [name for name in source.kinds.events if not _is_aggregated(name, options)]
    if not events:
        return options
    every = tuple(dict.fromkeys([*options.events, *events]))
    return replace(options, events=every, end=options.end or source.kinds.end)


def on_grid(options: Options, source: Source, grid: Grid | None) -> Options:
    """Sets the epoch, and has a device's amounts summed within it."""
    if not (epoch := grid.epoch if grid else options.epoch):
        return options
    untold = [
        name
        for name in source.kinds.amounts
        if name not in options.events and not _is_aggregated(name, options)
    ]
    events = (*options.events, *(name for name in untold if name in source.kinds.sparse))
    sums = (f"{name}=sum" for name in untold if name not in events)
    return replace(options, epoch=epoch, events=events, aggregate=(*options.aggregate, *sums))


def grid_notes(given: Options, options: Options, grid: Grid | None) -> Iterator[str]:
    """Yields a note for each epoch, event and sum that was not given."""
    if grid:
        yield f"{grid.cause}, so the input is read as with {option_text('--epoch', grid.epoch)}."
    for name in (name for name in options.events if not places_of(name, given.events)):
        until = f" {option_text('--end', options.end)}" if options.end else ""
        yield f"{name!r} holds amounts, and is read as with {option_text('--events', name)}{until}."
    for rule in options.aggregate[len(given.aggregate) :]:
        yield f"The device's counts are summed, as with {option_text('--aggregate', rule)}."


def _is_aggregated(name: str, options: Options) -> bool:
    return name.casefold() in (rule.rpartition("=")[0].casefold() for rule in options.aggregate)


def with_roles(options: Options, sides: Sequence[Side]) -> Options:
    """Guesses the time and the subject as `inspect` does.

    It reads rows only if names leave doubt.
    """
    request, main = checked(request_for(options)), side_of_output(options, sides)
    table, taken = main.table, (*request.signals, *joins_for(options).also_read)
    layout = named_layout(table, request)
    named = (*taken, *layout.u, *layout.time, *filter(None, [options.series]))
    used = {place for name in named for place in columns.places_in(table, name)}
    free = [table.names[place] for place in columns.visible(table) if place not in used]
    lacks_time = options.time is None and not layout.time and free
    may_name = options.repeats != "refuse" or any(map(may_name_subject, free))
    lacks_subject = options.subject is None and not layout.has_subject and free and may_name
    units = {
        unit_in_header(table, n) for name in layout.time for n in columns.places_in(table, name)
    }
    if lacks_time or lacks_subject or (units - {"seconds"} and not options.time_unit):
        found = preview(main.data, request, main.spark, True, taken).request
        guesses: dict[str, Any] = {"time": found.time} if lacks_time and found.time else {}
        if found.subject and not layout.has_subject:
            guesses["subject"] = found.subject
        options = replace(options, time_unit=found.time_unit, **guesses)
    return with_owners(options, main)


def side_of_output(options: Options, sides: Sequence[Side]) -> Side:
    """Returns the part of the main input that holds y."""
    request = checked(request_for(options))
    return quantities.split(sides[0], [options.y], request, len(sides) == 1)[0]


def with_owners(options: Options, main: Side) -> Options:
    """Adds the options that keep the files of different people apart."""
    request: Request = alone(checked(request_for(options)))
    if len(main.files) < 2 or not may_be_of_several(main.table, request):
        return options
    found = subject_options(main.files, main.table, request)
    return replace(options, **found)


def role_notes(given: Options, options: Options) -> Iterator[str]:
    """Yields a note on the time and on the subject, where they were guessed."""

    def flags(*names: str) -> str:
        settings: dict[str, Any] = options.settings()
        changed = (n for n in names if getattr(given, n) != getattr(options, n))
        return command_text(as_flags({name: settings[name] for name in changed}))

    if flags("time"):
        time = flags("time", "time_unit")
        yield f"The time is read as with {time}; with --time '' the rows are taken in order."
    elif unit := flags("time_unit"):
        yield f"The time is read as with {unit}; --time-unit seconds would pass over its unit."
    if subject := flags("subject", "subject_from_filename", "subject_from_path"):
        yield f"The subjects are told apart as with {subject}; with --subject '' they are one."
