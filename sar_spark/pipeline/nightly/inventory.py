"""The files of a scheduled run: which are new, which are gone, and what the state notes of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.filesystem.resolve import locate
from sar_spark.incremental.anchors import anchored
from sar_spark.incremental.changes import Changes, changed_options, compare, numbered, shrunk_files
from sar_spark.io.archives import NoFileLeftError, unpacked
from sar_spark.io.files import check_append_only
from sar_spark.io.input_file import InputFile
from sar_spark.io.joins.opening import has_no_time, open_remembered, sides_among
from sar_spark.io.joins.quantities import quantity_of
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked
from sar_spark.io.listing import ArchivablePaths, Listing
from sar_spark.io.request import Layout, Request, Source
from sar_spark.io.skipped import SkippedFiles, skipped_in
from sar_spark.options.definition import Options
from sar_spark.passes.files import Contents, audit_pass, content_pass
from sar_spark.pipeline.bad_files import BadFiles
from sar_spark.pipeline.reading.requests import joins_for, request_for
from sar_spark.report.phrases import counted
from sar_spark.store.state_schema import Extent, Manifest, SeenFile


def listing_of(sides: Sequence[ArchivablePaths], last: Manifest | None, spark: Any) -> Listing:
    """Lists the files of all sides. One that the input and a --join both name is the latter's.

    With the `last` commit, a path may give no file, since all of its files may be archived.
    """
    listings = [paths.listing(spark) for paths in sides]
    known = {old.uri for old in last.files} if last else set()
    for error in (error for listing in listings for error in listing.empty_paths):
        if last is None or (error.absent and error.absent not in known):
            raise error
        if not error.absent:
            log.warning("%s", error)
    files = {
        file.uri: replace(file, side=side)
        for side, listing in enumerate(listings)
        for file in listing.files
    }
    return Listing(list(files.values()), [note for one in listings for note in one.notes])


@dataclass
class Inventory:
    """Compares a night's files with the state's, opens them, and makes their entries.

    It outlives a try that meets a bad file, so that the next need not look at the rest again.
    """

    listing: Listing
    options: Options  # as they are settled, once they are
    engine: Engine
    last: Manifest | None
    bad: BadFiles
    changes: Changes = field(default_factory=Changes)
    extents: dict[str, Extent] = field(default_factory=dict)  # of the files that were audited
    anchors: Mapping[str, float] | None = None
    _contents: Contents = field(default_factory=dict)

    def compare_with_state(self) -> Changes:
        """Finds how the files differ from the state's, without those known to be bad."""
        listed, unreadable, last = self.listing.files, self.bad.faults, self.last
        if last is None:
            self.changes = Changes({f.uri: f for f in listed if f.uri not in unreadable})
            return self.changes
        files = last.files
        if len(self.options.join) != len(last.settings.get("join", ())):
            files = [old for old in files if not old.side]
        if self.options.rebuild_state:  # which takes only the files that are named
            files = [old._replace(is_gone=True) for old in files]
        last, spark = replace(last, files=files), self.engine.spark
        self.changes = compare(listed, last, self.contents_of, spark, unreadable, self._tables)
        return self.changes

    @cached_property
    def _tables(self) -> set[int]:
        """The sides that are joined by subject alone."""
        last, options, files = self.last, self.options, self.listing.files
        if last is None:
            return set()
        if last.tables is not None:
            return set(last.tables) - {0}
        sides = {file.side for file in files}
        if len(sides) <= len(options.join) or changed_options(options.settings(), last):
            return set()
        asked = files, joins_for(options), request_for(options), last.layout
        return {side for side in sides - {0} if has_no_time(side, *asked)}

    def contents_of(self, files: Sequence[InputFile]) -> Contents:
        """Returns the hashes of these files. Each is computed once."""
        unknown = [file for file in files if file.uri not in self._contents]
        self._contents |= dict.fromkeys((file.uri for file in unknown), ())
        self._contents |= content_pass(self.engine, self.options.reader, unknown)
        return {file.uri: self._contents[file.uri] for file in files}

    def arrivals(self) -> list[InputFile]:
        """Returns the new and the changed files, numbered after all that the state knows."""
        changes = self.changes
        first = 1 + max(
            (old.number for old in (*changes.known.values(), *changes.absent)), default=-1
        )
        return numbered([f for uri, f in changes.files.items() if uri not in changes.known], first)

    def earlier(self) -> list[InputFile]:
        """Returns the files at hand that were read before."""
        files = self.changes.files
        return [
            replace(files[uri], number=old.number)
            for uri, old in sorted(self.changes.known.items())
        ]

    def at_hand(self) -> list[InputFile]:
        """Returns all the files that can be read tonight, with the state's numbers."""
        return sorted(self.earlier() + self.arrivals(), key=lambda file: file.uri)

    def all_files(self) -> list[InputFile]:
        """Returns all the files at hand, numbered anew for a state that starts over."""
        return numbered(list(self.changes.files.values()))

    def all_sides(self, request: Request) -> list[Side]:
        """Returns the input and each --join, with all their files."""
        if not (files := self.all_files()):
            raise NoFileLeftError("The input has no file.")
        check_append_only(files)
        return sides_among(
            files, files, joins_for(self.options), checked(request), self.engine.spark
        )

    def open_all(self, request: Request) -> Source:
        """Opens all the files, for a state that starts over."""
        if not (files := self.all_files()):
            raise NoFileLeftError("The input has no file.")
        return open_remembered(files, files, joins_for(self.options), request, self.engine.spark)

    def open(
        self, files: Sequence[InputFile], layout: Layout, anew: bool = False, **asked: Any
    ) -> Source:
        """Opens these files, and the tables of subjects, in the state's layout.

        With `anew` the files settle the form of their time themselves.
        """
        at_hand, wanted, spark = self.at_hand(), {file.uri for file in files}, self.engine.spark
        files = [file for file in at_hand if file.uri in wanted or file.side in self._tables]
        # The names of the absent files still tell which quantities the folder has.
        kinds = {(old.side, quantity_of(old.name)): old for old in self.changes.absent}
        absent = [InputFile(locate(old.uri, spark), 0, 0, side=old.side) for old in kinds.values()]
        if layout.axis.clock == "written" and not anew:
            asked["drops_offsets"] = True
        request = request_for(self.options, mode=layout.mode, extras=layout.extras, **asked)
        joins = joins_for(self.options)
        if anew:
            request = replace(request, earlier_order=layout.date_order or "")
        source = open_remembered(
            files, absent + at_hand, joins, request, spark, None if anew else layout
        )
        return source if self.anchors is None else anchored(source, self.anchors)

    def repeats_an_earlier_form(self) -> bool:
        """Whether a new file is the original of one that was read, as a.csv may be of a.zip."""
        new, known = self.changes.new, self.changes.known
        stems = {file.stem for file in new}
        earlier = [
            file
            for file in self.earlier()
            if known[file.uri].has_rows and any(c.stem in stems for c in known[file.uri].contents)
        ]
        notes = unpacked(Listing(earlier), request_for(self.options), new).notes
        return bool(skipped_in(notes).keys() - skipped_in(skipped_notes(list(known.values()))))

    def audit(self, source: Source, files: Sequence[InputFile]) -> None:
        """Counts these files' rows. A bad file, or one that has lost rows, ends the try."""
        found = audit_pass(self.engine, source, {file.uri for file in files} - self.extents.keys())
        self.extents |= {uri: e for uri, e in found.extents.items() if uri not in found.faults}
        shrunk = {} if self.options.rebuild_state else shrunk_files(self.changes, self.extents)
        self.bad.add(shrunk | found.faults)

    def entries(self, read: Sequence[InputFile], notes: Sequence[str]) -> list[SeenFile]:
        """Returns the manifest's entries for the files that were read tonight."""
        changes, skipped = self.changes, skipped_in(notes)
        changes.contents |= {u: old.contents for u, old in changes.known.items() if old.contents}
        changes.contents |= self.contents_of([f for f in read if f.uri not in changes.contents])

        def entry(file: InputFile) -> SeenFile:
            own = {file.uri: skipped[file.uri]} if file.uri in skipped else {}
            if file.is_archive:
                own |= {uri: why for uri, why in skipped.items() if uri.startswith(f"{file.uri}/")}
            return changes.seen(file)._replace(
                extent=self.extents.get(file.uri, Extent()), skipped=own
            )

        return list(map(entry, read))

    def unread_entries(self) -> list[SeenFile]:
        """Returns the entries for the files of earlier nights, at hand or gone."""
        changes, absent = self.changes, []
        for old in changes.absent:  # a disk is quick to ask again
            is_gone = "://" in old.uri.removeprefix("file://") and old.uri not in self.bad.faults
            absent.append(old._replace(is_gone=is_gone, skipped={}))
        return [*changes.known.values(), *absent]

    def tell_of_earlier_files(self) -> None:
        """Logs how many of the files that the state counts are gone or not named."""
        changes = self.changes
        if self.options.rebuild_state:
            return
        if changes.unlisted:
            log.info(
                "The state also counts %s not named now.", counted(len(changes.unlisted), "file")
            )
        if gone := sum(old.uri not in self.bad.faults for old in changes.missed):
            log.warning(
                "The state still counts the rows of %s gone, since deleting a file erases no one.",
                counted(gone, "file") + (" that is" if gone == 1 else " that are"),
            )


def skipped_notes(entries: Sequence[SeenFile]) -> list[str]:
    """Returns the notes on all the files that any night left out, by cause."""
    by_cause: dict[str, list[str]] = {}
    for old in entries:
        for uri, cause in old.skipped.items():
            by_cause.setdefault(cause, []).append(uri)
    return [note for cause, uris in by_cause.items() for note in SkippedFiles.of(cause, uris)]
