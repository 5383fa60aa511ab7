"""The full-data correction: from the maximum of a sample's likelihood to that of all the data.

A pass gives the gradient over all the data, and the sample gives the curvature. One pass is enough
if parts of the sample agree on where the step ends; otherwise BFGS goes on, a pass for each step.

A scheduled run does the same with only the new rows at hand. The old rows left their gradient at
the last maximum. The new ones add theirs at that point, and the sample, which is of old and new
alike, tells how the sum changes on the way to the next maximum.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.likelihood.fitting.checks import only_gain_findings
from sar_spark.likelihood.fitting.estimate import SwitchCounts, count_switches, estimate_at
from sar_spark.likelihood.likelihood import Likelihood, likelihood_of
from sar_spark.likelihood.optimising.bfgs import Iteration, advance, ascend, begin
from sar_spark.likelihood.optimising.optimiser import (
    Optimiser,
    Optimum,
    positive_definite,
    stretch_for,
)
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

OverAll = Callable[[Callable[[Spans], Any]], Any]

_MAX_PASSES = 12
_PARTS = 8  # of the sample, which must agree on a step
_MISS = 0.5  # standard errors, per parameter, by which a single step may be expected to miss
_UNSEEN = 1e-3  # exposure, in standard units, below which the sample has no curvature to scale
_SLIGHT = 5.0  # a loss of log-likelihood
_ONLY = np.zeros(1, dtype=np.int64)
_FAR_BEHIND = 0.02  # log score, by which the old maximum may trail that of the sample
_UPDATE_STEPS = 40


@dataclass
class PassSums:
    """What one pass over some data adds up at a point."""

    sums: Sums
    counted: SwitchCounts

    def merge(self, other: PassSums) -> None:
        self.sums.merge(other.sums)
        self.counted.merge(other.counted)


def correct_to_full_data(
    optimiser: Optimiser, optimum: Optimum, over_all: OverAll
) -> tuple[Optimum, SwitchCounts, int]:
    """Return the maximum over all the data, what was counted there, and the number of passes.

    `optimum` is the maximum of the optimiser's sample.
    """

    def pass_at(point: Floats) -> PassSums:
        stretch = stretch_for(optimiser.windows)
        found = over_all(partial(one_pass, optimiser.likelihood, point.copy(), stretch))
        return replace(found, sums=optimiser.likelihood.penalised(found.sums, point[None]))

    optimum = _reset_unexcited(optimiser, optimum)
    first = pass_at(optimum.point)
    ratio = first.counted.windows / optimiser.windows
    information, is_representative = full_information(
        optimiser.likelihood, optimum, first.sums, ratio
    )
    whole = optimum._replace(sums=first.sums, information=information)
    if is_representative and (reached := _one_step(optimiser, optimum, whole, ratio)) is not None:
        return reached, first.counted, 1

    # A last step this small is not worth a pass: it is taken on trust, with its promised gain.
    tolerance = max(0.5, 1e-6 * first.counted.windows)
    iteration, best, latest = _begin(whole), first.sums, first.sums
    for passes in range(1, _MAX_PASSES + 1):
        advance(iteration, whole.coordinates, _ONLY, latest.log_density, latest.gradient, 0.0)
        if iteration.value[0] == latest.log_density[0]:
            best = latest
        converged = bool(iteration.gain[0] <= tolerance)
        if converged or passes == _MAX_PASSES:
            break
        latest = pass_at(iteration.trial[0]).sums
    point = iteration.point[0]
    if converged and best is latest:
        point, step = iteration.trial[0], iteration.step[0]
        best.log_density += step @ (iteration.gradient[0] - 0.5 * iteration.curvature[0] @ step)
    return whole._replace(point=point, sums=best, converged=converged), first.counted, passes


def one_pass(likelihood: Likelihood, point: Floats, stretch: int, spans: Spans) -> PassSums:
    """Return one task's part of a pass."""
    return PassSums(
        likelihood.sums_over(point, stretch, spans),
        count_switches(spans, likelihood.spec.modes),
    )


