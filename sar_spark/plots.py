"""The report's charts, as Matplotlib figures.

Each function takes a model from `sar_spark.identify`, `sar_spark.fit` or `sar_spark.load`. Charts
of the data need the whole output folder to be loaded, and not only its `model.json`. None uses
pyplot: a notebook shows the figure, and `savefig` writes it.

>>> import sar_spark
>>> from sar_spark.plots import plot_recording
>>> plot_recording(sar_spark.load("model")).savefig("recording.pdf")
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sar_spark.errors import InputError
from sar_spark.outputs.model import Model
from sar_spark.report import figure
from sar_spark.report.chart import Chart
from sar_spark.report.content import ReportContent, content_of
from sar_spark.report.sections import (
    cohort,
    drift,
    dynamics,
    effects,
    fit,
    groups,
    noise,
    recording,
    rhythm,
)

__all__ = [
    "plot_cohort",
    "plot_drift",
    "plot_effect",
    "plot_groups",
    "plot_modes_by_time",
    "plot_noise_search",
    "plot_poles",
    "plot_recording",
    "plot_residuals",
    "plot_responses",
    "plot_spectrum",
    "plot_subjects",
    "plot_transitions",
]


def plot_effect(
    model: Model, input: str | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None
) -> Figure:
    """Plot what an input does over time, by the model and directly from the data.

    Args:
        model: A model with at least one input, covariate or driver.
        input: An input's name, for the effect of the usual dose that `identify` stored; or what
            `sar_spark.effect` returned, or one of its records. The default is every stored effect.

    Returns:
        A figure with both curves and the answer's 95% interval, in a panel for each of up to four.

    Raises:
        InputError: The model has no such effect stored.

    Example:
        >>> plot_effect(model, input="u").savefig("effect.png")
    """
    if input is None or isinstance(input, str):
        return _plot(partial(effects.effects, name=input), model)
    records: list[Any] = [input] if isinstance(input, Mapping) else list(input)
    return _plot(lambda content: effects.effect_chart(content.model, records), model)


def plot_recording(model: Model) -> Figure:
    """Plot a stretch of the recording, coloured by mode, with the denoised output.

    The colour is the most likely mode at each sample, or the given one under `mode_by`.

    Args:
        model: A model fitted to data, and not with `shareable=True`.

    Returns:
        A figure with one panel for the output, and one for each of the first four inputs.

    Raises:
        InputError: The model keeps no recording.

    Example:
        >>> plot_recording(model).savefig("recording.png")
    """
    return _plot(recording.recording, model)


def plot_noise_search(model: Model) -> Figure:
    """Plot the algebraic method's search for the measurement noise.

    The curve is the smallest singular value of the moment matrix, once that is corrected for each
    candidate noise. The estimate is where it first dips towards zero.

    Args:
        model: A model with hidden modes, whose noise variance was estimated and not given.

    Returns:
        A figure of the curve against the noise's standard deviation, with the chosen value marked.

    Raises:
        InputError: The fit made no such search.

    Example:
        >>> plot_noise_search(model).savefig("noise_search.png")
    """
    return _plot(noise.noise_search, model)


def plot_spectrum(model: Model) -> Figure:
    """Plot the singular values of the noise-corrected moment matrix.

    Only the last should be near zero. If the one before it is too, the data do not determine this
    many modes or lags.

    Args:
        model: A fitted model with hidden modes.

    Returns:
        A figure of the singular values by rank, on a logarithmic scale.

    Raises:
        InputError: The fit made no moment matrix.

    Example:
        >>> plot_spectrum(model).savefig("spectrum.png")
    """
    return _plot(noise.spectrum, model)


def plot_responses(model: Model, input: str | None = None) -> Figure:
    """Plot how each mode's output responds to one input, if the mode does not change.

    The impulse response follows a rise of one unit for a single sample, and the cumulative (step)
    response follows a lasting rise. An unstable mode is dashed.

    Args:
        model: A model with at least one input.
        input: The input's name. The default is the model's first input.

    Returns:
        A figure with two panels: the impulse responses and the cumulative responses.

    Raises:
        InputError: The model has no input, or none of that name.

    Example:
        >>> plot_responses(model, input="u").savefig("responses.png")
    """
    return _plot(partial(dynamics.responses, name=input), model)


def plot_poles(model: Model) -> Figure:
    """Plot each mode's poles in the complex plane, with the unit circle.

    A mode is stable if all its poles lie inside the circle. The nearer they are to it, the longer
    the mode's memory.

    Args:
        model: A model with at least one lag of the output.

    Returns:
        A figure with one square panel.

    Raises:
        InputError: The model has no lags of the output.

    Example:
        >>> plot_poles(model).savefig("poles.png")
    """
    return _plot(dynamics.poles, model)


def plot_transitions(model: Model) -> Figure:
    """Plot the transition matrix: the probability of each next mode, given the mode now.

    Args:
        model: A model with two or more modes.

    Returns:
        A figure of the matrix in percent, with a row for each mode now.

    Raises:
        InputError: The model has one mode, or no transition matrix.

    Example:
        >>> plot_transitions(model).savefig("transitions.png")
    """
    return _plot(dynamics.transitions, model)


def plot_modes_by_time(model: Model, *, shareable: bool = False) -> Figure:
    """Plot the share of the time in each mode, by hour of day and by day of week.

    Args:
        model: A model with two or more modes, fitted to data with dates and times.
        shareable: Whether to leave blank the hours and days that have fewer than 5 subjects.

    Returns:
        A figure of stacked bars, with a panel for the hours and one for the days. A panel that
        would have only one bar is left out.

    Raises:
        InputError: The model has one mode or no clock, or there are no hours or days to compare.

    Example:
        >>> plot_modes_by_time(model, shareable=True).savefig("modes_by_time.png")
    """
    return _plot(rhythm.modes_by_time, model, shareable)


def plot_residuals(model: Model) -> Figure:
    """Plot the autocorrelation of the standardised errors of forecasts one step ahead.

    Bars well outside the band are a pattern that the model misses.

    Args:
        model: A model fitted to data.

    Returns:
        A figure with a bar for each lag, and the band that holds 95% of bars by chance.

    Raises:
        InputError: The model keeps no residuals.

    Example:
        >>> plot_residuals(model).savefig("residuals.png")
    """
    return _plot(fit.residuals, model)


def plot_cohort(model: Model, *, shareable: bool = False) -> Figure:
    """Plot how the modes' shares, gains and coefficients spread over subjects.

    A box holds the middle half of the subjects, and its whiskers run from the 10th to the 90th
    percentile. A ring marks the model of all subjects.

    Args:
        model: A model fitted with `per_subject=True` or `pool=True`.
        shareable: Whether to leave out the subjects' own dots, and any spread of fewer than 11
            subjects.

    Returns:
        A figure with a panel for each quantity, up to 15.

    Raises:
        InputError: No subject has a fit of its own, or too few have one to share.

    Example:
        >>> plot_cohort(model, shareable=True).savefig("cohort.png")
    """
    return _plot(cohort.cohort, model, shareable)


def plot_subjects(model: Model) -> Figure:
    """Plot the subjects' own estimates with their 95% intervals, in order of size.

    Up to 60 subjects are drawn, evenly spaced by rank. For a pooled model, a band shows where the
    population puts 95% of people.

    Args:
        model: A model fitted with `per_subject=True` or `pool=True`, and not with `shareable=True`.

    Returns:
        A figure with a panel for each gain or coefficient, up to 6.

    Raises:
        InputError: The model keeps no intervals of single subjects.

    Example:
        >>> plot_subjects(model).savefig("subjects.png")
    """
    return _plot(cohort.subjects, model)


def plot_groups(model: Model, *, shareable: bool = False) -> Figure:
    """Plot each group's mean estimates side by side, with their 95% intervals.

    Args:
        model: A model fitted with `compare` naming a column of groups.
        shareable: Whether to refuse the plot if a group has fewer than 5 subjects.

    Returns:
        A figure with a panel for each quantity, up to 15, and up to 6 groups in each.

    Raises:
        InputError: The model has no groups, or one is too small to share.

    Example:
        >>> plot_groups(model, shareable=True).savefig("groups.png")
    """
    return _plot(groups.groups, model, shareable)


def plot_drift(model: Model) -> Figure:
    """Plot the coefficients and the noise variance over scheduled runs.

    Args:
        model: A model from the second or a later run with the same `state` folder.

    Returns:
        A figure with a panel for each quantity, over at most the last 120 runs.

    Raises:
        InputError: Fewer than two runs have the model's present structure.

    Example:
        >>> plot_drift(model).savefig("drift.png")
    """
    return _plot(drift.drift, model)


def _plot(chart: Callable[[ReportContent], Chart], model: Model, shareable: bool = False) -> Figure:
    """Build one of the report's charts for the model, and return it as a figure."""
    if not isinstance(model, Model):
        raise InputError(
            f"A plot needs a Model, not a {type(model).__name__}. sar_spark.load opens a folder."
        )
    return figure.draw(chart(content_of(model, shareable)))
