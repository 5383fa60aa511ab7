"""Translates the primitives of `report.drawing` into a Matplotlib figure, without pyplot.

Each panel is a real `Axes` in the data's units, so a user can zoom it and draw more on it.
"""

from __future__ import annotations

import io
import math
import textwrap
from typing import Any

import matplotlib.text
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from sar_spark.report import drawing
from sar_spark.report.chart import INK, Chart, Panel
from sar_spark.report.drawing import Circles, Fill, Font, Primitive, Stroke, Text

_POINTS = 0.75  # in a CSS pixel
_PIXELS = 96  # in an inch
_LETTERS = 12  # in an inch
_TITLE_FONT = Font(16, INK)


class NotebookFigure(Figure):
    """A figure that a notebook shows by itself. IPython shows a plain one only after pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(chart: Chart) -> Figure:
    """Return a figure with the chart's title, its panels in a grid, and its legend below them."""
    columns = min(chart.columns, len(chart.panels))
    heights = [panel.height / _PIXELS for panel in chart.panels[::columns]]
    width = 9.0 if chart.wide or columns > 1 else 5.5
    keys_in_row = max(
        int(width * _LETTERS) // (5 + max((len(k.text) for k in chart.legend), default=1)), 1
    )
    height = sum(heights) + 0.9 * len(heights) + 0.25 * math.ceil(len(chart.legend) / keys_in_row)
    padded = ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.06)
    figure = NotebookFigure(figsize=(width, height + 0.3), layout=padded)
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(grid[divmod(index, columns)])
        _set_up(axes, panel, int((width / columns - 0.6) * _LETTERS))
        _add_marks(axes, panel)
    figure.suptitle(chart.title, x=0.01, ha="left", weight="bold", **_font(_TITLE_FONT))
    if chart.legend:
        legend = figure.legend(
            [_artists(drawing.render_key(key))[0] for key in chart.legend],
            [key.text for key in chart.legend],
            loc="outside lower center",
            ncols=keys_in_row,
            frameon=False,
            fontsize=9,  # which sets the spacing
        )
        for text in legend.get_texts():
            text.set(**_font(drawing.LEGEND_FONT))
    return figure


def _set_up(axes: Axes, panel: Panel, letters: int) -> None:
    """Give the axes the panel's scales, ticks and labels. A label wraps after so many letters."""
    axes.set_xscale("log" if panel.x.log else "linear")
    axes.set_yscale("log" if panel.y.log else "linear")
    for side, axis in (axes.xaxis, panel.x), (axes.yaxis, panel.y):
        values, texts = [value for value, _ in axis.ticks], [text for _, text in axis.ticks]
        side.set_ticks(values, texts, **_font(drawing.TICK_FONT))
        side.grid(**_line(drawing.GRID))
        side.grid(axis.grid)
    axes.set(xlim=(panel.x.low, panel.x.high), ylim=(panel.y.low, panel.y.high), axisbelow=True)
    # Above the panel a label has room for a long name, which it lacks along a low panel's side.
    axes.set_title(textwrap.fill(panel.y.label, letters), loc="left", **_font(drawing.Y_LABEL_FONT))
    axes.set_xlabel(textwrap.fill(panel.x.label, letters), **_font(drawing.X_LABEL_FONT))
    axes.minorticks_off()
    axes.tick_params(length=0)
    for spine in axes.spines.values():
        spine.set(**_line(drawing.FRAME))
    if panel.square:
        axes.set_box_aspect(1)


def _add_marks(axes: Axes, panel: Panel) -> None:
    for layer, mark in enumerate(panel.marks):
        for artist in _artists(drawing.render_mark(mark)):
            artist.set_zorder(1 + layer / len(panel.marks))
            if isinstance(artist, Line2D):
                axes.add_line(artist)
            elif isinstance(artist, PolyCollection):
                axes.add_collection(artist)
            else:
                axes.add_artist(artist)


def _artists(shape: Primitive) -> list[Artist]:
    if isinstance(shape, Text):
        style: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "clip_on": False,
            **_font(shape.font),
        }
        x, y = shape.centre
        return [matplotlib.text.Text(x, y, shape.text, color=shape.font.colour, **style)]
    if isinstance(shape, Circles):
        outline = shape.outline or Stroke(shape.fill.colour, 0)
        style = {"ls": "", "marker": "o", "ms": shape.diameter * _POINTS, "color": outline.colour}
        style |= {"mfc": shape.fill.colour, "alpha": shape.fill.opacity}
        # Only a ring may lie on the frame, and is then drawn whole.
        style |= {"mew": outline.width * _POINTS, "clip_on": not shape.outline}
        return [Line2D(*shape.centres.T, **style)]
    if isinstance(shape.paint, Fill):
        colour, opacity = shape.paint
        return [PolyCollection(list(shape.points), color=colour, alpha=opacity, lw=0)]
    return [Line2D(*points.T, **_line(shape.paint)) for points in shape.points]


def _line(stroke: Stroke) -> dict[str, Any]:
    # Matplotlib measures dashes in widths of the line.
    dashes = (0, [length / stroke.width for length in stroke.dashes]) if stroke.dashes else "-"
    width = stroke.width * _POINTS
    return {
        "color": stroke.colour,
        "alpha": stroke.opacity,
        "linewidth": width,
        "linestyle": dashes,
    }


def _font(font: Font) -> dict[str, Any]:
    """Return the settings for text. Its colour is left to the user's style, which may be dark."""
    # A dollar sign in a column's name must not start a formula.
    return {"fontsize": font.size * _POINTS, "parse_math": False, "usetex": False}
