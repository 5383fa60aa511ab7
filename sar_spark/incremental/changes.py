"""How the files and options of a run differ from those that a state was made from.

A file is known by its path, size and time and, where those have changed, by what it holds. The
functions at the end find the rows that reading the files again would lose, which only --rebuild-
state may do.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any

from sar_spark.errors import InputError
from sar_spark.filesystem.files import info
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.resolve import locator
from sar_spark.io.input_file import InputFile
from sar_spark.io.paths import split_name
from sar_spark.io.skipped import A_COPY, some
from sar_spark.options.names import flag
from sar_spark.report.phrases import counted
from sar_spark.store.state_schema import Content, Extent, Manifest, SeenFile

ContentsOf = Callable[[Sequence[InputFile]], Mapping[str, tuple[Content, ...]]]


@dataclass
class Changes:
    """Tonight's files, sorted by what the state knows of them. The keys are tonight's URIs."""

    files: dict[str, InputFile] = field(default_factory=dict)  # all that are at hand
    known: dict[str, SeenFile] = field(default_factory=dict)  # those whose rows count as they are
    changed: dict[str, SeenFile] = field(default_factory=dict)  # each with what it was before
    absent: list[SeenFile] = field(default_factory=list)  # gone, or unreadable tonight
    contents: dict[str, tuple[Content, ...]] = field(default_factory=dict)
    unlisted: set[str] = field(default_factory=set)  # not named tonight, but still there
    tables: set[int] = field(default_factory=set)  # the sides whose table of subjects changed

    @property
    def new(self) -> list[InputFile]:
        """The files that the state has never read."""
        earlier = self.known.keys() | self.changed.keys()
        return [file for uri, file in sorted(self.files.items()) if uri not in earlier]

    @property
    def missed(self) -> list[SeenFile]:
        """The absent files that have rows in the state."""
        return [old for old in self.absent if old.has_rows]

    def seen(self, file: InputFile) -> SeenFile:
        """Returns the state's entry for a file, as far as it is known before the reading."""
        place = file.location.uri, file.size, file.modified_ns, file.partitions, file.side
        return SeenFile(*place, file.number, contents=self.contents.get(file.uri, ()))


def compare(
    listed: Sequence[InputFile],
    last: Manifest,
    contents_of: ContentsOf,
    spark: Any,
    unreadable: Collection[str] = (),
    tables: Collection[int] = (),
) -> Changes:
    """Sorts the listed files and those of the last commit into known, changed, new and absent.

    `contents_of` hashes files. `tables` are the sides that are joined by subject alone, which each
    night reads whole.
    """
    named = {file.uri: file for file in listed}
    changes, touched = Changes({u: f for u, f in named.items() if u not in unreadable}), {}
    folder_at = cache(locator(spark))  # making a store's client takes many requests
    for old in _with_whole_uris(last, listed).files:
        file = None if old.uri in unreadable else named.get(old.uri) or _as_it_is(old, folder_at)
        if file is None:
            changes.absent.append(old)
            continue
        changes.files[old.uri] = file
        changes.unlisted |= {old.uri} - named.keys()
        if _is_same(file, old):
            changes.known[old.uri] = old._replace(is_gone=False)
        else:
            touched[old.uri] = old
    _find_moved(changes)
    changes.contents |= contents_of(changes.new)
    for uri, old in touched.items():
        _judge_touched(changes, changes.files[uri], old)
    names_matter = not last.layout.time or any(n.startswith("subject_from") for n in last.settings)
    _find_repacked(changes, names_matter)
    if changes.missed:
        _find_copies(changes, names_matter)
    _set_tables_apart(changes, tables)
    return changes


