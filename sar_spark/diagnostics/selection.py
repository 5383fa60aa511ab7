"""Chooses a structure: what the data plainly shows, then one linear mode's terms, and modes last.

Modes win if they are real, and their effects are no further from the direct ones than one mode's.
The fit to all the data has the last word, so there are several finalists.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.agreement import missed_effects
from sar_spark.diagnostics.horizons import FAR, lead_of, squared_errors
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.diagnostics.refits import Change, Comparison, Refit
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.routes import BUDGET, FOR_REST, Routes
from sar_spark.diagnostics.search import Search, Step, personal_gain
from sar_spark.diagnostics.validation import with_levels
from sar_spark.model.diagnostics import Candidate
from sar_spark.model.findings import Problem
from sar_spark.model.parameters import Estimate
from sar_spark.model.response import poles
from sar_spark.model.spec import Spec

_ASTRAY = 0.15  # the log of the ratio of RMSEs by which a fit may trail its refit
_PERSONAL = 0.01  # promised log score, from which people differ enough to be pooled
_NEEDLESS_MODES = {
    Problem.ALIKE_MODES,
    Problem.EMPTY_MODE,
    Problem.NO_SWITCHING,
    Problem.SPARE_MODE,
}

Bearing = Callable[[Estimate, int], bool]  # of a fit, and its windows


class Finalist(NamedTuple):
    """A structure to fit, and the steps that led to it."""

    spec: Spec
    steps: list[Step]
    bears: Bearing | None = None  # whether its fit may stand; None if any may


@dataclass(frozen=True, eq=False)
class Selection(Routes):
    """One choice of a structure on a validation sample."""

    def finalists(self) -> Iterator[Finalist]:
        """Yield the best structure, and then those to fall back on. The last bears any fit."""
        search = self.with_modes
        if search and not (search.findings and self._is_beaten_by_one_mode(search)):
            steps = search.simplify().steps
            yield self._finalist(steps, partial(self._bears, search.refit, bool(search.findings)))
            if second := self._second_best(steps):
                yield self._finalist(second, partial(self._bears, second[-1].refit, True))
            if self.with_one_mode is None:
                yield self._finalist(steps)
        if self.with_one_mode:
            yield self._finalist(self.with_one_mode.steps)
        plainest = self.ladders[0][0]  # for windows that are too few for a refit
        plainest = single if self.allows(single := plainest.with_modes(1)) else plainest
        yield Finalist(replace(plainest, probes=()), [])

    def onward_from(self, finalist: Finalist) -> Finalist:
        """Return what the checks' remedies make of a structure."""
        steps = finalist.steps
        if not steps and (refit := self.refitter.fit(finalist.spec, None)):
            steps = [Step("start", refit)]
        if not steps:
            return finalist
        search = Search(self.refitter, [*steps], self.horizons, None, BUDGET, self.on_step)
        if len(search.advance().simplify().steps) == len(steps):
            return finalist
        return self._finalist(
            search.steps, finalist.bears and partial(self._bears, search.refit, True)
        )

    def outdoes(self, finalist: Finalist, present: Spec) -> bool:
        """Whether a structure is worth a change from the one in use."""
        if not finalist.steps or finalist.spec == present:
            return False
        refit = finalist.steps[-1].refit
        stand_in = with_levels(present) if present.pooled and refit.spec.probes else present
        if finalist.spec.pooled > present.pooled or not (old := self.refitter.fit(stand_in, None)):
            return True
        found, lead = (
            Comparison(Change(refit.spec), refit, old),
            refit.lead_over(old, self.horizons),
        )
        is_simpler = found.added < 0 and found.does_as_well
        return not lead.is_worse and (found.is_sharper or lead.is_better or is_simpler)

    def table(self, finalist: Finalist) -> list[Candidate]:
        """Return the best refit of each of the orders that were tried, with the finalist's own."""
        refits = [refit for refit in self.refitter.refits() if self.freedom.allows(refit.spec)]
        refits.sort(key=lambda refit: np.nan_to_num(refit.fitted.log_score, nan=-np.inf))
        chosen = [step.refit for step in finalist.steps[-1:]]
        rows = {(r.spec.modes, r.spec.na, r.spec.nc): r for r in [*refits, *chosen]}
        scores = {key: np.fmax(refit.held_out.log_score, -np.inf) for key, refit in rows.items()}
        best = rows[max(scores, key=scores.__getitem__)] if rows else None
        return [
            Candidate(*key, float(scores[key]), gain.stderr, refit in chosen)
            for key, refit in sorted(rows.items())
            if best and (gain := Comparison(Change(refit.spec), refit, best).held_out)
        ]

    def _finalist(self, steps: list[Step], bears: Bearing | None = None) -> Finalist:
        return Finalist(self._settled(steps[-1].refit), steps, bears)

    def _bears(self, refit: Refit, is_doubted: bool, fitted: Estimate, windows: int) -> bool:
        """Whether the fit to all the data, which may be another maximum, bears the refit out."""
        spec, problems = fitted.spec, {found.problem for found in findings_of(fitted, windows)}
        if "modes" not in self.freedom.held and problems & _NEEDLESS_MODES:
            return False
        if not is_doubted:
            return True
        lags = fitted.coefficients[:, spec.design.own_lags]
        # Someone's own model would stay in an unstable mode for too long. Counts have a ceiling.
        may_grow = spec.pooled and spec.na and not spec.family.has_zeros
        if may_grow and max(np.abs(poles(a)).max() for a in lags) > 1:
            return False
        whole = Residuals(fitted, self.sample.spans_for(spec))
        errors = squared_errors(self.sample, [whole], self.horizons)
        # The fit has no level for each subject yet, so it may be only as good as any such model.
        plain = self.linear(replace(self.ladders[0][-1], probes=())) if refit.spec.probes else None
        leads = (lead_of(self.sample, errors, r.ahead(self.horizons)) for r in (refit, plain) if r)
        return any(lead.sure > -_ASTRAY for lead in leads)

    def _second_best(self, steps: list[Step]) -> list[Step] | None:
        """Return the path to a smaller model or, for a machine, that without its last step."""
        refit, spec = steps[-1].refit, steps[-1].refit.spec
        if self.horizons == FAR:
            return steps[:-1]
        if spec.modes > 2:
            smaller = spec.with_modes(spec.modes - 1)
        elif spec.family.has_zeros and spec.na:  # its lags may have taken the place of rest
            smaller = replace(spec, na=0)
        else:
            return None
        found = self.refitter.compare(Change(smaller), refit)
        if found is None or found.refit.lead_over(self.yardstick or refit).sure < -FOR_REST:
            return None
        return [*steps, Step("simpler", found.refit, found.held_out)]

    def _is_beaten_by_one_mode(self, search: Search) -> bool:
        """Whether its modes only mimic something else, or miss the direct effects by more."""
        if Problem.REAL_MODES in search.findings:
            return self.with_one_mode is not None
        if not (missed := missed_effects(search.refit, self.wide)) or not self.with_one_mode:
            return False
        return missed_effects(self.with_one_mode.refit, self.wide) < missed

    def _settled(self, refit: Refit) -> Spec:
        """Return the spec that a refit stands for, pooled if people differ in more than a level."""
        spec = replace(refit.spec, probes=())
        pooled = replace(spec, pooled=True)
        return pooled if self.freedom.allows(pooled) and personal_gain(refit) >= _PERSONAL else spec
