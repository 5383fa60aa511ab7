"""`--pool`: the map gives each person's evidence under the population, and the reduce a better one.

The reduce iterates on the evidence alone, which has a fixed size for each person. The rows are read
again only for as long as that moves the population's mean. No pass knows the groups: where a person
has two maxima, a group's mean would choose between them, and so confirm itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.diagnostics.checks import large_misfits
from sar_spark.likelihood.fitting.subject import can_approximate, quadratic_approximation
from sar_spark.likelihood.pooling.evidence import Evidence, Prior, evidence_of, posterior_mode
from sar_spark.likelihood.pooling.means import Means
from sar_spark.likelihood.pooling.population import Population, fit_population
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.likelihood.stored import approximation_from, flat
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Finding, InfeasibleError, Obstacle, Problem, warning
from sar_spark.passes.people.gathering import PeoplePass, PersonData, PersonResult, PersonSums

MOST_PASSES = 6
# In standard errors of the coefficients. A pass leaves about a third of the move that it made.
SETTLED, ADRIFT = 0.4, 1.0


class PersonEvidence(NamedTuple):
    """What the map finds for one person."""

    windows: int
    evidence: Evidence | None  # None if they tell nothing
    failure: str | None = None
    misfits: Sequence[Finding] = ()


class Pooled(NamedTuple):
    """The result of the passes: each person's evidence, and the population that it gives."""

    seen: dict[str, PersonEvidence]  # everyone, by label
    people: list[str]  # those with evidence, in the order of `means`
    means: Means
    passes: int
    settled: bool


@dataclass(frozen=True)
class EvidenceWork:
    """A `PersonWork` that approximates each person's likelihood near their posterior mode."""

    traits: Traits
    population: Population
    may_be_last: bool  # then each person is checked too
    skips_idle = False

    def map(self, person: PersonData) -> PersonResult:
        sums, spans = person.context.sums, person.spans
        y = spans.values[0, spans.owned_rows()]
        if not sums and (not len(y) or y.min() == y.max()):
            return PersonResult(PersonEvidence(len(y), None))
        try:
            with np.errstate(all="ignore"):
                return self._evidence_of(person)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failure = f"{type(error).__name__}: {error}"
            return PersonResult(PersonEvidence(len(y), None, failure), wants_rows=bool(sums))

    def pack(
        self, labels: pa.StringArray, results: list[PersonEvidence]
    ) -> dict[str, PersonEvidence]:
        return dict(zip(labels.to_pylist(), results, strict=True))

    @cached_property
    def _prior(self) -> Prior:
        _, (mean,), covariance = self.population
        return mean, np.asarray(np.linalg.cholesky(covariance), np.float64)

    def _evidence_of(self, person: PersonData) -> PersonResult:
        traits, (sums, start) = self.traits, person.context
        past = approximation_from(sums.past, traits.likelihood) if sums else None
        last = traits.near(past.point) if past else None
        evidence = evidence_of(
            traits, person.spans, self._prior, last if start is None else start, past
        )
        if not np.isfinite(flat(evidence)).all():
            raise FloatingPointError("the likelihood overflows")
        seen, point = PersonEvidence(int(evidence.windows), evidence), traits.point(evidence.centre)
        if self.may_be_last:
            found = large_misfits(traits.likelihood.estimate(point), person.spans)
            seen = seen._replace(misfits=[*(sums.findings if sums else ()), *found])
        closing = person.closing
        if closing is None or not (past or can_approximate(traits.likelihood, closing.windows)):
            return PersonResult(seen)
        if person.has_provisional:
            point = traits.point(posterior_mode(traits, closing, self._prior, last, past))
        is_outgrown = bool(past and past.is_stale(point, seen.windows, not evidence.converged))
        if is_outgrown:
            seen = seen._replace(misfits=[*seen.misfits, warning(Problem.FROM_SUMS)])
        doubts = sums.findings if sums else list(seen.misfits)
        closed = quadratic_approximation(traits.likelihood.with_earlier(past), closing, point)
        return PersonResult(seen, PersonSums(flat(closed), np.zeros(0), doubts, {}), is_outgrown)


def pool_passes(people_pass: PeoplePass, traits: Traits, start: Population, warm: bool) -> Pooled:
    """Alternates the map and the reduce until the population's mean settles.

    A `warm` start is the population of nearly the same data, so one pass may do.
    """
    population, hints = start, dict[str, Floats]()
    coefficients = traits.likelihood.blocks.places.coefficients
    for passes in range(1, MOST_PASSES + 1):
        work = EvidenceWork(traits, population, warm or passes > 1)
        parts = people_pass.run(f"Pooling, pass {passes}", work, hints)
        seen = dict(sorted(item for part in parts for item in part.items()))
        told = [one.evidence for one in seen.values()]
        if len(people := list(compress(seen, told))) < 2:
            raise InfeasibleError(Obstacle.TOO_FEW_PEOPLE, len(people))
        evidence = Evidence(*map(np.array, zip(*filter(None, told), strict=True)))
        design = np.ones((len(people), 1))
        posterior = fit_population(traits, evidence, design, population)
        moves = np.abs(posterior.population.effects - population.effects)[0]
        moves /= np.sqrt(posterior.uncertainty.diagonal())
        moved, population = moves[coefficients].max(initial=0.0), posterior.population
        if (warm or passes > 1) and max(moved, np.median(moves)) < SETTLED:
            break
        hints = dict(zip(people, posterior.traits, strict=True))
    return Pooled(seen, people, Means(posterior, evidence, design), passes, moved < ADRIFT)
