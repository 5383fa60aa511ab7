"""Makes a night read its files in the way that the state's first reading settled."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sar_spark.errors import InputError, UnsettledError
from sar_spark.filesystem.location import Location
from sar_spark.incremental import commits, contents
from sar_spark.incremental.anchors import first_offsets
from sar_spark.incremental.increment import StaleError
from sar_spark.io.input_file import InputFile
from sar_spark.io.paths import own_names, persons_in
from sar_spark.io.request import Layout
from sar_spark.options.definition import Options
from sar_spark.pipeline.nightly.inventory import Inventory
from sar_spark.pipeline.reading.requests import request_for
from sar_spark.pipeline.reading.settling import side_of_output, with_owners
from sar_spark.store.state_schema import Manifest


def resume_options(last: Manifest, given: Options, inventory: Inventory) -> Options:
    """Gives the inventory tonight's options with those that the first reading found."""
    added = {name: value for name, value in last.settings.items() if value != last.given.get(name)}
    inventory.options = given.changed(added) if added else given
    inventory.anchors = last.anchors
    return inventory.options


def check_owners(last: Manifest, inventory: Inventory, state: Location) -> None:
    """Stops a night whose new files may be another person's, where no column says whose they are.

    It raises StaleError if reading every file can settle that, and InputError if not.
    """
    options, changes = inventory.options, inventory.changes
    if options.subject is not None or options.subject_from_path is not None:
        return
    known = {own_names(old.uri): old.uri for old in last.files if not old.side}
    new = [file for file in changes.new if not file.side and own_names(file.uri) not in known]
    if not (new and known and last.layout.time):
        return
    main = side_of_output(options, inventory.all_sides(request_for(options)))
    if with_owners(options, main) != options:
        raise StaleError(f"{new[0].uri} is of another person")
    if not changes.missed or options.subject_from_filename:
        return
    # The earlier files cannot be compared with it, so its name must do.
    if main.table.is_by_serial and last.timeline.is_indexed:
        with commits.reading(state):
            serials = set(contents.read_subjects(state / last.folder).to_pylist())
        tables = ((file, file.open(main.request)) for file in new if not file.is_archive)
        new = [file for file, table in tables if serials & set(table.constants.values())]
    elif last.layout.has_subject:
        return
    persons = {persons_in(uri) for uri in (*known.values(), *(file.uri for file in new))}
    if new and (len(persons) > 1 or last.conventions.tells_owners_apart):
        one = "--subject serial" if main.table.is_by_serial else "--subject ''"
        raise InputError(
            f"{new[0].uri} is named otherwise than the files that are gone, and may be another "
            f"person's. If it is not, give {one}. If it is, bring them back, and give "
            "--subject-from-filename."
        )


def anchored_layout(last: Manifest, inventory: Inventory, files: Sequence[InputFile]) -> Layout:
    """Returns tonight's layout, and sets the anchors of a state that stored no offsets."""
    axis = last.layout.axis
    lacks_offsets = axis.clock == "written" and not last.conventions.reads_offsets
    if lacks_offsets and any(not file.side for file in files):
        with suppress(UnsettledError):  # it joins instants to clock times, and must go on so
            found = inventory.open(files, last.layout, anew=True).layout.axis
            axis = replace(axis, clock=found.clock)
            inventory.anchors = {} if axis.has_offsets else None
    if (anchors := inventory.anchors) is not None:
        inventory.anchors = None
        source = inventory.open(files, replace(last.layout, axis=axis, extras=()))
        inventory.anchors = first_offsets(inventory.engine, source) | dict(anchors)
        axis = replace(axis, clock="zone" if any(inventory.anchors.values()) else "offset")
    return replace(last.layout, axis=axis)
