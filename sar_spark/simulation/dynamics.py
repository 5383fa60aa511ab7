"""The true inputs, modes and output of any patch of rows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Structure
from sar_spark.model.parameters import Estimate
from sar_spark.model.simulator import follow, has_feedback
from sar_spark.simulation.columns import exogenous
from sar_spark.simulation.draws import Stream, chance, normal
from sar_spark.simulation.noises import process_deviation, process_noise
from sar_spark.simulation.people import coefficients_of
from sar_spark.simulation.scenario import Patch, Scenario

WARM_UPS = (1 << 10, 1 << 13, 1 << 16, 1 << 19)  # rows, tried in turn
LONGEST_REPLAY = 1 << 26  # rows; replaying for every piece takes time as their square
REPLAY_ROWS = 1 << 20
FAR = 1e40  # a start that is forgotten no sooner than any real one
TRIAL_ROWS = 20_000
DIVERGED = 1e12  # times what drives the system


class State(NamedTuple):
    """What the rows to come depend on, for each subject."""

    mode: Integers  # (subjects,) the last mode, or the number of modes before the first row
    outputs: Floats  # (2, subjects, lags): x and y, oldest first; y only where it feeds back


class Path(NamedTuple):
    columns: Floats  # (columns after y, subjects, samples)
    mode: Integers  # (subjects, samples)
    x: Floats  # (subjects, samples)
    end: State
    drive: float  # the largest term, of any row, that did not come from x


def true_path(scenario: Scenario, patch: Patch) -> Path:
    """The patch's part of the one path that the scenario defines."""
    state = _state_before(scenario, patch)
    path = _advance(scenario, patch, state)
    _require_bounded(path.x, DIVERGED * max(path.drive, np.abs(state.outputs).max(initial=0)))
    return path


def check_stability(scenario: Scenario) -> None:
    """Refuse a system that grows when left to itself, however few samples are asked for."""
    structure = scenario.system.structure
    if has_feedback(structure):  # an unstable mode may end itself
        true_path(replace(scenario, samples=TRIAL_ROWS), Patch(range(1), range(TRIAL_ROWS)))
        return
    own_lags = structure.design.own_lags
    coefficients = np.zeros((structure.modes, structure.width))
    coefficients[:, own_lags] = coefficients_of(scenario, range(1))[0, :, own_lags]
    undriven = replace(scenario.system, coefficients=coefficients, process_variance=None)
    if scenario.mode_by:  # each mode runs for days on end, so each must be stable alone
        undriven.transition = np.eye(structure.modes)
    trial = Scenario(
        undriven, scenario.inputs, TRIAL_ROWS, extras=scenario.extras, cycles=scenario.cycles
    )
    for state in _probes(scenario, 1.0):
        _require_bounded(_advance(trial, Patch(range(1), range(TRIAL_ROWS)), state).x, DIVERGED)


def _require_bounded(x: Floats, bound: float) -> None:
    peak = np.abs(x).max()
    if not (np.isfinite(peak) and peak <= bound):
        raise InputError(
            "The system diverges: its output grows without bound. Simulate a model whose poles "
            "lie inside the unit circle, or lower --stay or --variation."
        )


def _state_before(scenario: Scenario, patch: Patch) -> State:
    """Warm up on the rows before the patch, or else replay the series from its start."""
    subjects, first = patch.subjects, patch.samples.start
    for rows in WARM_UPS:
        if rows < first:
            state = _forgotten(scenario, Patch(subjects, range(first - rows, first)))
            if state is not None:
                return state
    if first > LONGEST_REPLAY:
        raise InputError(
            "This system does not forget its past, so a series cannot be made in pieces. "
            f"Keep --samples under {LONGEST_REPLAY:,} and raise --subjects."
        )
    state = _initial_state(scenario, subjects)
    for start in range(0, first, REPLAY_ROWS):
        stretch = Patch(subjects, range(start, min(start + REPLAY_ROWS, first)))
        state = _advance(scenario, stretch, state).end
    return state


def _forgotten(scenario: Scenario, warm_up: Patch) -> State | None:
    """The state after the warm-up, if every start leads to it (coupling from the past)."""
    near = _advance(scenario, warm_up, _probes(scenario, 0.0)[0])
    rounding = 1e-13 * np.abs(near.x).max()
    probes = _probes(scenario, FAR)
    if has_feedback(scenario.system.structure):  # it may come to rest elsewhere from below
        probes += _probes(scenario, -FAR)
    for state in probes:
        end = _advance(scenario, warm_up, state).end
        if end.mode != near.end.mode or not np.allclose(end.outputs, near.end.outputs, 0, rounding):
            return None
    return near.end


def _probes(scenario: Scenario, size: float) -> list[State]:
    """A start in each mode, with lags in no special direction."""
    structure = scenario.system.structure
    x = size * np.cos(np.arange(structure.na, dtype=float) ** 2)[None]
    return [_state_at(structure, np.array([mode]), x) for mode in range(structure.modes)]


def _state_at(structure: Structure, mode: Integers, x: Floats) -> State:
    """From the last `na` values of x. Any earlier one, which only a driver needs, is 0."""
    outputs = np.zeros((2, len(mode), structure.lags))
    outputs[:, :, structure.lags - structure.na :] = x
    return State(mode, outputs)