def changed_options(settings: dict[str, Any], last: Manifest) -> list[str]:
    """Returns the flags whose values differ from the state's.

    Each may be as it was given, or as the reading settled it. A --join may name only tonight's
    files.
    """
    these, given, settled = (
        each | {"join": len(each.get("join", ()))} for each in (settings, last.given, last.settings)
    )
    if last.stuck is None and "keep_stuck" in these:  # no run was left out, so the totals hold
        given["keep_stuck"] = True
    subject = [*last.layout.subject]  # to name it changes nothing
    if these.get("subject") == ["serial"] and subject == ["subject"]:
        subject = ["serial"]
    settled |= {} if last.layout.has_subject and not subject else {"subject": subject}
    names = sorted({*these, *given})
    return [
        flag(n)
        for n in names
        if these.get(n) != given.get(n) and (n not in these or these[n] != settled.get(n))
    ]


def _is_same(file: InputFile, old: SeenFile) -> bool:
    times = file.modified_ns, old.modified_ns
    # A store may give milliseconds in a listing, and whole seconds for a single file.
    ticks = () if file.location.is_local else (10**9, 10**6, 10**3)
    tick = next((tick for tick in ticks if any(time % tick == 0 for time in times)), 1)
    return file.size == old.size and _means_the_same(file, old) and abs(times[0] - times[1]) < tick


def _means_the_same(file: InputFile, old: SeenFile) -> bool:
    return (file.partitions, file.side) == (old.partitions, old.side)


def _as_it_is(old: SeenFile, folder_at: Callable[[str], Location]) -> InputFile | None:
    """Looks for a file that was not named tonight, in the place where the state last saw it."""
    if old.is_gone:
        return None
    found = info(place := folder_at(old.uri.removesuffix(old.name)) / old.name)
    if not found.is_file:
        return None
    return InputFile(place, found.size, found.mtime_ns or 0, old.partitions, side=old.side)


def _now_at(file: InputFile, old: SeenFile) -> SeenFile:
    return old._replace(uri=file.uri, size=file.size, modified_ns=file.modified_ns, is_gone=False)


def _find_moved(changes: Changes) -> None:
    """Finds absent files among the new ones by name, size and time, which takes no reading."""
    arrivals, absent = defaultdict(list), []
    for file in changes.new:
        arrivals[file.name].append(file)
    for old in changes.absent:
        namesakes = arrivals[old.name]
        if moved := next((file for file in namesakes if _is_same(file, old)), None):
            namesakes.remove(moved)
            changes.known[moved.uri] = _now_at(moved, old)
        else:
            absent.append(old)
    changes.absent = absent


def _judge_touched(changes: Changes, file: InputFile, old: SeenFile) -> None:
    """Decides whether a file of another size or time has changed. One that had no rows is new."""
    holds_the_same = old.contents and old.contents == changes.contents.get(file.uri)
    if holds_the_same and _means_the_same(file, old):
        changes.known[file.uri] = _now_at(file, old)
    elif old.has_rows:
        changes.changed[file.uri] = old


def _keys(file: InputFile | SeenFile, contents: Sequence[Content], by_name: bool) -> set[Any]:
    """Returns keys of the contents. Files with the same keys give the same rows."""
    return {(file.side, file.partitions, name * by_name, digest) for name, digest in contents}


def _find_repacked(changes: Changes, by_name: bool) -> None:
    """Finds files that hold what absent ones did: copied, renamed, packed, unpacked or zipped."""
    owners = {key: old for old in changes.missed for key in _keys(old, old.contents, by_name)}
    namesakes = defaultdict(list)
    for old in changes.missed:
        namesakes[split_name(old.name)].append(old)
    # A copy that was left out stands in for its original, once that is gone.
    spare = [changes.files[uri] for uri, old in changes.known.items() if not old.has_rows]
    found: set[Any] = set()
    replaced = set()
    for file in (*changes.new, *spare):
        earlier = changes.known.get(file.uri)
        contents = earlier.contents if earlier else changes.contents.get(file.uri, ())
        keys = _keys(file, contents, by_name)
        if keys and keys <= owners.keys() and keys.isdisjoint(found):
            found |= keys
            olds = list({owners[key].uri: owners[key] for key in keys}.values())
            changes.known[file.uri] = _merged_entry(file, contents, olds)
            continue
        alike = [] if earlier else namesakes[split_name(file.name)]
        if before := _same_but_for_packing(file, alike):
            alike.remove(before)
            replaced.add(before.uri)
            # Where the state has no digest, the length has to do.
            if not before.contents and [content.length for content in contents] == [before.size]:
                changes.known[file.uri] = _now_at(file, before)._replace(contents=contents)
            else:
                changes.changed[file.uri] = before
    changes.absent = [
        old
        for old in changes.absent
        if old.uri not in replaced
        and not (old.contents and _keys(old, old.contents, by_name) <= found)
    ]


