"""Estimates the transitions of a moment estimate, which only a filter can see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.fitting.estimate import count_switches
from sar_spark.likelihood.initial_state import shows_first_mode
from sar_spark.likelihood.regression import regression_of, spread_of
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans, pieces

_PIECE = 256  # windows: even a small sample then fills the filter's lanes
_STRETCH = 8
_STEPS = 10
_UNSEEN_STARTS = 0.5  # in each mode, so that none is ruled out
_LAST_GAIN = 4.0  # of log-likelihood: after a step that promises less, the next is negligible


def with_transitions(estimate: Estimate, sample: Spans) -> Estimate:
    """Return the estimate with its transition matrix, shares and spread taken from the sample."""
    spec, modes = estimate.spec, estimate.spec.modes
    windows = regression_of(sample, spec)
    estimate = replace(estimate, spread=spread_of(windows.regressors[spec.design.varying]))
    if windows.known is not None:
        transition, share = count_switches(sample, modes).frequencies, estimate.share
        if share is None:
            share = np.bincount(windows.known, minlength=modes) / sample.windows
    elif modes == 1:
        transition, share = np.ones((1, 1)), np.ones(1)
    else:
        if shows_first_mode(sample, spec):
            estimate.initial = np.full(modes, 1 / modes)
        return _with_hidden_chain(estimate, pieces(sample, _PIECE, spec.lags))
    return replace(estimate, transition=transition, share=share)


def _with_hidden_chain(estimate: Estimate, spans: Spans) -> Estimate:
    """Add the likeliest transitions and the shares, with all other parameters held.

    It uses Fisher's scoring, since EM alone is far slower. Any first mode moves by EM, and is that
    of the sample before the first window.
    """
    modes = estimate.spec.modes
    plan, table = prepare(estimate, spans)
    rows, transition = Filter(spans, plan), table[:, -modes:]
    share, initial = table[:, layout.STATIONARY], table[:, layout.OPENING]
    entries = np.arange(table.size).reshape(table.shape)[:, -modes:].ravel()
    # Short ones count too, or the scatter of short series would not be positive.
    stretches = (-((spans.start + estimate.spec.lags - spans.stop) // _STRETCH)).sum()
    for _ in range(_STEPS):
        sums = rows.sums(table[None], gradient=True, stretch=_STRETCH)
        counts, outer = sums.gradient[0, entries], sums.outer[0][entries[:, None], entries]
        if not np.isfinite(outer).all():
            break
        counts = np.maximum(counts, 1e-6)
        scatter = outer - np.outer(counts, counts) * (0.99 / stretches)
        transition[:], gain = _scoring_step(transition, counts.reshape(modes, modes), scatter)
        visits = np.maximum(sums.counts[0], 1e-6)
        share[:] = visits / visits.sum()
        starts = sums.gradient.reshape(table.shape)[:, layout.OPENING].clip(0) + _UNSEEN_STARTS
        gain += starts @ np.log(starts / starts.sum() / initial) if plan.opens else 0.0
        initial[:] = starts / starts.sum()
        if gain < _LAST_GAIN:
            break
    first = initial.copy() if plan.opens else None
    return replace(estimate, transition=transition.copy(), share=share.copy(), initial=first)


def _scoring_step(transition: Floats, counts: Floats, scatter: Floats) -> tuple[Floats, float]:
    """Return the next transitions and the promised gain, from expected counts and their scatter."""
    modes = len(transition)
    # Each direction moves probability from the last entry of a row to another.
    moves = np.eye(modes)[:, :-1] - np.eye(modes)[:, -1:]
    basis = np.eye(modes)[:, None, :, None] * moves[:, None]
    basis = basis.reshape(modes * modes, -1) / transition.reshape(-1, 1)
    slope, information = counts.ravel() @ basis, basis.T @ scatter @ basis
    step = np.linalg.solve(information + np.diag(1e-9 * np.abs(information.diagonal()) + 1), slope)
    scored = transition * (1 + (basis @ step).reshape(modes, modes))
    # No probability falls much faster than it would under EM, which cannot overshoot.
    scored = np.clip(scored, 0.5 * counts / counts.sum(axis=1, keepdims=True), 1.0)
    return scored / scored.sum(axis=1, keepdims=True), float(abs(0.5 * slope @ step))
