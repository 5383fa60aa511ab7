"""Fits a night's model from the state and the new rows: that of all subjects, then each one's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from sar_spark.incremental import commits, history
from sar_spark.incremental.edge_files import keep_rows, with_kept_rows
from sar_spark.incremental.increment import Increment
from sar_spark.incremental.learning import Learned, pending_folder, read_learned, write_learned
from sar_spark.incremental.people import StoredPeople, read_people
from sar_spark.io.input_file import InputFile
from sar_spark.io.request import Extra, Source
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import starting_tables
from sar_spark.pipeline.checking import standing_checks
from sar_spark.pipeline.choosing import Choice
from sar_spark.pipeline.concluding import Conclusion
from sar_spark.pipeline.estimation import model_from, ordered
from sar_spark.pipeline.fitting import checked_sample
from sar_spark.pipeline.nightly.inventory import Inventory
from sar_spark.pipeline.nightly.likelihood import LikelihoodUpdate
from sar_spark.pipeline.nightly.people import PeopleUpdate
from sar_spark.pipeline.people.grouping import EarlierValues, Grouping, grouping_of
from sar_spark.pipeline.reading.requests import request_for
from sar_spark.store.state_schema import Block, Conventions, Manifest


class NightReading(NamedTuple):
    """What a scheduled run has read tonight, and what that adds to the state's totals."""

    dataset: Dataset
    increment: Increment
    choice: Choice
    looked: int | None  # the windows when the structure was last looked at
    files: list[InputFile]  # that are new to the totals
    earlier: Model | None  # None if those are all the files
    conventions: Conventions
    is_switched: bool = False  # to another structure than the earlier model's


@dataclass(frozen=True)
class NightFit:
    """Fits the model of one scheduled run, and writes what the next needs into the draft."""

    options: Options
    reading: NightReading
    inventory: Inventory
    draft: commits.Draft
    last: Manifest | None

    def model(self) -> Model:
        (dataset, increment, choice, _, _, earlier, *_), options = self.reading, self.options
        totals, spec = increment.totals, increment.totals.work.spec
        is_whole = not (earlier and self.inventory.changes.missed)
        earlier = None if self.reading.is_switched else earlier
        learned, people = self._stored() if earlier else (None, None)
        everything = self._everything if is_whole else None
        holds_modes = bool(not is_whole and people and (people.person_sums or not spec.pooled))
        sample = checked_sample(totals, options, dataset, is_all=False)
        if spec.method == "likelihood":
            totals.work.tables = starting_tables(dataset.preparation, spec, sample.series)
        rows = everything, self._recent, self._keep
        update = LikelihoodUpdate(totals.work, sample, earlier, *rows, holds_modes)
        estimate, learned = update.estimate(learned)
        if learned:
            write_learned(self.draft.data, learned)
        order = None
        if earlier and holds_modes:
            order = history.matching(earlier.parameters.coefficients, estimate.coefficients)
        checks = standing_checks(earlier, totals.work.windows)
        model = model_from(ordered(estimate, order), totals, sample, choice)
        conclusion = Conclusion(totals, sample, options, checks)
        if not options.per_subject:
            return conclusion.of(model)
        night = PeopleUpdate(
            model, conclusion, dataset, everything, self.draft, increment.edge_files
        )
        return night.update(earlier, people, self._grouping(people))

    def _stored(self) -> tuple[Learned | None, StoredPeople | None]:
        """Return the likelihood's sums and the people that the last night stored, if any."""
        if not (self.reading.earlier and (last := self.last)):
            return None, None
        folder = self.draft.state / last.folder
        with commits.reading(self.draft.state):
            learned = read_learned(folder, self.reading.increment.totals.work.spec)
            return learned, read_people(folder) if self.options.per_subject else None

    def _grouping(self, people: StoredPeople | None) -> Grouping | None:
        """Return the groups of --compare, from the stored values and tonight's rows."""
        reading, inventory = self.reading, self.inventory

        def reopen(mode: str | None, extras: tuple[Extra, ...]) -> Source:
            if reading.earlier is None:
                asked = request_for(self.options, mode=mode, extras=extras, mode_flag="--compare")
                return inventory.open_all(asked)
            layout = replace(reading.dataset.source.layout, mode=mode, extras=extras)
            files = reading.files if people else inventory.at_hand()
            return inventory.open(files, layout, mode_flag="--compare")

        earlier = EarlierValues(people.groups if people else {}, reading.increment.labels)
        codes_are_groups = reading.conventions.codes_are_groups
        return grouping_of(reading.dataset, reopen, self.options, earlier, codes_are_groups)

    def _everything(self) -> Dataset:
        """Return the rows of all the files, old and new."""
        if self.reading.earlier is None:
            return self.reading.dataset
        known = self.inventory.changes.known
        files = [file for file in self.inventory.earlier() if known[file.uri].has_rows]
        return self._with_files(files, self.reading.increment.stats.counts["rows"])

    def _recent(self, learned: Learned) -> Dataset:
        """Return tonight's rows, with the earlier ones that are in no sum yet."""
        dataset, edge_files = self.reading.dataset, self.reading.increment.edge_files
        if files := [f for f in self.inventory.earlier() if f.number in learned.pending_files]:
            dataset = self._with_files(files, (dataset.rows or 0) * (1 + len(files)))
        return with_kept_rows(dataset, self.draft.state, learned.pending, edge_files)

    def _keep(self, dataset: Dataset) -> Block:
        """Store these rows in the draft, to be summed on a later night."""
        folder, edge_files = pending_folder(self.draft.data), self.reading.increment.edge_files
        return keep_rows(dataset, self.draft.state, folder, edge_files)

    def _with_files(self, files: list[InputFile], rows: int) -> Dataset:
        """Return tonight's rows together with those of these files.

        `rows` estimates their number, since the size of a compressed file says little of it.
        """
        dataset = self.reading.dataset
        source = self.inventory.open(files + self.reading.files, dataset.source.layout)
        return replace(dataset, source=source, rows=rows, shuffled=False)
