"""Any patch of rows of the one path that a scenario defines, made by the model's simulator.

A patch must not depend on where the rows were cut. So the state before it comes from a warm-up that
every start leads through to the same end, or else from replaying the series.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, State, first_modes, simulate
from sar_spark.model.spec import Spec
from sar_spark.simulation.columns import exogenous
from sar_spark.simulation.draws import SENSOR_NOISES, Sampler, Stream, normal, uniform
from sar_spark.simulation.people import coefficients_of
from sar_spark.simulation.scenario import Patch, Scenario

WARM_UPS = (1 << 10, 1 << 13, 1 << 16, 1 << 19)  # rows, tried in turn
LONGEST_REPLAY = 1 << 26  # rows; replaying for every piece takes time as their square
REPLAY_ROWS = 1 << 20
FAR = 1e40  # a start that is forgotten no sooner than any real one
TRIAL_ROWS = 20_000
DIVERGED = 1e12  # times what drives the system


class Path(NamedTuple):
    """The true values of a patch."""

    columns: Floats  # (columns after y, subjects, samples)
    mode: Integers  # (subjects, samples)
    x: Floats  # (subjects, samples)
    y: Floats
    end: State
    drive: float  # the largest term, of any row, that did not come from x


def true_path(scenario: Scenario, patch: Patch) -> Path:
    """Return the patch's part of the one path that the scenario defines."""
    state = _state_before(scenario, patch)
    path = _advance(scenario, patch, state)
    _require_bounded(path.x, DIVERGED * max(path.drive, np.abs(state.x).max(initial=0)))
    return path


def check_stability(scenario: Scenario) -> None:
    """Refuse a system that grows when left to itself, however few samples are asked for."""
    spec = scenario.system.spec
    if _has_feedback(spec):  # an unstable mode may end itself
        true_path(replace(scenario, samples=TRIAL_ROWS), Patch(range(1), range(TRIAL_ROWS)))
        return
    own_lags = spec.design.own_lags
    coefficients = np.zeros((spec.modes, spec.width))
    coefficients[:, own_lags] = coefficients_of(scenario, range(1))[0, :, own_lags]
    undriven = replace(scenario.system, equations=coefficients[:, None], process=None)
    if scenario.mode_by:  # each mode runs for days on end, so each must be stable alone
        undriven.transition = np.eye(spec.modes)
    trial = Scenario(undriven, TRIAL_ROWS)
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
    """Return the state after the warm-up if every start leads to it (coupling from the past)."""
    near = _advance(scenario, warm_up, _probes(scenario, 0.0)[0])
    rounding = 1e-13 * np.abs(near.x).max()
    probes = _probes(scenario, FAR)
    if _has_feedback(scenario.system.spec):  # it may come to rest elsewhere from below
        probes += _probes(scenario, -FAR)
    for state in probes:
        end = _advance(scenario, warm_up, state).end
        if end.mode != near.end.mode or not np.allclose(end.x, near.end.x, 0, rounding):
            return None
    return near.end


def _probes(scenario: Scenario, size: float) -> list[State]:
    """Return a start in each mode, with lags in no special direction."""
    spec = scenario.system.spec
    x = size * np.cos(np.arange(spec.na, dtype=float) ** 2)[None]
    return [_state_at(spec, np.array([mode]), x) for mode in range(spec.modes)]


def _state_at(spec: Spec, mode: Integers, x: Floats) -> State:
    """Make a state from the last `na` values of x. Earlier ones, which only drivers need, are 0."""
    lags = np.zeros((len(mode), 1, spec.lags))
    lags[:, OUTPUT, spec.lags - spec.na :] = x
    return State(mode, lags, lags)


def _initial_state(scenario: Scenario, subjects: range) -> State:
    """Start at rest in the first mode; or at random, if nothing else would move the system."""
    system, spec = scenario.system, scenario.system.spec
    unstarted = np.full(len(subjects), spec.modes)
    x = np.zeros((len(subjects), spec.na))
    if spec.intercept and not spec.has_levels:
        # Only a patch of one subject may stop short of the series' end.
        opening = Patch(subjects, range(scenario.samples if len(subjects) > 1 else 1))
        if (first_mode := _given_modes(scenario, opening)) is None:
            first_mode = first_modes(system, scenario.draw(Stream.MODE, opening, uniform)[:, :1])
        own = coefficients_of(scenario, subjects)[np.arange(len(subjects)), first_mode[:, 0]]
        leak, level = 1 - own[:, spec.design.own_lags].sum(1), own[:, -1]
        x += np.divide(level, leak, out=np.zeros_like(leak), where=leak > 1e-6)[:, None]
    elif not spec.inputs and not _has_process_noise(system):
        x += scenario.draw_each(Stream.START, subjects, spec.na, normal)
    return _state_at(spec, unstarted, x)


def _advance(scenario: Scenario, patch: Patch, state: State) -> Path:
    columns, own = exogenous(scenario, patch), coefficients_of(scenario, patch.subjects)
    draws, given = _draws(scenario, patch), _given_modes(scenario, patch)
    paths = simulate(scenario.system, state, columns.swapaxes(0, 1), draws, given, own[:, :, None])
    made = paths.mode, paths.x[:, OUTPUT], paths.y[:, OUTPUT]
    return Path(columns[:, :, -len(patch.samples) :], *made, paths.end, paths.drive)


def _draws(scenario: Scenario, patch: Patch) -> Draws:
    """Look up the patch's random numbers. Those that the system has no use for stay 0."""
    system, family = scenario.system, scenario.system.spec.family
    nothing = np.zeros((len(patch.subjects), 1, len(patch.samples)))

    def draw(stream: Stream, sampler: Sampler, is_used: bool = True) -> Floats:
        return scenario.draw(stream, patch, sampler)[:, None] if is_used else nothing

    spike, process = nothing, partial(family.draw_process, shape=system.shape)
    if family.spikes.any():
        sizes = family.spike_sizes(draw(Stream.SPIKE, uniform), system.shape)
        spike = sizes * draw(Stream.SPIKE_SIZE, normal)
    return Draws(
        draw(Stream.MODE, uniform)[:, 0],
        draw(Stream.PROCESS, process, _has_process_noise(system)),
        draw(Stream.NOISE, SENSOR_NOISES[scenario.noise]),
        spike,
        draw(Stream.ZERO, uniform, family.has_zeros),
    )


def _given_modes(scenario: Scenario, patch: Patch) -> Integers | None:
    if not scenario.mode_by:
        return None
    weekend = ~np.is_busday(scenario.times(patch.samples).astype("datetime64[D]"))
    return np.tile(weekend.astype(np.int64), (len(patch.subjects), 1))


def _has_feedback(spec: Spec) -> bool:
    """Whether the modes or the zeros follow the output."""
    return spec.is_driven or spec.family.has_zeros


def _has_process_noise(system: Parameters) -> bool:
    return system.process is not None and bool(system.process.any())
