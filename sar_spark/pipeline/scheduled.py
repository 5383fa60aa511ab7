"""`identify --state`: read what is new, update the model, and commit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from sar_spark import readers
from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.model.design import Structure
from sar_spark.model.diagnostics import Candidate
from sar_spark.options.definition import Options
from sar_spark.options.parsers import data_of
from sar_spark.outputs.folder import stored_files
from sar_spark.outputs.model import Model, load
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.increment import Increment, StaleError, read_increment
from sar_spark.passes.moments import new_sums
from sar_spark.pipeline import identification
from sar_spark.pipeline.admission import likelihood_settings
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import model_from
from sar_spark.pipeline.extras import has_new_level, open_with_extras
from sar_spark.pipeline.judging import standing_checks
from sar_spark.pipeline.learning import Learning
from sar_spark.pipeline.opening import (
    find_levels,
    open_dataset,
    refutes_step,
)
from sar_spark.pipeline.people.cohort import check_subjects
from sar_spark.pipeline.people.grouping import Grouping, grouping_of
from sar_spark.pipeline.people.nightly import NightOfPeople
from sar_spark.pipeline.reading import joins_for, request_for
from sar_spark.pipeline.screening.sticking import rule_to_apply
from sar_spark.readers.base.request import Extra, Layout
from sar_spark.readers.base.source import Source
from sar_spark.readers.joins.opening import has_no_time, open_remembered
from sar_spark.results.diagnostics import read_diagnostics
from sar_spark.results.wording import counted
from sar_spark.series.edges import OverlapError
from sar_spark.state import commits, history
from sar_spark.state.changes import Changes, compare, seen
from sar_spark.state.learning import Learned, read_learned, write_learned
from sar_spark.state.manifest import Manifest
from sar_spark.state.people import StoredPeople, read_people
from sar_spark.storage.files import write_bytes
from sar_spark.storage.location import Location
from sar_spark.storage.lock import Lock

STORED_WINDOWS = 2**18


class _Reading(NamedTuple):
    dataset: Dataset
    increment: Increment
    selection: Sequence[Candidate] | None


def state_inputs(data: Any) -> list[str]:
    paths = paths_in(data)
    if paths is None or any(path.startswith("table:") for path in paths):
        raise InputError("--state keeps track of files, so it needs paths and not a table.")
    return paths


def _listing(paths: list[str], options: Options, spark: Any) -> readers.Listing:
    """The files of all sides. One that the input and a --join both name is the latter's."""
    listings = [readers.list_files(paths, spark)]
    listings += [readers.list_files(state_inputs(data_of(given)), spark) for given in options.join]
    if not options.join:
        return listings[0]
    files = {
        file.location.uri: replace(file, side=side)
        for side, listing in enumerate(listings)
        for file in listing.files
    }
    return readers.Listing(
        [replace(files[uri], number=number) for number, uri in enumerate(sorted(files))],
        [note for listing in listings for note in listing.notes],
    )


def identify_with_state(
    paths: list[str], options: Options, engine: Engine, state: Location, lock: Lock
) -> Model:
    commits.discard_drafts(state)
    listing = _listing(paths, options, engine.spark)
    last = _last_commit(state, options)
    if last is None or options.rebuild_state:
        cause = "--rebuild-state is given" if last else None
        changes = Changes(listing.files, listing.files, rebuild=cause)
    else:
        changes = compare(listing.files, options.settings(), last, engine.spark)
    for note in listing.notes:
        log.info("%s", note)
    if changes.unlisted:
        log.info("The state also counts %s not named now.", counted(changes.unlisted, "file"))
    if last and not (changes.new or changes.rebuild):
        log.info("No file is new, so the model is that of the last run.")
        commits.tidy(state, last)
        with commits.reading(state):
            return load(state / last.folder)
    with commits.draft(state) as draft:
        model, manifest = _Run(paths, options, engine, state, draft, last).update(changes)
        for name, content in stored_files(model, shareable=False):
            write_bytes(draft.data / name, content)
        commits.commit(state, manifest, lock)
    commits.tidy(state, manifest)
    return model


def _last_commit(state: Location, options: Options) -> Manifest | None:
    try:
        return commits.last_commit(state)
    except commits.DamagedStateError:
        if options.rebuild_state:
            return None
        raise


