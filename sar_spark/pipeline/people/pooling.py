"""Runs `--pool`: from the model of all subjects to a population, its people and its groups."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from sar_spark.engine.progress import log
from sar_spark.likelihood.initial_state import unusual_initial
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.optimising.starts import starting_points
from sar_spark.likelihood.pooling.cohort import Cohort, Person
from sar_spark.likelihood.pooling.means import Means
from sar_spark.likelihood.pooling.population import Population, fit_population
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.model.clusters import FEWEST_CLUSTERS
from sar_spark.model.findings import Finding, Problem, unreliable, warning
from sar_spark.model.spans import Spans
from sar_spark.outputs.labels import free_name, with_subjects
from sar_spark.outputs.model import Model
from sar_spark.passes.people.gathering import PeoplePass
from sar_spark.passes.people.pooling import Pooled, pool_passes
from sar_spark.pipeline.concluding import Conclusion
from sar_spark.pipeline.people.grouping import Grouping
from sar_spark.pipeline.people.per_subject import by_likelihood, with_subjects_table
from sar_spark.report.verdict import verdict_of
from sar_spark.results.population import GroupTerms, compared, population_of
from sar_spark.results.subjects import SubjectFit, SubjectTable

FEWEST_IN_GROUP = 5


def starting_point(model: Model, sample: Spans) -> tuple[Traits, Population]:
    """Return the coordinates of a person's parameters, and the population to start from.

    It lies around the model of all subjects, so that everyone keeps that model's modes.
    """
    common = by_likelihood(model)
    likelihood, windows = likelihood_of(sample, common.spec)
    # A person has too few starts for the first mode to be a trait.
    likelihood = replace(likelihood, fits_initial=False).holding(unusual_initial(common))
    traits = Traits(likelihood)
    (start,) = starting_points(likelihood, likelihood.standard_regression(windows), [common])
    origin = traits.near(start)
    return traits, Population.around(traits, origin)


@dataclass(frozen=True)
class Pooling:
    """The fit of a population and of each person in it, from a start."""

    model: Model
    people_pass: PeoplePass
    traits: Traits
    start: Population
    grouping: Grouping | None
    warm: bool = False  # the start is last night's population

    @cached_property
    def pooled(self) -> Pooled:
        log.info("Fitting each subject, and the population.")
        return pool_passes(self.people_pass, self.traits, self.start, self.warm)

    def result(self, conclusion: Conclusion) -> Model:
        """Return the model with its population, any comparison, its verdict and its subjects."""
        model, pooled, layout = self.model, self.pooled, self.people_pass.dataset.source.layout
        means, terms = self._by_group(self.grouping) if self.grouping else (pooled.means, None)
        cohort = Cohort(self.traits, means)
        model = replace(model, population=population_of(model, cohort))
        if terms:
            comparison, groups = compared(model, cohort, terms)
            model = replace(model, comparison=comparison, groups=groups)
        observed = dict(zip(pooled.people, cohort.people(), strict=True))
        own = {label: estimate for label, (estimate, _) in observed.items()}
        model = conclusion.of(model, own, list(self._findings(cohort, terms)))
        fits = self._fits(cohort, terms, observed, model.verdict.status)
        people = [person for person in pooled.seen for _ in model.modes]
        columns = SubjectTable(model.spec, model.timing.period).columns(fits)
        if self.grouping and self.grouping.column not in layout.subject:
            values = pa.array(list(map(self.grouping.shown, people)))
            columns = {free_name(self.grouping.column, "group", columns): values, **columns}
        batch = with_subjects(pa.array(people, pa.string()), layout, columns)
        return with_subjects_table(model, pa.Table.from_batches([batch]))

    def _by_group(self, grouping: Grouping) -> tuple[Means, GroupTerms]:
        """Fit the population again from the same evidence, with a mean for each group."""
        (design, terms), means = grouping.design(self.pooled.people), self.pooled.means
        start = means.posterior.population.with_terms(len(design.T))
        posterior = fit_population(self.traits, means.evidence, design, start)
        return Means(posterior, means.evidence, design), terms

    def _findings(self, cohort: Cohort, terms: GroupTerms | None) -> Iterator[Finding]:
        pooled = self.pooled
        if len(pooled.people) < FEWEST_CLUSTERS:
            yield warning(Problem.FEW_PEOPLE, len(pooled.people))
        sizes = [level.subjects for level in terms.levels] or [terms.subjects] if terms else []
        if (smallest := min(sizes, default=FEWEST_IN_GROUP)) < FEWEST_IN_GROUP:
            yield warning(Problem.SMALL_GROUP, smallest)
        if cohort.has_kinds_of_people:
            yield warning(Problem.KINDS_OF_PEOPLE)
        if not pooled.settled:
            yield warning(Problem.UNSETTLED, pooled.passes)

    def _fits(
        self, cohort: Cohort, terms: GroupTerms | None, observed: dict[str, Person], status: str
    ) -> Iterator[SubjectFit]:
        """Yield each subject's fit. One whose data say nothing gets its group's mean."""
        shared = [unreliable(Problem.DOUBTED_COHORT)] * (status == "unreliable")
        unobserved = dict[bytes, Person]()
        for label, (windows, evidence, failure, misfits) in self.pooled.seen.items():
            if failure:
                yield SubjectFit("failed", windows, failure)
                continue
            if evidence:
                estimate, shrinkage = observed[label]
            else:
                row = cohort.everyone
                if self.grouping and terms:
                    row = terms.of(self.grouping.shown(label), row)
                if row.tobytes() not in unobserved:
                    unobserved[row.tobytes()] = cohort.stranger(row)
                estimate, shrinkage = unobserved[row.tobytes()]
            findings = [*shared, *estimate.findings, *misfits]
            verdict = verdict_of(findings, estimate.spec, self.model.settings)
            yield SubjectFit("ok", windows, None, estimate, verdict, shrinkage)
