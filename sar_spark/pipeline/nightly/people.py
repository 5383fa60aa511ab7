"""Updates each subject of a scheduled run, from what the state kept and the new rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sar_spark.engine.progress import log
from sar_spark.incremental import commits
from sar_spark.incremental.edge_files import EdgeFiles
from sar_spark.incremental.increment import StaleError
from sar_spark.incremental.people import StoredPeople, write_people
from sar_spark.incremental.people_pass import NightlyPass
from sar_spark.likelihood.decode import decode
from sar_spark.likelihood.initial_state import unusual_initial
from sar_spark.likelihood.pooling.population import Population
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.likelihood.stored import likelihood_from, scaling_values
from sar_spark.model.spans import thinned
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.pipeline.concluding import Conclusion
from sar_spark.pipeline.people.grouping import Grouping
from sar_spark.pipeline.people.per_subject import with_own_fits
from sar_spark.pipeline.people.pooling import Pooling, starting_point
from sar_spark.report.phrases import counted

# Modes have changed their meaning if two models give more than this share of the time to others.
CHANGED_SHARE = 0.2
COMPARED_WINDOWS = 2**13


@dataclass(frozen=True)
class PeopleUpdate:
    """One night's fits of the subjects and, with --pool, of their population."""

    model: Model  # tonight's, of all subjects
    conclusion: Conclusion

    new: Dataset
    everything: Callable[[], Dataset] | None  # None once files are gone
    draft: commits.Draft
    edge_files: EdgeFiles

    def update(
        self, earlier: Model | None, stored: StoredPeople | None, grouping: Grouping | None
    ) -> Model:
        """Return tonight's model with its subjects, and write their state into the draft.

        `earlier` is last night's model, or None if `new` has all the rows.
        """
        fresh, rows = None, self.new
        if self.model.spec.pooled:
            fresh = starting_point(self.model, self.conclusion.sample.spans)
        if earlier and (cause := self._why_anew(earlier, stored, fresh and fresh[0])):
            if self.everything:
                log.info("Every subject is fitted again from all the files, because %s.", cause)
                earlier, stored, rows = None, None, self.everything()
            elif stored is None or earlier._attached.subjects is None:
                raise StaleError("the state has no sums of the subjects yet")
            else:
                log.warning(
                    "Files are gone, so the subjects go on from the stored sums, though %s.", cause
                )
        stored = stored or StoredPeople()
        if rows.rows is not None:
            rows = replace(rows, rows=rows.rows + stored.rows.rows)
        keeping = self.everything, self.draft, self.edge_files, stored
        people_pass, population = NightlyPass(rows, self.model.spec, *keeping), {}
        if fresh:
            # Until someone's rows are dropped, nothing binds a night to the units of the last.
            warm = bool(stored.person_sums)
            traits, start = self._population(stored) if warm else fresh
            pooling = Pooling(self.model, people_pass, traits, start, grouping, warm)
            model, found = (
                pooling.result(self.conclusion),
                pooling.pooled.means.posterior.population,
            )
            population = {"frame": scaling_values(traits.likelihood), **found._asdict()}
        else:
            table = earlier._attached.subjects if earlier else None
            model = with_own_fits(self.conclusion.of(self.model), people_pass, table)
        if people_pass.from_sums:
            log.warning(
                "For %s with late rows or a fit that has moved, the old files would be read. Some "
                "are gone, so those fits go on from the stored sums.",
                counted(people_pass.from_sums, "subject"),
            )
        groups = dict(grouping.values) if grouping else {}
        people = StoredPeople(people_pass.kept_rows(), people_pass.person_sums, groups, population)
        write_people(self.draft.data, people)
        return model

    def _population(self, stored: StoredPeople) -> tuple[Traits, Population]:
        """Return the stored population, with the coordinates that it is expressed in."""
        parts = stored.population
        with commits.reading(self.draft.state):
            likelihood = likelihood_from(parts["frame"], self.model.spec.by_likelihood())
            likelihood = likelihood.holding(unusual_initial(self.model.parameters))
            return Traits(likelihood), Population(*(parts[name] for name in Population._fields))

    def _why_anew(
        self, earlier: Model, stored: StoredPeople | None, traits: Traits | None
    ) -> str | None:
        """Return why every subject must be fitted again, or None if the stored sums hold."""
        if stored is None or earlier._attached.subjects is None:
            return "the state has no sums of them yet"
        if traits and not stored.person_sums:
            return None
        if traits and not self._population(stored)[0].likelihood.suits(traits.likelihood):
            return "the size of the values has changed"
        few = thinned(self.conclusion.sample.spans, COMPARED_WINDOWS, self.model.spec.lags)
        with np.errstate(all="ignore"):
            before, now = (decode(m.parameters, few).probability for m in (earlier, self.model))
        has_changed = np.abs(now - before).sum(axis=1).mean() / 2 > CHANGED_SHARE
        return "the modes have changed places or meaning" if has_changed else None
