"""The rows that a state would lose by reading its files again. Only --rebuild-state may."""

from __future__ import annotations

from collections.abc import Mapping

from sar_spark.errors import InputError
from sar_spark.incremental.changes import Changes
from sar_spark.io.paths import split_name
from sar_spark.io.skipped import some
from sar_spark.report.phrases import counted
from sar_spark.store.state_schema import Extent, SeenFile


def shrunk_files(changes: Changes, extents: Mapping[str, Extent]) -> dict[str, InputError]:
    """The changed files that no longer hold all that was read of them, each with its fault."""
    faults = {}
    for uri, old in changes.changed.items():
        if loss := _loss_of(old, extents.get(uri), changes):
            faults[uri] = InputError(
                f"{uri} {loss}, so the state would lose rows. Put the whole file back or, if that "
                "is meant, add --rebuild-state."
            )
    return faults


def _loss_of(old: SeenFile, now: Extent | None, changes: Changes) -> str | None:
    if now is None:
        return None
    if old.extent is None:  # its rows were not counted, so its size has to do
        file = changes.files.get(old.uri)
        is_shorter = not now.rows or (file is not None and file.size < old.size)
        return "is shorter than when it was read" if is_shorter else None
    if now.rows < old.extent.rows:
        return f"had {counted(old.extent.rows, 'row')} when it was read, and now has {now.rows:,}"
    return None if now.spans(old.extent) else "no longer spans the times that were read from it"


def needed_files(changes: Changes, cause: str) -> InputError:
    missed = changes.missed
    extents = [old.extent for old in missed if old.extent]
    rows = f"{sum(extent.rows for extent in extents):,} " * (len(extents) == len(missed))
    return InputError(
        f"Every file must be read again, because {cause}. But {counted(len(missed), 'file')} that "
        f"the state counts cannot be read: {some([old.uri for old in missed])}. The state is "
        "unchanged. Put them back, or name their archive as one more input; or undo that cause. "
        f"--rebuild-state would go on without their {rows}rows."
    )


def rows_lost(changes: Changes, extents: Mapping[str, Extent], earlier_rows: int) -> int:
    """`extents` are those of all the files that the rebuild read."""
    # An archived file that was edited is known only by its name.
    arrivals = {split_name(file.name): extents.get(file.uri, Extent()) for file in changes.new}
    pairs = [(old, arrivals.pop(split_name(old.name), Extent())) for old in changes.missed]
    for uri, old in (changes.known | changes.changed).items():
        pairs.append((old, extents.get(uri, Extent())))
    lost = sum(_rows_not_in(now, old.extent) for old, now in pairs if old.extent)
    if all(old.extent for old, _ in pairs):
        return lost
    # Files that were not counted one by one are counted together.
    others = sum(old.extent.rows if old.extent else now.rows for old, now in pairs)
    return lost + max(earlier_rows - others, 0)


def _rows_not_in(now: Extent, old: Extent) -> int:
    is_of_other_times = old.first <= old.last and (now.last < old.first or old.last < now.first)
    return old.rows if is_of_other_times else max(old.rows - now.rows, 0)