def _initial_state(scenario: Scenario, subjects: range) -> State:
    """At rest in the first mode; or at random, if nothing else would ever move the system."""
    system, structure = scenario.system, scenario.system.structure
    unstarted = np.full(len(subjects), structure.modes)
    x = np.zeros((len(subjects), structure.na))
    if structure.intercept:
        # Only a patch of one subject may stop short of the series' end.
        opening = Patch(subjects, range(scenario.samples if len(subjects) > 1 else 1))
        first_mode = _modes(scenario, opening, unstarted)
        own = coefficients_of(scenario, subjects)[np.arange(len(subjects)), first_mode[:, 0]]
        leak, level = 1 - own[:, structure.design.own_lags].sum(1), _intercepts(own, structure)
        x += np.divide(level, leak, out=np.zeros_like(leak), where=leak > 1e-6)[:, None]
    elif not structure.inputs and not process_deviation(system).any():
        x += scenario.draw_each(Stream.START, subjects, structure.na, normal)
    return _state_at(structure, unstarted, x)


def _advance(scenario: Scenario, patch: Patch, state: State) -> Path:
    structure, samples = scenario.system.structure, len(patch.samples)
    columns = exogenous(scenario, patch)
    outputs = np.zeros((2, len(patch.subjects), structure.lags + samples))
    outputs[:, :, : structure.lags] = state.outputs
    mode = _modes(scenario, patch, state.mode)
    if has_feedback(structure):
        modes = np.column_stack([state.mode, np.where(structure.is_driven, -1, mode)])
        drive, mode = follow(scenario, patch, columns, outputs, modes), modes[:, 1:]
    else:
        drive = _run_linear(scenario, patch, columns, outputs[0], mode)
    end = State(mode[:, -1].copy(), outputs[:, :, samples:])
    return Path(columns[:, :, -samples:], mode, outputs[0, :, -samples:], end, drive)


def _run_linear(
    scenario: Scenario, patch: Patch, columns: Floats, x: Floats, mode: Integers
) -> float:
    structure, deviation = scenario.system.structure, process_deviation(scenario.system)
    if deviation.any():
        x[:, structure.lags :] = deviation[mode] * process_noise(scenario, patch)
    design, own = structure.design, coefficients_of(scenario, patch.subjects)
    a, c = own[..., design.own_lags].copy(), own[..., design.exogenous].copy()
    source, lag = design.column[design.exogenous] - 1, design.lag[design.exogenous]
    return _recurse(a, c, _intercepts(own, structure), source, lag, mode, columns, x)


def _intercepts(coefficients: Floats, structure: Structure) -> Floats:
    if not structure.intercept:
        return np.zeros(coefficients.shape[:-1])
    return coefficients[..., structure.design.varying.stop].copy()


def _modes(scenario: Scenario, patch: Patch, previous: Integers) -> Integers:
    if scenario.mode_by:
        weekend = ~np.is_busday(scenario.times(patch.samples).astype("datetime64[D]"))
        return np.tile(weekend.astype(np.int64), (len(patch.subjects), 1))
    chances = scenario.draw(Stream.MODE, patch, chance)
    return _walk(_cumulative_chances(scenario.system), previous, chances)


def _cumulative_chances(system: Estimate) -> Floats:
    """(modes + 1, modes): a row for leaving each mode, then one for the first sample."""
    modes = system.structure.modes
    if system.transition is None:
        rows = np.tile(np.ones(modes) if system.share is None else system.share, (modes + 1, 1))
    else:
        balance = np.vstack([np.transpose(system.transition) - np.eye(modes), np.ones(modes)])
        stationary = np.linalg.lstsq(balance, np.eye(modes + 1)[-1], rcond=None)[0]
        rows = np.vstack([system.transition, stationary.clip(0)])
    cumulative = rows.cumsum(1)
    return cumulative / cumulative[:, -1:]


@compiled()
def _walk(cumulative: Floats, previous: Integers, chances: Floats) -> Integers:
    modes = np.empty(chances.shape, np.int64)
    for subject in range(chances.shape[0]):
        mode = previous[subject]
        for k in range(chances.shape[1]):
            following = 0
            for candidate in range(cumulative.shape[1] - 1):
                following += chances[subject, k] >= cumulative[mode, candidate]
            modes[subject, k] = mode = following
    return modes


@compiled()
def _recurse(
    a: Floats,
    c: Floats,
    intercept: Floats,
    source: Integers,
    lag: Integers,
    modes: Integers,
    u: Floats,
    x: Floats,
) -> float:
    """Fill x, which comes holding its lags and then the process noise. Returns `Path.drive`.

    Coefficients are by subject and mode. The j-th c multiplies u[source[j]] at lag[j].
    """
    subjects, samples = modes.shape
    na, past = a.shape[2], x.shape[1] - samples
    drive = 0.0
    for subject in range(subjects):
        for k in range(samples):
            mode = modes[subject, k]
            value = x[subject, past + k] + intercept[subject, mode]
            for j in range(len(lag)):
                value += c[subject, mode, j] * u[source[j], subject, past + k - lag[j]]
            drive = max(drive, abs(value))
            for j in range(na):
                value += a[subject, mode, j] * x[subject, past + k - 1 - j]
            x[subject, past + k] = value
    return drive