def _merged_entry(file: InputFile, contents: tuple[Content, ...], olds: list[SeenFile]) -> SeenFile:
    """Returns the entry of a file that holds what these old ones did."""
    extents = [old.extent for old in olds if old.extent]
    is_whole = len(extents) == len(olds) and sum(len(o.contents) for o in olds) == len(contents)
    return _now_at(file, max(olds, key=lambda old: old.number))._replace(
        contents=contents, extent=reduce(Extent.plus, extents) if is_whole else None
    )


def _same_but_for_packing(file: InputFile, namesakes: list[SeenFile]) -> SeenFile | None:
    """Returns the entry that this file was packed from or into. gzip keeps its folder and time."""
    folder = file.location.parent.uri
    for old in namesakes:
        is_near = old.uri.rpartition("/")[0] == folder or old.modified_ns == file.modified_ns
        if is_near and old.name != file.name and _means_the_same(file, old):
            return old
    return None


def _find_copies(changes: Changes, by_name: bool) -> None:
    """Leaves out new copies of known files, whose repeats no rebuild can settle with files gone."""
    counted = (old for old in changes.known.values() if old.has_rows)
    held = {key for old in counted for key in _keys(old, old.contents, by_name)}
    for file in changes.new:
        if (keys := _keys(file, changes.contents.get(file.uri, ()), by_name)) and keys <= held:
            left_out = {file.uri: A_COPY}
            changes.known[file.uri] = changes.seen(file)._replace(extent=Extent(), skipped=left_out)


def _set_tables_apart(changes: Changes, tables: Collection[int]) -> None:
    """Makes a changed table of subjects new, and forgets one that is gone: they have no rows."""
    sides = {old.side for old in (*changes.changed.values(), *changes.absent)}
    changes.tables = (sides | {file.side for file in changes.new}) & set(tables)
    changes.changed = {uri: old for uri, old in changes.changed.items() if old.side not in tables}
    changes.absent = [old for old in changes.absent if old.side not in tables]


def numbered(files: Sequence[InputFile], first: int = 0) -> list[InputFile]:
    """Numbers files in the order of their paths, which stands in for time if no column does."""
    in_order = sorted(files, key=lambda file: file.uri)
    return [replace(file, number=number) for number, file in enumerate(in_order, first)]


def _with_whole_uris(last: Manifest, listed: Sequence[InputFile]) -> Manifest:
    """Puts back the slash after the host, in the URIs of the files that are listed."""
    if not last.uris_may_lack_slash:
        return last
    whole = {re.sub(r"^((?:hdfs|abfss?)://[^/]*)/", r"\1", file.uri): file.uri for file in listed}
    return replace(
        last, files=[old._replace(uri=whole.get(old.uri, old.uri)) for old in last.files]
    )


def shrunk_files(changes: Changes, extents: Mapping[str, Extent]) -> dict[str, InputError]:
    """Returns an error for each changed file that no longer holds all that was read of it."""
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
    """Returns the error of a run that must read every file again, though some are gone."""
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
    """Counts the rows that a rebuild loses. `extents` are those of all the files that it read."""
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
