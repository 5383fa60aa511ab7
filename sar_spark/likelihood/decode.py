"""Applies a model from any method to data: the modes, the denoised output and the score."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.blocks import ParameterBlocks
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.likelihood.initial_state import restart_limit
from sar_spark.likelihood.observations import bridging, filter_plan
from sar_spark.likelihood.regression import EXACT
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters, RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.switching import Known, Markov
from sar_spark.model.units import Units


class Decoded(NamedTuple):
    """What the smoother says of each window: its mode, and its noise-free output."""

    probability: Floats  # (windows, modes)
    x: Floats  # (windows,)


@dataclass
class Score:
    """The squared errors and log densities of forecasts one step ahead, summed over windows."""

    windows: int = 0
    squared_error: float = 0.0
    log_density: float = 0.0

    def merge(self, other: Score) -> None:
        self.windows += other.windows
        self.squared_error += other.squared_error
        self.log_density += other.log_density


def with_defaults(parameters: Parameters) -> Parameters:
    """Return a model that a filter can run on.

    Every mode gets a little noise, and modes whose transitions are not known follow each other
    independently.
    """
    modes, process, spread = parameters.spec.modes, parameters.process_variance, parameters.spread
    noise = max(parameters.noise_variance, 0.0)
    process = np.zeros(modes) if process is None else process
    scale = spread.covariance[0, 0] if spread and parameters.spec.na else 0.0
    floor = EXACT * (scale or max(noise, process.max()) or 1.0)
    transition = parameters.transition
    if transition is None:
        share = np.full(modes, 1 / modes) if parameters.share is None else parameters.share
        transition = np.tile(share, (modes, 1))
    return replace(
        parameters,
        noise=np.array([noise]),
        process=np.maximum(process, max(floor - noise, 0.0))[:, None, None],
        transition=transition / transition.sum(axis=1, keepdims=True),  # typed ones are rounded
    )


def prepare(parameters: Parameters, spans: Spans) -> tuple[layout.FilterPlan, Floats]:
    """Return the filter's plan and table for a model, in the data's units."""
    parameters, known = with_defaults(parameters), spans.known is not None
    spec, drivers = replace(parameters.spec, shared_variance=False), parameters.driver_spread
    units = Units(np.zeros(spec.columns), np.ones(spec.columns))
    spreads = parameters.spread, drivers
    initial = None if known or spec.by_state else parameters.initial
    noisy = parameters.noise_variance > 0
    plan = filter_plan(spec, spreads, units, noisy, known, initial is not None)
    if known != spec.is_known:  # as for a model that was written by hand, or a rival of one mode
        spec = replace(spec, switching=Known(()) if known else Markov())
    # Only the drivers' means bear on the table: they give the first mode.
    means = np.nan_to_num(drivers.mean) if drivers else np.zeros(len(spec.design.drivers))
    origins = np.zeros(spec.design.varying.stop), means
    regressors, drivers = (RegressorSpread(mean, np.eye(len(mean))) for mean in origins)
    blocks = ParameterBlocks(spec, regressors, drivers, initial=initial)
    tables, _ = blocks.tabulate(blocks.point(parameters)[None], restart_limit(plan.design))
    return bridging(plan, spec, spans), tables[0]


def decode(parameters: Parameters, spans: Spans) -> Decoded:
    """Return each window's mode probabilities and noise-free output, given all its span's rows."""
    plan, table = prepare(parameters, spans)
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


def score(parameters: Parameters, spans: Spans) -> Score:
    """Return how well the model forecasts the spans' windows, one step ahead."""
    plan, table = prepare(parameters, spans)
    total = Score()
    for chunk in chunks(spans):
        sums = Filter(chunk, plan).sums(table[None])
        total.merge(Score(chunk.windows, float(sums.squared_error[0]), float(sums.log_density[0])))
    return total
