"""Computes what the report draws from the data, as small JSON, from the fit's own sample."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from sar_spark.diagnostics.rivals import Models, StepScore, scores_ahead
from sar_spark.errors import InputError
from sar_spark.likelihood.decode import decode
from sar_spark.likelihood.fitting.comparison import describe
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans, thinned, unbroken
from sar_spark.report import limits
from sar_spark.report.formatting import clipped
from sar_spark.report.sharing import shareable_views
from sar_spark.results.model import ModelRecord
from sar_spark.results.subjects import by_person_key, models_in
from sar_spark.series.clock import DAY, HOUR, format_time, weekday
from sar_spark.series.daily import sampled_spans
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import NANOSECONDS, PART_SEPARATOR, SERIES_SEPARATOR
from sar_spark.series.sample import SampledWindows
from sar_spark.store.model_file import plain
from sar_spark.store.model_schema import read_diagnostics, write_diagnostics

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)

# The stretch is as long as holds about this many changes of mode, within these lengths.
_CHANGES, _SHORTEST, _LONGEST = 30, 80, 240
_CANDIDATES = 8  # spans in which it is looked for
# The filter's work on a window grows with the structure, so a larger one is shown fewer windows.
_DECODING_WORK = 2**21
_STEPS, _ORIGINS = (1, 3, 6, 12, 24), 1024
_FIT_WINDOWS = 2**13
_SEPARATORS = f"[{PART_SEPARATOR}{SERIES_SEPARATOR}]"


def views_of(model: ModelRecord, shareable: bool) -> dict[str, Any]:
    """Return the views by name. They are made once and kept whole; `shareable` strips a copy."""
    attached = model._attached
    if attached.views is None:
        views = _sample_views(model, *attached.sample) if attached.sample else {}
        views |= {"cohort": _cohort(model), "checks": attached.pictures}
        attached.views = plain({name: view for name, view in views.items() if view})
    return shareable_views(attached.views, model) if shareable else attached.views


def _sample_views(
    model: ModelRecord, sample: SampledWindows, preparation: Preparation
) -> dict[str, Any]:
    parameters, compared = model.parameters, read_diagnostics(model.diagnostics).against_linear
    with np.errstate(all="ignore"):  # an unreliable model may overflow, and still gets its report
        return {
            "recording": _recording(parameters, sample, preparation),
            "rhythm": _rhythm(parameters, sample, preparation),
            "ahead": _ahead(model, sample, preparation),
            "fit": None if compared else _fit(parameters, sample.spans),
        }


def _ahead(model: ModelRecord, sample: SampledWindows, preparation: Preparation) -> list[StepScore]:
    """Return the scores at several horizons, of the models that `forecast` would use."""
    table, spec = model._attached.subjects, model.spec
    own = {} if table is None else by_person_key(models_in(table, spec), sample.series)
    models = Models((model.population or model).parameters, own, spec.transform)
    try:
        scores = scores_ahead(
            models, sampled_spans(sample.series, preparation, spec), _STEPS, _ORIGINS
        )
    except np.linalg.LinAlgError:
        return []
    return [score for score in scores if np.isfinite(score["last"])]


def _rounded(values: Floats, spread: float) -> Floats:
    """Round to a ten-thousandth of the spread, which is more than a chart resolves."""
    if not 1e-15 < spread < 1e15:
        return values
    return np.round(values, 4 - math.floor(math.log10(spread)))


def _recording(
    parameters: Parameters, sample: SampledWindows, preparation: Preparation
) -> dict[str, Any]:
    """Return the stretch, of a few long spans, whose shares of the modes are most typical."""
    modes, series, spans = parameters.spec.modes, sample.series, unbroken(sample.spans)
    share = np.full(modes, 1 / modes) if parameters.share is None else parameters.share
    staying = 0 if parameters.transition is None else share @ np.diag(parameters.transition)
    wanted = int(np.clip(np.nan_to_num(_CHANGES / np.float64(1 - staying)), _SHORTEST, _LONGEST))
    lengths = np.minimum(spans.stop - spans.first, wanted)
    length = int(lengths.max())
    spans = spans.select(np.flatnonzero(lengths == length)[:_CANDIDATES])
    probability, denoised = decode(parameters, spans)
    rows, mode = spans.owned_rows(), probability.argmax(axis=1)

    counts = np.vstack([np.zeros(modes), np.eye(modes)[mode].cumsum(axis=0)])
    # Under a root, leaving out a rare mode costs more than showing too much of it.
    distance = -np.sqrt((counts[length:] - counts[:-length]) / length * share).sum(axis=1)
    span = np.repeat(np.arange(len(spans.first)), spans.stop - spans.first)
    distance[span[length - 1 :] != span[: len(distance)]] = np.inf
    best = int(np.round(distance, 6).argmin())
    chosen = slice(best, best + length)

    rows = rows[chosen]
    y, *inputs = spans.values[: 1 + min(len(parameters.spec.inputs), limits.INPUTS), rows]
    start, axis = int(preparation.clock(series, rows)[0]), preparation.sampling.axis
    subject = series.subjects[int(series.group_of(rows)[0])].as_py()
    return {
        "subject": clipped(", ".join(filter(None, re.split(_SEPARATORS, subject)))),
        "start": format_time(start, axis),
        "clock": start / NANOSECONDS if axis.is_clock else None,
        "y": _rounded(y, np.ptp(y)),
        "x": _rounded(denoised[chosen], np.ptp(y)),
        "inputs": [_rounded(values, np.ptp(values[:-1]) if length > 1 else 0) for values in inputs],
        "mode": mode[chosen],
    }


def _rhythm(
    parameters: Parameters, sample: SampledWindows, preparation: Preparation
) -> dict[str, Any] | None:
    """Return the modes' shares by hour and weekday, or None with no clock or only one mode."""
    spec, spans = parameters.spec, sample.spans
    if not preparation.sampling.axis.is_clock or spec.modes == 1:
        return None
    most = _DECODING_WORK // (spec.modes**2 * (2 + spec.na))
    spans = spans.select(slice(1 + np.searchsorted(np.cumsum(spans.sizes), most)))
    probability = np.nan_to_num(decode(parameters, spans).probability)
    time = preparation.clock(sample.series, spans.owned_rows())
    assert spans.person is not None
    subject = np.repeat(np.unique(spans.person, return_inverse=True)[1], spans.sizes)

    def tallied(cell: Integers, cells: int) -> dict[str, Any]:
        sums = np.column_stack([np.bincount(cell, weights, cells) for weights in probability.T])
        seen = np.zeros((sample.series.groups, cells), bool)
        seen[subject, cell] = True
        shares = np.round(sums / sums.sum(axis=1, keepdims=True), 3)
        return {"share": shares, "subjects": seen.sum(axis=0)}

    return {
        "windows": spans.windows,
        "hour": tallied(time % DAY // HOUR, 24),
        "weekday": tallied(weekday(time), 7),
    }


def _fit(parameters: Parameters, spans: Spans) -> dict[str, Any] | None:
    """Return the diagnostics of the forecasts, for a model whose method computed none."""
    try:
        few = thinned(spans, _FIT_WINDOWS, parameters.spec.lags)
        return write_diagnostics(describe(parameters, few))
    except (InputError, np.linalg.LinAlgError):  # no linear model fits, so there is no comparison
        return None


def _cohort(model: ModelRecord) -> dict[str, Any] | None:
    """Return the spread over the subjects of each share, gain and coefficient that is drawn."""
    table = model._attached.subjects
    if table is None:
        return None
    names = ["share"] * (len(model.modes) > 1)
    names += [f"gain_{name}" for name in model.inputs[: limits.INPUTS]]
    names += model.spec.coefficient_names
    fitted = np.array([status == "ok" for status in table["status"].to_pylist()], bool)
    modes = table["mode"].to_numpy()

    def spreads(name: str) -> list[dict[str, Any] | None]:
        values = table[name].to_numpy()
        usable, errors = fitted & np.isfinite(values), np.full(len(values), np.nan)
        for column in {f"stderr_{name}", name.replace("gain_", "gain_stderr_", 1)} - {name}:
            errors = table[column].to_numpy() if column in table.column_names else errors
        rows = (usable & (modes == mode) for mode in range(len(model.modes)))
        return [_spread(values[own], errors[own]) for own in rows]

    return {"of": len(names), "spreads": {name: spreads(name) for name in names[: limits.PANELS]}}


def _spread(values: Floats, errors: Floats) -> dict[str, Any] | None:
    """Return the quantiles of the subjects' values, and some subjects evenly spaced by rank."""
    if not len(values):
        return None
    quantiles = np.quantile(values, QUANTILES)
    width, order = quantiles[-1] - quantiles[0], np.argsort(values, kind="stable")

    def evenly(most: int) -> Integers:
        count = min(len(values), most)
        return order[((np.arange(count) + 0.5) * len(values) / count).astype(int)]

    shown = evenly(limits.INTERVALS)
    intervals = _rounded(np.array([values[shown], errors[shown]]), width)
    return {
        "subjects": len(values),
        "quantiles": _rounded(quantiles, width),
        "points": _rounded(values[evenly(limits.SUBJECT_DOTS)], width),
        "intervals": intervals if np.isfinite(errors).any() else None,
    }