def _reset_unexcited(optimiser: Optimiser, optimum: Optimum) -> Optimum:
    """Reset each coefficient that the sample never exercises to that of the best informed mode.

    A few events of a rare input can send one mode's coefficient so far off that the mode is never
    thought active at such an event again, and then no amount of data would bring it back.
    """
    exposure, blocks = optimum.sums.exposure[0], optimiser.likelihood.blocks
    strays = (exposure <= _UNSEEN) & (exposure.max(axis=0) > _UNSEEN)
    if not strays.any():
        return optimum
    point, parameters = optimum.point.copy(), blocks.parameters(optimum.point)
    informed = parameters.coefficients[exposure.argmax(axis=0), np.arange(exposure.shape[1])]
    parameters.equations = np.where(strays, informed, parameters.coefficients)[:, None]
    point[blocks.places.coefficients] = blocks.point(parameters)[blocks.places.coefficients]
    reset = optimiser.converge(point, tolerance=np.inf)
    return reset if reset.sums.log_density[0] > optimum.sums.log_density[0] - _SLIGHT else optimum


def _begin(optimum: Optimum) -> Iteration:
    sums, curvature = optimum.sums, positive_definite(optimum.information)[None]
    return begin(optimum.point[None], sums.log_density, sums.gradient, curvature)


def full_information(
    likelihood: Likelihood, sample: Optimum, sums: Sums, ratio: float
) -> tuple[Floats, bool]:
    """Return the information in all the data, and whether the sample is representative of it.

    Each parameter is scaled by its own exposure: a sample that has too few weekends, or too few of
    a rare input, would otherwise misjudge both the step and the standard errors.
    """
    blocks, places = likelihood.blocks, likelihood.blocks.places

    def of_free(values: Floats) -> Floats:
        return values.ravel() if blocks.sharing is None else values.ravel() @ blocks.sharing**2

    def exposures(sums: Sums) -> Floats:
        counts = sums.counts[0]
        exposure = np.full(blocks.size, counts.sum())
        exposure[places.coefficients] = of_free(sums.exposure)
        for place in places.process, places.zero_weights, places.weights, places.odds:
            each, rest = divmod(place.stop - place.start, blocks.modes)
            if not (rest or (place == places.weights and likelihood.spec.by_state)):
                exposure[place] = counts.repeat(each)
        return np.maximum(exposure, 0.0)

    few, many = exposures(sample.sums), exposures(sums)
    seen = few > _UNSEEN
    growth = np.where(seen, many / np.maximum(few, _UNSEEN), ratio)
    information = sample.information * np.sqrt(np.outer(growth, growth))
    variances = of_free(likelihood.variances(sample.point).repeat(blocks.width))
    unseen = np.flatnonzero(~seen[places.coefficients])
    information[unseen, unseen] += many[unseen] / variances[unseen]
    fair = np.where(seen, (growth > ratio / 2) & (growth < 2 * ratio), many <= _UNSEEN * ratio)
    return information, bool(fair.all())


def _one_step(
    optimiser: Optimiser, sample: Optimum, whole: Optimum, ratio: float
) -> Optimum | None:
    """Return `corrected_maximum`, or None if that cannot stand in for another pass."""
    iteration = _begin(whole)
    advance(iteration, sample.coordinates, _ONLY, whole.sums.log_density, whole.sums.gradient, 0.0)
    if not _expected_miss(optimiser, whole, iteration, ratio) <= _MISS:
        return None
    top = corrected_maximum(optimiser, sample, whole, ratio, steps=6)
    return top if top.converged else None


def corrected_maximum(
    optimiser: Optimiser, sample: Optimum, whole: Optimum, ratio: float, steps: int
) -> Optimum:
    """Maximise the sample's likelihood, corrected to the slope and curvature of all the data.

    `sample` and `whole` describe the sample and all the data at one point, and `ratio` is that of
    their windows.
    """
    likelihood, origin, coordinates = optimiser.likelihood, sample.point, sample.coordinates
    scale = coordinates.slopes(origin[None])[0]
    bend = (whole.information - ratio * sample.information) / np.outer(scale, scale)
    tilt = whole.sums.gradient - ratio * sample.sums.gradient
    level = whole.sums.log_density - ratio * sample.sums.log_density

    def tilted(points: Floats) -> tuple[Floats, Floats]:
        values, gradient = optimiser.evaluate(points)
        moved = points[0] - origin
        values = level + ratio * values + (tilt - 0.5 * bend @ moved) @ moved
        return values, ratio * gradient + tilt - bend @ moved

    iteration, tolerance = _begin(whole), 1e-3
    ascend(tilted, iteration, coordinates, tolerance, steps)
    point, there = iteration.point[0], likelihood.sums(optimiser.filter, iteration.point)
    sums = replace(
        whole.sums,
        log_density=iteration.value,
        gradient=ratio * there.gradient + tilt - bend @ (point - origin),
        counts=whole.sums.counts + ratio * (there.counts - sample.sums.counts),
        switches=whole.sums.switches + ratio * (there.switches - sample.sums.switches),
    )
    return whole._replace(point=point, sums=sums, converged=bool(iteration.gain[0] <= tolerance))


