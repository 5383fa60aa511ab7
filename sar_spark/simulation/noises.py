"""The process noise and the sensor's, under each family."""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.tails import SPIKE_SHARES, SPIKE_SIZES
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate
from sar_spark.simulation.draws import FAMILIES, Stream, chance, normal
from sar_spark.simulation.scenario import Patch, Scenario


def process_deviation(system: Estimate) -> Floats:
    variance = system.process_variance
    return np.zeros(system.structure.modes) if variance is None else np.sqrt(variance)


def process_noise(scenario: Scenario, patch: Patch) -> Floats:
    """(subjects, samples), in units of the mode's `process_deviation`."""
    if (tails := scenario.system.tails) is None:
        return scenario.draw(Stream.PROCESS, patch, normal)
    freedom = tails.degrees_of_freedom
    return scenario.draw(Stream.PROCESS, patch, lambda draws, size: draws.standard_t(freedom, size))


def spike_scale(system: Estimate) -> Floats:
    return np.sqrt(process_deviation(system) ** 2 + system.noise_variance)


def sensor_noise(scenario: Scenario, patch: Patch) -> tuple[Floats, Floats]:
    """(subjects, samples): the usual noise, and the spikes in units of the mode's `spike_scale`."""
    system = scenario.system
    noise = system.noise_variance**0.5 * scenario.draw(
        Stream.NOISE, patch, FAMILIES[scenario.noise]
    )
    if system.tails is None:
        return noise, np.zeros(noise.shape)
    limits = (system.tails[1:] @ SPIKE_SHARES).cumsum()
    kind = np.searchsorted(limits, scenario.draw(Stream.SPIKE, patch, chance), "right")
    sizes = np.sqrt(np.append(SPIKE_SIZES, 0.0))[kind]
    return noise, sizes * scenario.draw(Stream.SPIKE_SIZE, patch, normal)
