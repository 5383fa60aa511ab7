"""The time and the subject, where no option names them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sar_spark.io import columns
from sar_spark.io.joins import quantities
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked, named_layout
from sar_spark.io.owners import may_be_of_several, owner_options
from sar_spark.io.previews import alone, preview
from sar_spark.io.request import Request
from sar_spark.io.survey.roles import may_name_subject
from sar_spark.io.values.numeric_time import unit_in_header
from sar_spark.options.command_line import as_flags
from sar_spark.options.definition import Options
from sar_spark.pipeline.reading.requests import joins_for, request_for
from sar_spark.shell import command_text


def with_roles(options: Options, sides: Sequence[Side]) -> Options:
    """As `inspect` guesses them, but with no look at the rows where the names leave no choice."""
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
    request = checked(request_for(options))
    return quantities.split(sides[0], [options.y], request, len(sides) == 1)[0]


def with_owners(options: Options, main: Side) -> Options:
    """With what keeps the files of different people apart."""
    request: Request = alone(checked(request_for(options)))
    if len(main.files) < 2 or not may_be_of_several(main.table, request):
        return options
    found = owner_options(main.files, main.table, request)
    return replace(options, **found)


def role_notes(given: Options, options: Options) -> Iterator[str]:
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
