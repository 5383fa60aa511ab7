"""The test for a slow response: an input or a driver that acts beyond the model's lags."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.of_modes import of_switching
from sar_spark.diagnostics.residuals import Residuals, centred
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import Finding, Problem, misspecified
from sar_spark.model.spec import MAX_LAGS

# In samples. They are round lengths for minutes, five minutes and hours alike.
_LENGTHS = np.array([3, 6, 12, 24, 48, 96, 180, 360, 720, 1440])
_SHORTEST = 6  # a shorter response is a matter of lags
_FEWEST_SWITCHES = 20  # some slow mean of any input foretells a handful
_SPREAD_OUT = 1.5  # times what the strongest single lag promises


def memory(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test each column's means over ever longer lags, in the equations and in the switching."""
    spec, ages, found = residuals.spec, sample.age[residuals.rows], []
    drivers = [c for c, _ in spec.sources if 0 < c < spec.measured]
    numbers = [c for c in drivers if spec.source_of(spec.names[c]) == spec.names[c]]
    inputs = range(1, 1 + len(spec.inputs))
    scorers = {False: residuals.of_mean}
    exits = residuals.parameters.exits
    has_switches = exits is None or exits.sum() >= _FEWEST_SWITCHES
    if spec.has_hidden_modes and not spec.by_state and has_switches:
        scorers[True] = of_switching(residuals)
    for column in dict.fromkeys([*inputs, *numbers]):
        (first, last), values = spec.reach[column], residuals.spans.values[column]
        lengths = _LENGTHS[(first + _LENGTHS > last + 1) & (np.median(ages) >= _LENGTHS)]
        if not len(lengths):
            continue
        bands = _band_means(values, residuals.rows, ages, np.append(last + 1, first + lengths))
        for drives, scorer in scorers.items():
            if not (drives or column in inputs):
                continue
            scores = scorer.of(bands)
            nested = [scores.of(slice(count + 1)) for count in range(len(lengths))]
            count = max(range(len(lengths)), key=lambda n: nested[n].worth)
            if not nested[count].rejects:
                continue
            near = range(last + 1, min(first + lengths[count], last + 1 + MAX_LAGS))
            single, gain = scorer.strongest(residuals.lagged(values, near))[1], nested[count].gain
            if lengths[count] >= _SHORTEST and gain > _SPREAD_OUT * single.gain:
                errors = scorer.weights[0] if drives else residuals.forecasts.score
                picture = pictures.correlations(errors, bands, lengths.tolist())
                details = column, int(lengths[count]), drives
                found.append(misspecified(Problem.MEMORY, gain / len(ages), picture, *details))
    return max(found, key=lambda finding: finding.gain, default=None)


def _band_means(values: Floats, rows: Integers, ages: Integers, edges: Integers) -> Floats:
    """Return the mean (bands, rows) over the lags between each two edges. The mean fills a gap."""
    present = np.isfinite(values)
    sums = np.append(0.0, np.cumsum(np.where(present, values - values[present].mean(), 0.0)))
    before = sums[rows + 1 - np.minimum(edges[:, None], ages + 1)]
    return centred((before[:-1] - before[1:]) / np.diff(edges)[:, None])
