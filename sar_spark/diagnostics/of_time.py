"""The test for a cycle: at the clock's periods, and at the one that the errors show most."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.of_modes import of_switching
from sar_spark.diagnostics.residuals import Residuals, centred
from sar_spark.diagnostics.score_tests import Misfit
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import Finding, Problem, misspecified

# Times are folded at this many samples, which the usual periods divide: 24, 100, 168, 288, 10,080.
_FOLD = 100_800
MOST_HARMONICS = 6
_FEWEST_TURNS = 3  # of a cycle within the data
_PEAK = 14.0  # times the power around it; by chance, under one spectrum in twenty has such a peak
_PHASES = 24


def cycle(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test the model's own periods and the calendar's, and then those that the errors show."""
    calendar = sample.calendar
    own = (calendar.ticks(period) for period, _ in residuals.spec.cycles)
    usual = list(dict.fromkeys([*own, *calendar.usual_periods]))
    tick = sample.tick[residuals.rows]
    longest = (int(tick.max()) - int(tick.min())) // _FEWEST_TURNS
    for periods in usual, periods_in(residuals.of_mean.weights, tick, sample.period):
        tested = [
            (*_harmonics(residuals, tick, period, sample.period), period)
            for period in periods
            if 2 * sample.period < period <= longest
        ]
        if tested := [found for found in tested if found[0].rejects]:
            misfit, harmonics, drives, period = max(tested, key=lambda found: found[0].worth)
            bins = min(_PHASES, period // sample.period)
            phase = (tick % period / period * bins).astype(np.int64).clip(0, bins - 1)
            picture = pictures.means(
                residuals.forecasts.score, phase, (np.arange(bins) + 0.5) / bins
            )
            details = period, harmonics, drives
            return misspecified(Problem.CYCLE, misfit.gain / residuals.windows, picture, *details)
    return None


def _harmonics(
    residuals: Residuals, tick: Integers, period: int, step: int
) -> tuple[Misfit, int, bool]:
    most = min(MOST_HARMONICS, (period - 1) // (2 * step))
    turns = np.cumprod(np.tile(np.exp(2j * np.pi * (tick % period / period)), (most, 1)), axis=0)
    waves = centred(np.stack([turns.real, turns.imag], axis=1).reshape(-1, len(tick)))
    scores = residuals.of_mean.of(waves)
    misfits = [scores.of(slice(2 * count)) for count in range(1, most + 1)]
    enough = max(misfit.worth for misfit in misfits)
    count = next(n for n, m in enumerate(misfits, 1) if m.worth >= enough - 0.05 * abs(enough))
    misfit, drives = misfits[count - 1], False
    if residuals.spec.has_hidden_modes and misfit.rejects:
        drives = of_switching(residuals).of(waves[: 2 * count]).of().rejects
    return misfit, count, drives


def periods_in(errors: Floats, tick: Integers, step: int) -> Iterator[int]:
    """Yield the periods of which the spectrum's peak may be one of the first harmonics."""
    sample = (tick - tick.min()) // step
    power = np.sum([_power(weights, sample) for weights in errors], axis=0)
    cell = _FOLD / min(int(sample.max()) + 1, _FOLD)  # bins that one frequency fills
    lowest = int(np.ceil(_FEWEST_TURNS * cell))
    if lowest >= _FOLD // 2:
        return
    peak = lowest + int(np.argmax(power[lowest:-1]))
    reach = int(30 * cell)
    around = np.median(power[max(peak - reach, 1) : peak + reach])
    if power[peak] > _PEAK * around / len(errors) ** 0.5:
        yield from dict.fromkeys(round(n * _FOLD / peak) * step for n in range(1, 5))


def _power(weights: Floats, sample: Integers) -> Floats:
    folded = np.bincount(sample % _FOLD, centred(weights), _FOLD)
    return np.abs(np.fft.rfft(folded)) ** 2 / (weights @ weights + 1e-300)
