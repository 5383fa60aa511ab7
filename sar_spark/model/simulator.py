"""Systems whose modes or zeros follow the rows, so that both are drawn a sample at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled, inlined
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import CONSTANT, OUTPUT, Regressor, Structure
from sar_spark.model.parameters import Estimate
from sar_spark.simulation.draws import Stream, chance
from sar_spark.simulation.noises import process_deviation, process_noise, sensor_noise, spike_scale
from sar_spark.simulation.people import coefficients_of
from sar_spark.simulation.scenario import Patch, Scenario


class _Law(NamedTuple):
    coefficients: Floats  # (subjects, modes, width)
    regressors: Integers  # (2, width): a column and a lag each
    weights: Floats  # (modes + 1, modes, 1 + drivers); the last is for the first sample
    drivers: Integers  # (2, 1 + drivers)
    zero_weights: Floats  # (modes, 1 + regressors that vary), or with no columns
    zeros: Integers
    deviation: Floats  # (modes,)
    spike_scale: Floats


class _Draws(NamedTuple):
    """Each is (subjects, samples)."""

    mode: Floats  # a chance, unused where the mode is given
    zero: Floats
    process: Floats
    noise: Floats
    spike: Floats


def has_feedback(structure: Structure) -> bool:
    return structure.is_driven or structure.family == "hurdle"


def follow(
    scenario: Scenario, patch: Patch, columns: Floats, outputs: Floats, modes: Integers
) -> float:
    """Fill in `outputs` (x and y, subjects, lags + samples) after their lags. Returns the drive.

    `modes` is (subjects, 1 + samples). It begins with the mode before, and a negative one is drawn.
    """
    system, design = scenario.system, scenario.system.structure.design
    zeros = system.zero_weights
    law = _Law(
        coefficients_of(scenario, patch.subjects),
        _sources(design.regressors)[:, 1:].copy(),
        _weights(system),
        _sources(design.drivers),
        np.array(zeros.value, float) if zeros else np.zeros((system.structure.modes, 0)),
        _sources(design.regressors[design.varying]),
        process_deviation(system),
        spike_scale(system),
    )
    mode, zero = (scenario.draw(stream, patch, chance) for stream in (Stream.MODE, Stream.ZERO))
    draws = _Draws(mode, zero, process_noise(scenario, patch), *sensor_noise(scenario, patch))
    return _follow(law, draws, columns, outputs, modes)


def _sources(regressors: Sequence[Regressor]) -> Integers:
    """With the constant first."""
    return np.array([(CONSTANT, 0), *((r.column, r.lag) for r in regressors)], np.int64).T.copy()


def _weights(system: Estimate) -> Floats:
    modes = system.structure.modes
    if system.driving is None:
        return np.zeros((modes + 1, modes, 1))
    weights = np.asarray(system.driving.weights.value, float)
    return np.concatenate([weights, weights[:1] * system.structure.by_state])


@inlined
def _linear(weights: Floats, sources: Integers, output: Floats, columns: Floats, at: int) -> float:
    total = 0.0
    for place in range(len(weights)):
        column, row = sources[0, place], at - sources[1, place]
        if column == CONSTANT:
            total += weights[place]
        else:
            total += weights[place] * (
                output[row] if column == OUTPUT else columns[column - 1, row]
            )
    return total


@compiled()
def _follow(law: _Law, draws: _Draws, columns: Floats, outputs: Floats, modes: Integers) -> float:
    """The equations take the lags of x, and the drivers those of y, as in the fit."""
    subjects, samples = draws.mode.shape
    lags, odds, drive = outputs.shape[2] - samples, np.empty(len(law.deviation)), 0.0
    silence = np.zeros(outputs.shape[2])
    for subject in range(subjects):
        x, y, own = outputs[0, subject], outputs[1, subject], columns[:, subject]
        for k in range(samples):
            at, before, mode = lags + k, modes[subject, k], modes[subject, k + 1]
            if mode < 0:
                for j in range(len(odds)):
                    odds[j] = _linear(law.weights[before, j], law.drivers, y, own, at)
                top, total = odds.max(), 0.0
                for j in range(len(odds)):
                    total += np.exp(odds[j] - top)
                    odds[j] = total
                mode = 0
                for j in range(len(odds) - 1):
                    mode += draws.mode[subject, k] * total >= odds[j]
                modes[subject, k + 1] = mode
            equation = law.coefficients[subject, mode]
            noise = law.deviation[mode] * draws.process[subject, k]
            drive = max(drive, abs(noise + _linear(equation, law.regressors, silence, own, at)))
            x[at] = noise + _linear(equation, law.regressors, x, own, at)
            if law.zero_weights.shape[1]:
                logit = min(_linear(law.zero_weights[mode], law.zeros, y, own, at), 100.0)
                if x[at] < 0 or draws.zero[subject, k] * (1 + np.exp(logit)) >= 1:
                    x[at] = 0.0
            spike = law.spike_scale[mode] * draws.spike[subject, k]
            y[at] = x[at] + draws.noise[subject, k] + spike
    return drive
