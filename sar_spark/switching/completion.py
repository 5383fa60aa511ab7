"""Adds to a moment estimate what only a filter can see: how the modes follow each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.records import Estimate, Spans
from sar_spark.switching import kernel
from sar_spark.switching.conclusion import tally
from sar_spark.switching.decode import prepare
from sar_spark.switching.filtering import Filter
from sar_spark.switching.windows import spread_of, windows_of


def complete(estimate: Estimate, sample: Spans) -> Estimate:
    """The estimate with its transition matrix, shares and spread filled in from the sample."""
    structure, modes = estimate.structure, estimate.structure.modes
    estimate = replace(estimate, spread=spread_of(windows_of(sample, structure), structure))
    rows = Filter(sample, prepare(estimate, sample)[0])
    for _ in range(5):
        sums = rows.sums(prepare(estimate, sample)[1][None], gradient=True)
        counts = np.maximum(np.nan_to_num(sums.gradient.reshape(modes, -1)), 0) + 1e-6
        estimate.transition = counts[:, -modes:] / counts[:, -modes:].sum(axis=1, keepdims=True)
        estimate.share = counts[:, kernel.COUNT] / counts[:, kernel.COUNT].sum()
    if sample.known is not None:
        estimate.transition = tally(sample, modes).frequencies
    return estimate
