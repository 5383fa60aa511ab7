"""Applies an estimate from any method to data: the modes, the denoised output and the score."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.blocks import ParameterBlocks, Parameters
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.likelihood.observations import bridging, filter_plan
from sar_spark.likelihood.prior import restart_limit
from sar_spark.likelihood.regression import EXACT
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units


class Decoded(NamedTuple):
    probability: Floats  # (windows, modes)
    x: Floats  # (windows,)


@dataclass
class Score:
    """Sums over windows, of the forecast one step ahead."""

    windows: int = 0
    squared_error: float = 0.0
    log_density: float = 0.0

    def merge(self, other: Score) -> None:
        self.windows += other.windows
        self.squared_error += other.squared_error
        self.log_density += other.log_density


def parameters_of(estimate: Estimate) -> Parameters:
    """What the filter runs on: every mode has some noise, and unknown switching has no memory."""
    structure, modes = estimate.structure, estimate.structure.modes
    noise = max(float(estimate.noise_variance), 0.0)
    process = np.zeros(modes) if estimate.process_variance is None else estimate.process_variance
    scale = estimate.spread.covariance[0, 0] if estimate.spread and structure.na else 0.0
    floor = EXACT * (scale or max(noise, process.max()) or 1.0)
    transition = estimate.transition
    if transition is None:
        share = np.full(modes, 1 / modes) if estimate.share is None else estimate.share
        transition = np.tile(share, (modes, 1))
    transition = transition / transition.sum(axis=1, keepdims=True)  # typed chances are rounded
    process = np.maximum(process, max(floor - noise, 0.0))
    driving, zeros = estimate.driving, estimate.zero_weights
    terms = driving and driving.weights.value, zeros and zeros.value, estimate.tails
    return Parameters(estimate.coefficients, process, noise, transition, *terms)


def prepare(estimate: Estimate, spans: Spans) -> tuple[layout.FilterPlan, Floats]:
    """The filter's plan and table for an estimate, in the data's units."""
    structure, known = estimate.structure, spans.known is not None
    parameters, units = parameters_of(estimate), np.zeros(structure.columns)
    plan = filter_plan(estimate, Units(units, units + 1), parameters.noise > 0, known)
    # Only the drivers' means bear on the table: they give the first mode.
    means = np.nan_to_num(estimate.driving.mean) if estimate.driving else np.zeros(0)
    origins = np.zeros(structure.design.varying.stop), means
    regressors, drivers = (RegressorSpread(mean, np.eye(len(mean))) for mean in origins)
    blocks = ParameterBlocks(structure, int(structure.modes), known, regressors, drivers)
    tables, _ = blocks.tabulate(blocks.point(parameters)[None], restart_limit(plan.design))
    return bridging(plan, structure, spans), tables[0]


def decode(estimate: Estimate, spans: Spans) -> Decoded:
    """Each owned window's mode probabilities and noise-free output, given all its span's rows."""
    plan, table = prepare(estimate, spans)
    traces = [np.zeros((0, layout.PROBABILITY + len(table)))]
    for chunk in chunks(spans):
        # Every row informs the others, whether or not it is a window.
        whole = chunk._replace(first=chunk.start + plan.design.lags, stop=chunk.end, rank=None)
        traces.append(Filter(whole, plan).trace(table, chunk, smooth=True))
    trace = np.concatenate(traces)
    if spans.known is not None:
        probability = np.eye(len(table))[spans.known[spans.owned_rows()]]
    else:  # merging Gaussians can leave the smoother slightly outside [0, 1]
        probability = np.maximum(trace[:, layout.PROBABILITY :], 0.0)
        probability /= probability.sum(axis=1, keepdims=True)
    return Decoded(probability, trace[:, layout.DENOISED].copy())


def score(estimate: Estimate, spans: Spans) -> Score:
    plan, table = prepare(estimate, spans)
    total = Score()
    for chunk in chunks(spans):
        sums = Filter(chunk, plan).sums(table[None])
        total.merge(Score(chunk.windows, float(sums.squared_error[0]), float(sums.log_density[0])))
    return total
