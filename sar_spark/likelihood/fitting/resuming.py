"""The likelihood over all the nights of a schedule, when only the new rows are at hand.

The old rows left their gradient at the last maximum. The new ones add theirs at that point, and the
sample, which is of old and new alike, tells how the sum changes on the way to the next maximum.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.fitting.checks import gain_doubts
from sar_spark.likelihood.fitting.estimate import conclude
from sar_spark.likelihood.fitting.full_data import (
    OverAll,
    PassSums,
    one_pass,
    scaled_up,
    tilted_top,
)
from sar_spark.likelihood.likelihood import Likelihood, likelihood_of
from sar_spark.likelihood.optimising.optimiser import Optimiser, stretch_for
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

_FAR_BEHIND = 0.02  # log score, by which the old maximum may trail that of the sample
_STEPS = 40


class Summed(NamedTuple):
    likelihood: Likelihood
    point: Floats
    total: PassSums  # at the point, with no penalty


def summed_at(estimate: Estimate, sample: Spans, over_all: OverAll | None) -> Summed:
    likelihood, _ = likelihood_of(sample, estimate.spec)
    point = likelihood.point_of(estimate)
    summing = partial(one_pass, likelihood, point, stretch_for(sample.windows))
    return Summed(likelihood, point, over_all(summing) if over_all else summing(sample))


def with_more(summed: Summed, sample: Spans, over_more: OverAll) -> Summed:
    likelihood, point, total = summed
    more = over_more(partial(one_pass, likelihood, point, stretch_for(sample.windows)))
    total = deepcopy(total)
    if more is not None:
        total.merge(more)
    return Summed(likelihood, point, total)


def still_holds(summed: Summed, estimate: Estimate, sample: Spans) -> bool:
    """Whether the sample's own maximum, the estimate, is within reach of the old one."""
    likelihood = summed.likelihood
    if not likelihood.suits(likelihood_of(sample, likelihood.spec)[0]):
        return False
    points = np.array([summed.point, likelihood.point_of(estimate)])
    old, new = likelihood.sums(likelihood.filter(sample), points).log_density
    return bool(new - old < _FAR_BEHIND * sample.windows)


def resumed(summed: Summed, estimate: Estimate, sample: Spans) -> tuple[Estimate, Summed]:
    """The maximum of the sum, and the sum there. The sample's estimate lends it its checks."""
    likelihood, point, total = summed
    optimiser = Optimiser(likelihood, sample)
    there, ratio = optimiser.converge(point, np.inf), total.counted.windows / sample.windows
    sums = likelihood.penalised(deepcopy(total.sums), point[None])
    whole = there._replace(sums=sums, information=scaled_up(likelihood, there, sums, ratio)[0])
    top = tilted_top(optimiser, there, whole, ratio, _STEPS)

    found = conclude(likelihood, top, total.counted)
    found.findings += gain_doubts(estimate.findings)
    found.diagnostics = replace(estimate.diagnostics, likelihood=optimiser.report(1, top))
    plain = replace(
        top.sums,
        log_density=top.sums.log_density + likelihood.penalty(top.point),
        gradient=top.sums.gradient + likelihood.blocks.stiffness * top.point,
    )
    plain.subjects = plain.subjects.with_total(plain.gradient[0])
    return found, Summed(likelihood, top.point, PassSums(plain, total.counted))