@dataclass(frozen=True)
class _Run:
    paths: list[str]
    options: Options
    engine: Engine
    state: Location
    draft: commits.Draft
    last: Manifest | None

    def update(self, changes: Changes) -> tuple[Model, Manifest]:
        if self.last and not changes.rebuild:
            with commits.reading(self.state):
                earlier = load(self.state / self.last.folder)
            try:
                return self._conclude(self._read_new(changes, self.last, earlier), changes, earlier)
            except StaleError as cause:
                changes = changes._replace(rebuild=str(cause))
        if changes.rebuild:
            log.warning("Every file is read again, because %s.", changes.rebuild)
        changes = changes._replace(new=changes.files)
        return self._conclude(self._read_all(changes), changes, None)

    def _read_all(self, changes: Changes) -> _Reading:
        options = self.options
        everything = changes.files, changes.files, joins_for(options)
        opener = partial(open_remembered, *everything, spark=self.engine.spark)
        source = open_with_extras(opener, options, self.engine)
        identification.announce(source)
        check_subjects(source.layout, options)
        dataset = open_dataset(self.engine, source, options)
        structure, selection = identification.choose_structure(dataset, options)
        reading = partial(self._pass, dataset, structure, None)
        increment = identification.sound_pass(dataset, options, reading)
        return _Reading(dataset, increment, selection)

    def _read_new(self, changes: Changes, last: Manifest, earlier: Model) -> _Reading:
        log.info("Reading %s of %s.", counted(len(changes.new), "new file"), len(changes.files))
        asked = changes.files, joins_for(self.options), request_for(self.options), last.layout
        if any(has_no_time(side, *asked) for side in {file.side for file in changes.new} - {0}):
            raise StaleError("a new file of --join may tell of subjects that were read before")
        opener = partial(self._source, changes.new, changes.files)
        if column := has_new_level(opener, last.layout, self.engine):
            raise StaleError(f"column {column!r} holds a new value")
        dataset = self._dataset(changes, last)
        if last.layout.mode and set(find_levels(self.engine, dataset.source)) - set(last.levels):
            raise StaleError(f"column {last.layout.mode!r} holds a new mode")
        try:
            increment = self._pass(dataset, last.structure, last)
        except OverlapError:
            partners = ", or their partners" * bool(dataset.preparation.sides)
            raise StaleError(f"a new file holds times that were read before{partners}") from None
        if increment.tally.counts["days_off"]:
            raise StaleError("a row falls on a day of the week that had none")
        if refutes_step(increment.tally, last.sampling):
            raise StaleError("the rows are closer together than the first ones were")
        if rule_to_apply(increment.totals, self.options):
            raise StaleError("a sensor may be stuck, and the stored edges are too short to tell")
        return _Reading(dataset, increment, read_diagnostics(earlier.diagnostics).selection)

    def _dataset(self, changes: Changes, last: Manifest) -> Dataset:
        source = self._source(changes.new, changes.files, last.layout)
        return open_dataset(
            self.engine, source, self.options, last.sampling, last.levels, last.stuck
        )

    def _source(self, files: list[Any], among: list[Any], layout: Layout, **asked: Any) -> Source:
        request = request_for(self.options, mode=layout.mode, extras=layout.extras, **asked)
        return open_remembered(
            files, among, joins_for(self.options), request, self.engine.spark, layout
        )

    def _pass(self, dataset: Dataset, structure: Structure, last: Manifest | None) -> Increment:
        method = self.options.estimator
        capacity = (
            STORED_WINDOWS if method == "likelihood" else identification.MOMENT_SAMPLE_WINDOWS
        )
        empty = new_sums(dataset.preparation, structure, capacity, method)
        return read_increment(dataset, empty, self.draft, last, self.options.late)

    def _conclude(
        self, reading: _Reading, changes: Changes, earlier: Model | None
    ) -> tuple[Model, Manifest]:
        dataset, increment = reading.dataset, reading.increment
        totals = increment.totals
        model = self._fit(reading, changes, earlier)
        lines = self.last.history if self.last else []
        line = history.next_line(lines, model, len(changes.new), increment.rows, changes.rebuild)
        record = identification.run_record(self.paths, dataset.source, self.engine)
        model._attached.run = replace(record, history=[*lines, line])
        return model, Manifest(
            self.draft.number,
            self.draft.data.name,
            self.options.settings(),
            dataset.source.layout,
            dataset.preparation.sampling,
            dataset.preparation.levels,
            totals.work.structure,
            [seen(file) for file in changes.files],
            increment.timeline,
            [*lines, line],
            dataset.preparation.stuck,
        )

    def _fit(self, reading: _Reading, changes: Changes, earlier: Model | None) -> Model:
        totals, options = reading.increment.totals, self.options
        sample = identification.checked_sample(totals, options, None)
        dataset_of = partial(self._of_files, reading, changes)
        learning = Learning(totals.work, sample, options, earlier, dataset_of)
        last = self._learned(changes) if earlier else None
        estimate, learned = learning.estimate(last, [file.number for file in changes.new])
        if learned:
            write_learned(self.draft.data, learned)
        estimate.add_diagnostics(selection=reading.selection)
        layout, checks = (
            reading.dataset.source.layout,
            standing_checks(earlier, totals.work.windows),
        )
        model = model_from(estimate, totals, sample, layout, options, checks)
        if not options.per_subject:
            return model
        with commits.reading(self.state):
            stored = read_people(self.state / self.last.folder) if earlier and self.last else None
        where = reading.dataset, partial(dataset_of, None), self.draft, reading.increment.edge_files
        night = NightOfPeople(model, sample.spans, likelihood_settings(options), *where)
        return night.update(earlier, stored, self._grouping(reading, changes, stored))

    def _learned(self, changes: Changes) -> Learned | None:
        """With the files under tonight's numbers."""
        last = self.last
        assert last is not None
        with commits.reading(self.state):
            settings, known = likelihood_settings(self.options), bool(last.levels)
            learned = read_learned(self.state / last.folder, last.structure, settings, known)
            if learned is None:
                return None
            return learned._replace(pending=[changes.numbers[old] for old in learned.pending])

    def _grouping(
        self, reading: _Reading, changes: Changes, stored: StoredPeople | None
    ) -> Grouping | None:
        dataset, files = reading.dataset, changes.new if stored else changes.files

        def reopen(mode: str | None, extras: tuple[Extra, ...]) -> Source:
            layout = replace(dataset.source.layout, mode=mode, extras=extras)
            return self._source(files, changes.files, layout, mode_flag="--compare")

        return grouping_of(dataset, reopen, self.options.compare, stored.groups if stored else {})

    def _of_files(
        self, reading: _Reading, changes: Changes, numbers: Sequence[int] | None
    ) -> Dataset:
        """Those with these numbers, or all."""
        files = changes.files if numbers is None else [changes.files[n] for n in sorted(numbers)]
        if len(files) == len(changes.new):
            return reading.dataset
        source = self._source(files, changes.files, reading.dataset.source.layout)
        # The size of packed files says little of the buckets'.
        rows = reading.increment.tally.counts["rows"] * len(files) // len(changes.files)
        return Dataset(
            self.engine, source, reading.dataset.preparation, self.options.partitions, rows=rows
        )
