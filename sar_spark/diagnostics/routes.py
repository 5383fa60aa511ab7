"""The two routes of a selection, with modes and with one, and the yardstick that both must meet.

That is least squares on the best linear terms, by its forecasts several steps ahead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from sar_spark.diagnostics import of_mean, of_modes
from sar_spark.diagnostics.counts import hides_rest, laws_of, with_shared_lags
from sar_spark.diagnostics.freedom import Freedom
from sar_spark.diagnostics.horizons import FAR, NEAR
from sar_spark.diagnostics.linear import LinearTerms
from sar_spark.diagnostics.refits import Change, Comparison, Refit, Refitter, work_of
from sar_spark.diagnostics.search import AHEAD, Listener, Search, Step, personal_gain
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.design import OUTPUT
from sar_spark.model.families import GAUSSIAN
from sar_spark.model.memory import Memory
from sar_spark.model.spec import Noise, Spec
from sar_spark.model.switching import ByState, Markov
from sar_spark.model.transforms import untransform

BUDGET = 200.0  # of work, in fits of the smallest switching model to a full validation sample
FOR_REST = 0.04  # the log of the ratio of RMSEs by which rest and activity may trail
# No model is tried that has more modes, or is dearer to fit: outright, and beside the one given.
_MOST_MODES, _MORE_MODES = 4, 1
_MOST_WORK, _MORE_WORK = 40.0, 4.0
_ALL_BUT_EXACT = 0.1  # of the standard deviation of y, at the last of the near horizons
_HOPELESS, _TIE = 2.0, 0.005  # of log score
_BENT = 0.02  # promised log score, from which modes are first tried with drivers or as regions


@dataclass(frozen=True, eq=False)
class Routes:
    """Each route is a search, which is run when it is first asked for."""

    sample: ValidationSample
    wide: ValidationSample  # more of the same rows, for what needs no refit
    freedom: Freedom
    on_step: Listener = lambda *_: None

    @cached_property
    def refitter(self) -> Refitter:
        if self.freedom.given.common or "common" in self.freedom.held:
            return Refitter(self.sample, self.allows)
        return Refitter(self.sample, self.allows, with_shared_lags)

    def allows(self, spec: Spec) -> bool:
        given = self.freedom.given
        is_small = spec.modes <= max(_MOST_MODES, given.modes + _MORE_MODES)
        is_cheap = work_of(spec) <= max(_MOST_WORK, _MORE_WORK * work_of(given))
        is_open = (
            spec.cycles == given.cycles or spec.modes == 1 or not hides_rest(spec, self.sample)
        )
        return is_small and is_cheap and is_open and self.freedom.allows(spec)

    @cached_property
    def ladders(self) -> list[list[Spec]]:
        """For each scale of y, its terms from the fewest to the most."""
        laws = laws_of(self.sample, self.freedom)
        return [LinearTerms(self.wide, replace(self.freedom, given=law)).ladder() for law in laws]

    @cached_property
    def yardstick(self) -> Refit | None:
        return self.linear(self.ladders[0][-1])

    def linear(self, terms: Spec) -> Refit | None:
        """Return least squares on these terms."""
        exact = replace(terms, family=GAUSSIAN, noise=Noise(variance=0.0), form="intercept")
        return self.refitter.fit(exact.with_switching(Markov()).with_modes(1), None)

    @cached_property
    def horizons(self) -> tuple[int, ...]:
        """A machine's errors show only in a long free run."""
        if self.yardstick is None:
            return NEAR
        last = self.yardstick.ahead(NEAR)[:, -1]
        last, y = last[~np.isnan(last)], self.sample.spans.values[OUTPUT, self.sample.origins]
        least = _ALL_BUT_EXACT * untransform(y, self.sample.transform).std()
        return FAR if len(last) and last.mean() < least**2 else NEAR

    def _is_behind(self, refit: Refit) -> bool:
        return bool(self.yardstick and refit.lead_over(self.yardstick, self.horizons).is_worse)

    def _search(self, refit: Refit) -> Search:
        self.on_step(None, first := Step("start", refit))
        yardstick = None if self._is_behind(refit) else self.yardstick
        return Search(self.refitter, [first], self.horizons, yardstick, BUDGET, self.on_step)

    def _best(self, refits: list[Refit]) -> Refit:
        """Return the first that ties with the best. They come from the plainest on."""

        def merit(refit: Refit) -> float:
            if self.horizons == FAR:
                return refit.lead_over(refits[0], FAR).size
            return refit.held_out.log_score + AHEAD * refit.lead_over(refits[0]).sure

        top = max(map(merit, refits))
        return next((refit for refit in refits if merit(refit) > top - _TIE), refits[0])

    def _rungs(self) -> Iterator[list[Spec]]:
        """Yield the terms of each scale together, from the fewest to the most."""
        for rung in range(max(map(len, self.ladders))):
            specs = [ladder[rung] for ladder in self.ladders if rung < len(ladder)]
            # To one mode, noise and switching can pass for a delay.
            undelayed = [spec.with_delays(self.freedom.given.first_lags) for spec in specs]
            yield list(dict.fromkeys(undelayed * (not rung) + specs))

    @cached_property
    def with_modes(self) -> Search | None:
        """Give modes to the fewest terms with which they keep up with the yardstick, and go on."""
        tried: list[Refit] = []
        if self.ladders[0][0].family.has_zeros and (search := self._with_rest_and_activity()):
            return search
        for specs in self._rungs():
            refits = self._switched(specs)
            if kept := [refit for refit in refits if not self._is_behind(refit)]:
                return self._search(self._best(kept)).advance()
            tried += refits
        if not tried or self.allows(self.ladders[0][0].with_modes(1)):
            return None
        return self._search(self._best(tried)).advance()

    def _with_rest_and_activity(self) -> Search | None:
        """Give counts modes before more lags, through which any mode could hold y at 0.

        These modes are what their reader is after, so they may trail the yardstick by more.
        """
        specs = []
        for first in next(self._rungs()):
            last = next(own[-1] for own in self.ladders if own[0].transform == first.transform)
            cycles = first.cycles if hides_rest(last, self.sample) else last.cycles
            specs.append(first.with_cycles(cycles))
        if not (refits := self._switched(specs, with_regions=False)):
            return None
        search = self._search(self._best(refits)).advance()
        lead = search.refit.lead_over(self.yardstick or search.refit)
        return search if lead.sure > -FOR_REST else None

    def _switched(self, specs: list[Spec], with_regions: bool = True) -> list[Refit]:
        """Return the fits of these terms with modes that gain over all those with one."""
        singles = {spec: self._refit(spec.with_modes(1)) for spec in specs}
        if self.horizons == FAR and self.yardstick:  # no modes make up for a machine's lag
            least = self.yardstick.fitted.log_score - _HOPELESS
            singles = {
                s: one for s, one in singles.items() if not one or one.fitted.log_score > least
            }
        refits = [
            refit
            for spec, single in singles.items()
            for refit in self._kinds_of_modes(spec, single, with_regions and self._is_bent)
        ]

        def gains(refit: Refit, single: Refit) -> bool:
            found = Comparison(Change(refit.spec), refit, single)
            return found.pays if self.horizons == FAR else found.is_sharper

        return [r for r in refits if all(gains(r, one) for one in singles.values() if one)]

    def _kinds_of_modes(self, spec: Spec, single: Refit | None, is_bent: bool) -> Iterator[Refit]:
        spec = spec if "modes" in self.freedom.held else replace(spec, modes=2)
        if spec.modes == 1 or not (plain := self._refit(spec, single)):
            return
        yield plain
        if not spec.has_hidden_modes or not plain.residuals.can_be_tested:
            return
        changed = []
        if (found := of_modes.switching(plain.residuals)) and found.gain >= _BENT:
            changed.append((spec.with_drivers(found.details), plain))
        # What is a slow response to one mode may be an input that starts the other.
        rich = self.ladders[0][-1]
        slow = rich.memories or [Memory(name, 2 * rich.nc) for name in rich.inputs if rich.nc > 3]
        if slow and not (spec.memories or spec.is_driven) and spec.na <= 1:
            columns = [spec.names.index(memory.column, 1) for memory in slow]
            starting = spec.with_memories(slow).with_drivers(
                (c, spec.first_lags[c - 1]) for c in columns
            )
            changed.append((starting, plain))
        # And what is a cycle to one mode may be the clock of the modes.
        if rich.cycles and not spec.is_driven and spec.na <= 1 and self._is_behind(plain):
            timed = spec.with_cycles(spec.cycles or ((name, 1) for name, _ in rich.cycles))
            changed.append((timed.with_drivers((wave, 0) for wave in timed.waves), plain))
        if is_bent and not spec.is_driven:
            regions = replace(spec, intercept=True, switching=ByState())
            changed += [(replace(regions, modes=n), single or plain) for n in {spec.modes, 3}]
        yield from filter(None, starmap(self._refit, changed))

    def _refit(self, spec: Spec, parent: Refit | None = None) -> Refit | None:
        spec = self.refitter.adapt(spec)
        return self.refitter.fit(spec, parent) if spec.is_feasible and self.allows(spec) else None

    @cached_property
    def _is_bent(self) -> bool:
        residuals = self.yardstick and self.yardstick.residuals
        found = residuals and residuals.can_be_tested and of_mean.curve(residuals)
        return bool(found and (found.gain >= _BENT or self.horizons == FAR))

    @cached_property
    def with_one_mode(self) -> Search | None:
        """Take the fewest terms that do as well as the yardstick, and go on."""
        best = None
        for specs in self._rungs():
            singles = filter(self.freedom.allows, (spec.with_modes(1) for spec in specs))
            refits = list(filter(None, (self.refitter.fit(spec, None) for spec in singles)))
            kept = list(filter(self._keeps_up, refits))
            best = self._best(kept or refits) if refits else best
            if kept:
                break
        if best is None:
            return None
        search = self._search(best).advance(with_modes=False)
        # Where tests still reject, the terms stay as many more windows have chosen them.
        return search if search.findings and search.refit.spec.modes == 1 else search.simplify()

    def _keeps_up(self, refit: Refit) -> bool:
        if self.yardstick is None:
            return True
        gain = Comparison(Change(refit.spec), refit, self.yardstick).held_out
        if self.freedom.allows(replace(refit.spec, pooled=True)):  # lags can pass for people too
            mimicked = personal_gain(refit) - personal_gain(self.yardstick)
            gain = gain._replace(log_score=gain.log_score + max(mimicked, 0.0))
        return gain.is_within(1.0) and not self._is_behind(refit)