def _expected_miss(
    optimiser: Optimiser, whole: Optimum, iteration: Iteration, ratio: float
) -> float:
    """Return by how many standard errors, per parameter, a single step may miss the maximum.

    It is estimated from how the gradient's change along the step differs between parts of the
    sample.
    """
    likelihood, spans, coordinates = optimiser.likelihood, optimiser.filter.spans, whole.coordinates
    if len(spans.first) < _PARTS:
        return np.inf
    parts = [spans.select(slice(index, None, _PARTS)) for index in range(_PARTS)]
    ends = np.vstack([whole.point, iteration.trial])
    gradients = np.array(
        [likelihood.sums(likelihood.filter(part), ends).gradient for part in parts]
    )
    changes = (gradients[:, 1] - gradients[:, 0]) * coordinates.slopes(ends[:1])
    shares = np.array([part.windows for part in parts]) / spans.windows
    inside = np.flatnonzero((ends[1] > coordinates.lower) & (ends[1] < coordinates.upper))
    errors = (changes - np.outer(shares, changes.sum(axis=0)))[:, inside]
    squares = errors.T * np.linalg.solve(iteration.curvature[0][np.ix_(inside, inside)], errors.T)
    inflation = abs(ratio * (ratio - 1)) * _PARTS / (_PARTS - 1)
    return float(np.sqrt(abs(squares.sum()) * inflation / max(len(inside), 1)))


class FullDataSums(NamedTuple):
    """The sums of all the rows so far at one point, which a scheduled run keeps for the next."""

    likelihood: Likelihood
    point: Floats
    total: PassSums  # at the point, with no penalty


def full_data_sums(estimate: Estimate, sample: Spans, over_all: OverAll | None) -> FullDataSums:
    """Return the sums at an estimate. Without `over_all`, the sample is all the data."""
    likelihood, _ = likelihood_of(sample, estimate.spec)
    point = likelihood.point_of(estimate)
    summing = partial(one_pass, likelihood, point, stretch_for(sample.windows))
    return FullDataSums(likelihood, point, over_all(summing) if over_all else summing(sample))


def with_new_rows(stored: FullDataSums, sample: Spans, over_more: OverAll) -> FullDataSums:
    """Return the stored sums with those of the new rows, over which `over_more` runs, added."""
    likelihood, point, total = stored
    more = over_more(partial(one_pass, likelihood, point, stretch_for(sample.windows)))
    total = deepcopy(total)
    if more is not None:
        total.merge(more)
    return FullDataSums(likelihood, point, total)


def is_within_reach(stored: FullDataSums, estimate: Estimate, sample: Spans) -> bool:
    """Return whether the stored point is near enough to the sample's estimate to go on from."""
    likelihood = stored.likelihood
    if not likelihood.suits(likelihood_of(sample, likelihood.spec)[0]):
        return False
    points = np.array([stored.point, likelihood.point_of(estimate)])
    old, new = likelihood.sums(likelihood.filter(sample), points).log_density
    return bool(new - old < _FAR_BEHIND * sample.windows)


def updated_estimate(
    stored: FullDataSums, estimate: Estimate, sample: Spans
) -> tuple[Estimate, FullDataSums]:
    """Return the estimate that maximises the stored sums, and the sums at that maximum.

    It takes its diagnostics and its findings about simpler models from `estimate`, which is the
    sample's.
    """
    likelihood, point, total = stored
    optimiser = Optimiser(likelihood, sample)
    there, ratio = optimiser.converge(point, np.inf), total.counted.windows / sample.windows
    sums = likelihood.penalised(deepcopy(total.sums), point[None])
    whole = there._replace(
        sums=sums, information=full_information(likelihood, there, sums, ratio)[0]
    )
    top = corrected_maximum(optimiser, there, whole, ratio, _UPDATE_STEPS)

    found = estimate_at(likelihood, top, total.counted)
    found.findings += only_gain_findings(estimate.findings)
    found.diagnostics = replace(estimate.diagnostics, likelihood=optimiser.report(1, top))
    plain = replace(
        top.sums,
        log_density=top.sums.log_density + likelihood.penalty(top.point),
        gradient=top.sums.gradient + likelihood.blocks.stiffness * top.point,
    )
    plain.subjects = plain.subjects.with_total(plain.gradient[0])
    return found, FullDataSums(likelihood, top.point, PassSums(plain, total.counted))
