"""`identify --state`: read what is new, update the model, and commit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.filesystem.files import write_bytes
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.lock import Lock
from sar_spark.filesystem.permissions import Access, Privacy
from sar_spark.incremental import commits, history
from sar_spark.incremental.changes import Changes, needed_files, rows_lost
from sar_spark.incremental.increment import Increment, StaleError, read_increment
from sar_spark.io.listing import ArchivablePaths
from sar_spark.io.skipped import SkippedFiles
from sar_spark.model.spec import Spec
from sar_spark.options.definition import Options
from sar_spark.options.parsers import data_of
from sar_spark.outputs.folder import stored_files
from sar_spark.outputs.model import Model, load
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.files import audit_pass
from sar_spark.passes.moments import new_sums
from sar_spark.pipeline import identification
from sar_spark.pipeline.bad_files import BadFiles, Faults
from sar_spark.pipeline.engines import state_inputs
from sar_spark.pipeline.fitting import MOMENT_SAMPLE_WINDOWS, choose_structure, sound_pass
from sar_spark.pipeline.nightly import structure
from sar_spark.pipeline.nightly.continuing import anchored_layout, check_owners, resume_options
from sar_spark.pipeline.nightly.fit import NightFit, NightReading
from sar_spark.pipeline.nightly.inventory import Inventory, listing_of, skipped_notes
from sar_spark.pipeline.people.per_subject import check_subjects
from sar_spark.pipeline.reading.extras import has_new_level, open_for_audit
from sar_spark.pipeline.reading.opening import find_levels, open_dataset, refutes_step
from sar_spark.pipeline.reading.settling import settled, with_columns
from sar_spark.pipeline.requirements import spec_for
from sar_spark.pipeline.screening import rule_to_apply
from sar_spark.report.phrases import counted
from sar_spark.series.edges import OverlapError
from sar_spark.store.state_schema import Conventions, Manifest, StoredChoice

STORED_WINDOWS = 2**18


class _OutgrownError(StaleError):
    """The stored structure no longer suits the data."""


def identify_with_state(
    paths: ArchivablePaths,
    options: Options,
    engine: Engine,
    state: Location,
    lock: Lock,
    privacy: Privacy,
) -> Model:
    """Runs one night, under the state's lock, and returns the model of all the data so far."""
    commits.discard_drafts(state)
    last, bad = _last_commit(state, options), BadFiles(options.skip_bad_files)
    # Listed anew, now that no other run is going and what a killed one left is gone.
    sides = [state_inputs(data) for data in (paths, *map(data_of, options.join))]
    listing = listing_of(sides, None if options.rebuild_state else last, engine.spark)
    identification.announce(listing.notes)
    access = commits.restrict_to(state, privacy.at(state))
    inventory = Inventory(listing, options, engine, last, bad)
    night = _Night(paths, options, engine, state, lock, access, last, inventory)
    model, manifest = bad.run_without(night.run, night.audit)
    commits.clean_up(state, manifest, access)
    bad.warn()
    inventory.tell_of_earlier_files()
    identification.announce(skipped := skipped_notes(manifest.files))
    is_partial = inventory.changes.unlisted or inventory.changes.missed
    model._attached.privacy = commits.privacy_of(state) if is_partial else Privacy()
    return identification.with_skipped_files(model, [*listing.notes, *skipped, *bad.notes])


def _last_commit(state: Location, options: Options) -> Manifest | None:
    try:
        return commits.last_commit(state)
    except commits.DamagedStateError:
        if options.rebuild_state:
            return None
        raise


