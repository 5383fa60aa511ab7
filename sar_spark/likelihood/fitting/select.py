"""Chooses the number of modes and the orders by held-out likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.likelihood import Settings, likelihood_of
from sar_spark.likelihood.regression import pieces, regression_of, thinned
from sar_spark.likelihood.searching.optimiser import Optimiser
from sar_spark.likelihood.searching.starts import from_estimate, own_starts, resized
from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.diagnostics import Candidate
from sar_spark.model.findings import Obstacle
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans
from sar_spark.report.advice import refusal

_WINDOWS = 2**16
_RACE_WINDOWS = 2**12
_FEWEST_WINDOWS = 40
_LONGEST_PIECE = 256
_CONTEXT = 16
# A larger structure must win by so many standard errors, and by this much log-likelihood besides:
# structures that differ by one needless lag have tiny gaps, and tiny standard errors too.
_STANDARD_ERRORS = 2.0
_MARGIN = 2.0


class _Trial(NamedTuple):
    estimates: list[Estimate]  # one fitted on each half
    held_out: Floats  # (pieces,) the log density of each piece, under the other half's fit
    parameters: int


def select_structure(
    sample: Spans, bounds: Structure, settings: Settings
) -> tuple[Structure, list[Candidate]]:
    """The smallest structure within the bounds that no other clearly beats, and those tried."""
    if sample.windows < _FEWEST_WINDOWS:
        raise refusal(Obstacle.TOO_LITTLE_TO_SELECT, _FEWEST_WINDOWS, sample.windows)
    contest = _Contest(thinned(sample, _WINDOWS, bounds.lags), bounds, settings)
    fewest = bounds.modes if sample.known is not None else 1
    for modes in range(fewest, bounds.modes + 1):
        contest.enter(replace(bounds, modes=modes))
    while fresh := [
        s for s in _neighbours(contest.choice(), bounds, fewest) if s not in contest.trials
    ]:
        for structure in fresh:
            contest.enter(structure)
    return contest.choice(), contest.table()


class _Contest:
    """Two-fold cross-validation over alternate pieces of the sample."""

    def __init__(self, sample: Spans, bounds: Structure, settings: Settings) -> None:
        self.bounds, self.settings = bounds, settings
        # Short pieces, each with a little context, let both halves see every subject.
        length = int(np.clip(sample.windows // _FEWEST_WINDOWS, 1, _LONGEST_PIECE))
        cut = pieces(sample, length, bounds.lags, _CONTEXT)
        self.halves = cut.select(slice(0, None, 2)), cut.select(slice(1, None, 2))
        self.sizes = np.concatenate([half.sizes for half in self.halves[::-1]])
        self.sample = sample
        self.trials: dict[Structure, _Trial] = {}

    def enter(self, structure: Structure) -> None:
        """Fit a structure on each half and score it on the other."""
        # A later start makes every structure condition on the same rows.
        whole, *halves = (
            spans._replace(start=spans.start + self.bounds.lags - structure.lags)
            for spans in (self.sample, *self.halves)
        )
        likelihood, _ = likelihood_of(whole, structure, self.settings)
        few = thinned(halves[0], _RACE_WINDOWS, structure.lags)
        windows = likelihood.standard_regression(regression_of(few, structure))
        relative = self._best_with(structure.modes)
        if relative is None:
            points = own_starts(likelihood, windows, 8 * (structure.modes - 1))
        else:
            points = from_estimate(likelihood, windows, resized(relative, structure))[None]
            points = np.vstack([points, own_starts(likelihood, windows, 3)])
        points = Optimiser(likelihood, few).race(points, rounds=3)[0][:1]
        estimates, held_out = [], []
        for fitted, other in (halves, halves[::-1]):
            point = Optimiser(likelihood, fitted).race(points, rounds=3)[0]
            trace = likelihood.filter(other).trace(
                likelihood.tables(point)[0][0], other, smooth=False
            )
            sizes = other.sizes
            density = trace[:, layout.LOG_DENSITY] - np.log(likelihood.units.scale[0])
            held_out.append(np.add.reduceat(density, np.cumsum(sizes) - sizes))
            estimates.append(likelihood.estimate(point[0]))
        self.trials[structure] = _Trial(
            estimates, np.concatenate(held_out), likelihood.free_parameters
        )

    def choice(self) -> Structure:
        gaps, margin = {s: self._gap(s) for s in self.trials}, _MARGIN / self.sizes.sum()
        close = [s for s, (gap, error) in gaps.items() if gap <= _STANDARD_ERRORS * error + margin]
        return min(close, key=lambda s: (self.trials[s].parameters, gaps[s][0]))

    def table(self) -> list[Candidate]:
        chosen = self.choice()
        return [
            Candidate(s.modes, s.na, s.nc, self._log_score(s), self._gap(s)[1], s == chosen)
            for s in sorted(self.trials, key=lambda s: (s.modes, s.na, s.nc))
        ]

    def _log_score(self, structure: Structure) -> float:
        return float(self.trials[structure].held_out.sum() / self.sizes.sum())

    def _gap(self, structure: Structure) -> tuple[float, float]:
        """By how much the log score trails the best, and the paired standard error of that."""
        best = max(self.trials, key=self._log_score)
        gaps = self.trials[best].held_out - self.trials[structure].held_out
        mean = gaps.sum() / self.sizes.sum()
        return float(mean), float(np.linalg.norm(gaps - mean * self.sizes) / self.sizes.sum())

    def _best_with(self, modes: int) -> Estimate | None:
        alike = [s for s in self.trials if s.modes == modes]
        return self.trials[max(alike, key=self._log_score)].estimates[0] if alike else None


def _neighbours(structure: Structure, bounds: Structure, fewest_modes: int) -> Iterator[Structure]:
    """Structures one step away, and the one with the lowest orders."""
    lowest = replace(structure, na=min(1, bounds.na), nc=min(1, bounds.nc))
    found = {lowest: None}
    for name, least in ("na", lowest.na), ("nc", lowest.nc), ("modes", fewest_modes):
        for value in getattr(structure, name) - 1, getattr(structure, name) + 1:
            if least <= value <= getattr(bounds, name):
                found[replace(structure, **{name: value})] = None
    yield from found
