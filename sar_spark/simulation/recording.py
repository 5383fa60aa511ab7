"""What a device makes of the noisy output: counts, non-wear, missing values and gaps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats
from sar_spark.simulation.draws import Stream, draw, uniform
from sar_spark.simulation.scenario import Patch, Scenario

LARGEST_LOG_COUNT = 36.0  # past this, floats no longer hold every whole number


def measured(scenario: Scenario, patch: Patch, y: Floats) -> Floats:
    """Return y (subjects, samples) as it is recorded, with NaN where it is missing."""
    y = y.copy()
    if scenario.counts:
        if y.max() > LARGEST_LOG_COUNT:
            raise InputError(
                f"--counts takes the model's output as log(1 + count), but it reaches "
                f"{y.max():.3g}. Leave out --counts."
            )
        y = np.expm1(y.clip(0)).round()
    if scenario.non_wear_share:
        y[_not_worn(scenario, patch)] = 0
    if scenario.missing:
        y[scenario.draw(Stream.MISSING, patch, uniform) < scenario.missing] = np.nan
    return y


def kept_rows(scenario: Scenario, patch: Patch) -> NDArray[np.bool_] | slice:
    """Pick the patch's rows, in order, that no gap swallows."""
    if not scenario.gaps:
        return slice(None)
    return scenario.draw(Stream.GAP, patch, uniform).ravel() >= scenario.gaps


def _not_worn(scenario: Scenario, patch: Patch) -> NDArray[np.bool_]:
    """Time is cut into cycles, out of step between subjects, with one stretch anywhere in each."""
    length = scenario.non_wear_length
    cycle_length = length / scenario.non_wear_share
    phase = cycle_length * scenario.draw_each(Stream.WEAR_PHASE, patch.subjects, 1, uniform)
    cycle, within = np.divmod(
        phase + np.arange(patch.samples.start, patch.samples.stop), cycle_length
    )
    cycles_each = int(scenario.samples / cycle_length) + 2
    subject = np.arange(patch.subjects.start, patch.subjects.stop)[:, None]
    position = subject * cycles_each + cycle.astype(np.int64)
    positions = range(position.min(), position.max() + 1)
    offsets = (cycle_length - length) * draw(scenario.seed, Stream.WEAR_OFFSET, positions, uniform)
    within -= offsets[position - positions.start]
    return (within >= 0) & (within < length)
