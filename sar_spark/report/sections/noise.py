"""The section on measurement noise: the search for it, and the spectrum of the moment matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Paragraph
from sar_spark.report.chart import GREY, INK, Axis, Chart, Dots, Key, Line, NothingToDraw, Panel
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import number, output_name

_ROUNDING = 1e-11  # beside the largest value
_NO_MOMENTS = (
    "It comes from the moment table, which is not used for known modes, a hand-written model or "
    "the likelihood of a large structure. With hidden modes, try --method algebraic."
)


def blocks(content: ReportContent) -> Iterator[Block]:
    if charts := drawable(content, noise_search, spectrum):
        text = (
            "The algebraic method corrects a matrix of the data's moments for measurement noise. "
            "With the right amount of noise and the right structure, that matrix is singular."
        )
        if content.model.method == "likelihood":
            text += (
                " Here this gave only a starting point. It takes process noise for measurement "
                "noise, so it may differ from the final model, which allows for both."
            )
        yield Paragraph(text)
        yield from charts


def _on_log_axis(label: str, values: Sequence[float]) -> tuple[Floats, Axis]:
    """Return the values and their axis, at whose foot lies whatever is zero but for rounding."""
    array = np.nan_to_num(np.array(values, float))
    is_zero = array <= _ROUNDING * array.max()
    if not is_zero.any():
        return array, axes.logarithmic(label, array)
    rest = [1.0] if is_zero.all() else array[~is_zero]
    axis = axes.logarithmic(label, rest, np.min(rest) / 10)
    ticks = [(axis.low, "0"), *(tick for tick in axis.ticks if tick[0] > axis.low)]
    return np.where(is_zero, axis.low, array), axis._replace(ticks=ticks)


def noise_search(content: ReportContent) -> Chart:
    """Chart the moment matrix's smallest singular value against the candidate noise."""
    search, model = content.diagnostics.noise_search, content.model
    if not search:
        given = "noise_variance" in model.settings or "noise_moments" in model.settings
        cause = "The noise was given, so none was searched for." if given else _NO_MOMENTS
        raise NothingToDraw(f"This model has no noise search. {cause}")
    chosen, final = search.chosen, model.noise.variance**0.5
    curve = dict(zip(search.std, search.smallest_singular_value, strict=True))
    if at_chosen := content.diagnostics.spectrum:  # the grid steps over the dip's tip
        curve[chosen] = at_chosen[-1]
    grid = sorted(curve)
    values, y = _on_log_axis("Smallest singular value (no unit)", [curve[std] for std in grid])
    label = f"Noise standard deviation (units of {output_name(model)})"
    x = axes.linear(label, grid, final, margin=0.02)
    marks = [Line(grid, values), Line(chosen, [y.low, y.high], INK, 1.3, dashed=True)]
    legend = [Key(f"Chosen by the search: {number(chosen)}", INK, "dashed")]
    if number(final) != number(chosen):
        marks.insert(0, Line(final, [y.low, y.high], GREY, 1.3))
        legend.append(Key(f"Final model: {number(final)}", GREY, "line"))
    return Chart(
        "Noise search",
        "The noise is taken where the curve first dips towards zero; later dips are false, and "
        "with no dip the algebraic model does not hold.",
        [Panel(x, y, marks)],
        legend,
    )


def spectrum(content: ReportContent) -> Chart:
    """Chart the singular values of the corrected moment matrix."""
    if not content.diagnostics.spectrum:
        raise NothingToDraw(f"This model has no spectrum. {_NO_MOMENTS}")
    values, y = _on_log_axis("Singular value (no unit)", content.diagnostics.spectrum)
    ranks = np.arange(1, len(values) + 1)[-limits.CURVE_POINTS :]
    values = values[ranks - 1]
    size = 6 if len(ranks) <= 40 else 3
    marks = [Dots(ranks[:-1], values[:-1], INK, size), Dots(ranks[-1:], values[-1:], hollow=True)]
    x = axes.linear("Rank, from the largest", ranks, whole=True)
    return Chart(
        "Spectrum of the moment matrix",
        "Only the last value should be at or near zero; if the one before it also falls far below "
        "the rest, the data do not determine this many modes or lags.",
        [Panel(x, y, marks)],
        [Key("The smallest", INK, "ring")],
    )