@dataclass(frozen=True)
class _Night:
    """Decides what a night must read, and takes it from there to the commit."""

    paths: ArchivablePaths
    options: Options
    engine: Engine
    state: Location
    lock: Lock
    access: Access
    last: Manifest | None
    inventory: Inventory

    def run(self) -> tuple[Model, Manifest]:
        """Makes one try, with the files that are not known to be bad."""
        last, changes = self.last, self.inventory.compare_with_state()
        cause = self._why_rebuild(changes)
        if last and not cause and not self._has_news(changes):
            return self._as_before(last)
        with commits.draft(self.state, self.access) as draft:
            model, manifest = self._update(draft, cause)
            for name, content in stored_files(model, shareable=False):
                write_bytes(draft.data / name, content)
            commits.commit(self.state, manifest, self.lock, self.access, draft.folders)
        return model, manifest

    def audit(self) -> Faults:
        """Returns the faults of the files that a try would read."""
        changes, last = self.inventory.compare_with_state(), self.last
        if last is None or self._why_rebuild(changes):
            options = with_columns(self.options, self.inventory.all_sides)
            source = open_for_audit(self.inventory.open_all, options)
        else:
            resume_options(last, self.options, self.inventory)
            numeric = tuple(extra for extra in last.layout.extras if not extra.levels)
            source = self.inventory.open(
                self.inventory.arrivals(), replace(last.layout, extras=numeric)
            )
        return audit_pass(self.engine, source).faults

    def _why_rebuild(self, changes: Changes) -> str | None:
        """Returns why every file must be read again, if that is known before any is read."""
        if self.last is None:
            return None
        if self.options.rebuild_state:
            return "--rebuild-state is given"
        if differing := structure.changed_flags_since(self.last, self.options):
            return f"the options changed ({', '.join(differing)})"
        if self.last.layout.time or not changes.new:
            return None
        if self.inventory.repeats_an_earlier_form():  # no times would show that
            return "a new file holds rows that were read in another form"
        numbers = [file.number for file in self.inventory.at_hand() if file.side == 0]
        if numbers != sorted(numbers) and not changes.missed:
            return "the order of the files changed, and it stands in for time"
        return None

    def _has_news(self, changes: Changes) -> bool:
        if changes.tables and not any(file.side == 0 for file in changes.files.values()):
            log.warning("The change to the table of --join counts once the input has a file again.")
            return False
        return bool(changes.new or changes.changed or changes.tables)

    def _as_before(self, last: Manifest) -> tuple[Model, Manifest]:
        """Returns the stored model, and commits only if files have moved or gone."""
        log.info("No file is new, so the model is that of the last run.")
        with commits.reading(self.state):
            model = load(self.state / last.folder)
        files = sorted(self.inventory.unread_entries())
        is_settled = last.timeline.is_indexed and not self.inventory.changes.tables
        if is_settled and files != sorted(last.files):  # so that none is looked into again
            last = replace(last, number=last.number + 1, files=files)
            commits.commit(self.state, last, self.lock, self.access)
        return model, last

    def _update(self, draft: commits.Draft, cause: str | None) -> tuple[Model, Manifest]:
        """Adds the new files if that can be done, and otherwise reads them all."""
        stored = self.last.choice if self.last else None
        is_anew = self.options.rebuild_state and stored and stored.windows is not None
        if is_anew or (self.last and structure.changed_flags_since(self.last, self.options)):
            stored = None
        if self.last and not cause:
            try:
                return self._conclude(self._read_new(draft, self.last), draft, None)
            except StaleError as stale:
                cause, stored = str(stale), None if isinstance(stale, _OutgrownError) else stored
        if cause and self.inventory.changes.missed and not self.options.rebuild_state:
            raise needed_files(self.inventory.changes, cause)
        return self._conclude(self._read_all(draft, cause, stored), draft, cause)

    def _read_all(
        self, draft: commits.Draft, cause: str | None, stored: StoredChoice | None
    ) -> NightReading:
        """Reads every file, with the stored choice or else with a new one."""
        inventory, files = self.inventory, self.inventory.all_files()
        options, source = settled(
            self.options, inventory.all_sides, inventory.open_all, self.engine
        )
        inventory.options, inventory.anchors = options, None
        inventory.audit(source, files)
        if cause:
            log.warning("Every file is read again, because %s.", cause)
        identification.announce([n for n in source.notes if not isinstance(n, SkippedFiles)])
        check_subjects(source.layout, options)
        choice = structure.kept_choice(options, stored, None)
        dataset = open_dataset(self.engine, source, choice.options)
        if stored is None:
            choice = choose_structure(dataset, options)
            dataset.preparation = replace(dataset.preparation, stuck=None, openings=None)
        if self.last and self.last.choice and options.chooses:
            before = structure.kept_choice(options, self.last.choice, None)
            structure.announce_change(before.options, choice.options)
        reading = partial(self._pass, dataset, spec_for(choice.options, dataset), draft, None)
        increment = sound_pass(dataset, choice.options, reading)
        looked = stored.windows if stored else increment.totals.work.windows
        return NightReading(dataset, increment, choice, looked, files, None, Conventions())

    def _read_new(self, draft: commits.Draft, last: Manifest) -> NightReading:
        """Adds the new files to the totals. It raises StaleError where those no longer hold."""
        changes, files = self.inventory.changes, self.inventory.arrivals()
        with commits.reading(self.state):
            earlier = load(self.state / last.folder)
        given = resume_options(last, self.options, self.inventory)
        options = (choice := structure.kept_choice(given, last.choice, earlier)).options
        check_owners(last, self.inventory, self.state)
        layout = anchored_layout(last, self.inventory, files)
        if column := has_new_level(partial(self.inventory.open, files), layout, self.engine):
            raise StaleError(f"column {column!r} holds a new value")
        source = self.inventory.open(files, layout)
        self.inventory.audit(source, files)
        if changed := sorted(changes.changed):
            others = f", and {len(changed) - 1:,} more" * (len(changed) > 1)
            raise StaleError(f"{changed[0]} changed{others}")
        everything = len(changes.files) + len(changes.missed)
        log.info("Reading %s of %s.", counted(len(files), "new file"), everything)
        dataset = open_dataset(self.engine, source, options, last.sampling, last.levels, last.stuck)
        if last.layout.mode and set(find_levels(self.engine, source)) - set(last.levels):
            raise StaleError(f"column {last.layout.mode!r} holds a new mode")
        try:
            increment = self._pass(dataset, spec_for(options, dataset), draft, last)
        except OverlapError:
            partners = ", or their partners" * bool(dataset.preparation.sides)
            raise StaleError(f"a new file holds times that were read before{partners}") from None
        if increment.stats.counts["days_off"]:
            raise StaleError("a row falls on a day of the week that had none")
        if refutes_step(increment.stats, last.sampling):
            raise StaleError("the rows are closer together than the first ones were")
        if rule_to_apply(increment.totals, options):
            raise StaleError(
                "a sensor may be stuck, and the stored edges are too short to tell (--keep-stuck "
                "keeps such runs)"
            )
        looked = last.choice and last.choice.windows
        reading = NightReading(dataset, increment, choice, looked, files, earlier, last.conventions)
        is_due = given.chooses and structure.is_due(last.choice, increment.totals.work.windows)
        return self._looked_at_again(reading, given) if is_due else reading

    def _looked_at_again(self, reading: NightReading, given: Options) -> NightReading:
        """Searches for a better structure. It raises StaleError if the files can give that."""
        dataset, totals, kept = reading.dataset, reading.increment.totals, reading.choice
        reading = reading._replace(looked=totals.work.windows)
        if (better := structure.better_choice(dataset, totals, given, kept)) is None:
            log.info("The structure stays.")
            return reading
        if not self.inventory.changes.missed:
            raise _OutgrownError("the windows have doubled, and call for another structure")
        if not structure.switch_in_place(dataset, totals, kept, better):
            return reading
        structure.announce_change(kept.options, better.options)
        return reading._replace(choice=better, is_switched=True)

    def _pass(
        self, dataset: Dataset, spec: Spec, draft: commits.Draft, last: Manifest | None
    ) -> Increment:
        method, tables = spec.method, self.inventory.changes.tables
        capacity = STORED_WINDOWS if method == "likelihood" else MOMENT_SAMPLE_WINDOWS
        empty = new_sums(dataset.preparation, spec, capacity, method != "likelihood")
        return read_increment(dataset, empty, draft, last, self.options.late, tables)

    def _conclude(
        self, reading: NightReading, draft: commits.Draft, cause: str | None
    ) -> tuple[Model, Manifest]:
        """Fits the model to what was read, and makes the manifest that records it."""
        dataset, increment, inventory = reading.dataset, reading.increment, self.inventory
        model = NightFit(reading.choice.options, reading, inventory, draft, self.last).model()
        files = inventory.entries(reading.files, dataset.source.notes)
        files += inventory.unread_entries() if reading.earlier else []
        lines = self.last.history if self.last else []
        line = history.next_line(lines, model, len(reading.files), increment.rows, cause)
        if self.options.rebuild_state:  # it may be to erase someone, whom earlier lines name
            lines = [old.anonymous(line.names) for old in lines]
            self._tell_of_loss()
        notes = [*dataset.source.notes, *inventory.listing.notes, *inventory.bad.notes]
        record = identification.run_record(self.paths, dataset.source.layout, notes, self.engine)
        model._attached.run = replace(record, history=[*lines, line])
        return model, Manifest(
            number=draft.number,
            folder=draft.data.name,
            settings=inventory.options.settings(),
            given=self.options.settings(),
            layout=dataset.source.layout,
            sampling=dataset.preparation.sampling,
            levels=dataset.preparation.levels,
            stuck=dataset.preparation.stuck,
            files=sorted(files),
            tables=increment.tables,
            timeline=increment.timeline,
            history=[*lines, line],
            conventions=reading.conventions,
            anchors=inventory.anchors,
            choice=structure.stored_choice(reading.choice, inventory.options, reading.looked),
        )

    def _tell_of_loss(self) -> None:
        if self.last is None:
            return
        earlier_rows = 0
        with suppress(InputError):  # a damaged state is rebuilt too
            earlier_rows = load(self.state / self.last.folder).data.rows
        lost = rows_lost(self.inventory.changes, self.inventory.extents, earlier_rows)
        log.warning(
            "The rebuild loses %s.",
            counted(lost, "row")
            + ", of files that are gone, shorter or not named now" * bool(lost),
        )
