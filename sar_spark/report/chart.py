"""The description of a chart: its panels, their axes and marks, and its legend.

The report's sections build these from a model, and `drawing` renders them. Coordinates are in the
data's units, and a single number stands for the same value at every point. Sizes are in CSS pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sar_spark.errors import InputError

# Okabe and Ito's palette for colour-blind readers. Only modes have colour; all else is grey.
MODE_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7"),
    *("#56B4E9", "#D55E00", "#F0E442", "#000000"),
)
INK, GREY, WHITE = "#22272e", "#78818c", "#ffffff"
PALE = "#d3d8de"  # of a band behind other marks


class NothingToDraw(InputError):
    """The model lacks what a chart shows. The page leaves the chart out; a plot says why."""

    @classmethod
    def without_data(cls, view: str) -> NothingToDraw:
        """Return the error for a chart of the data, when only the parameters were loaded."""
        return cls(
            f"This model has no {view}. That is drawn from the data by `identify` and kept in "
            "report.json, so load the whole output folder."
        )


class Line(NamedTuple):
    """A line through points, with a gap wherever a coordinate is NaN."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    width: float = 1.8
    dashed: bool = False


class Dots(NamedTuple):
    """A dot at each point, whose diameter is `size`. A hollow dot is a ring."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    size: float = 6
    opacity: float = 1
    hollow: bool = False


class Boxes(NamedTuple):
    """Filled rectangles, such as bars or bands. One with NaN for a side is left out."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: str = GREY
    opacity: float = 1


class Band(NamedTuple):
    """The area between two curves. Points with NaN are left out."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str = GREY


class Label(NamedTuple):
    """A short text that is centred on a point."""

    x: float
    y: float
    text: str
    colour: str = INK


Mark = Line | Dots | Boxes | Band | Label


class Axis(NamedTuple):
    """The range and the scale of one coordinate. A tick is a value with its text."""

    label: str
    low: float  # at the left or the bottom, so it may be the larger end
    high: float
    ticks: Sequence[tuple[float, str]]
    log: bool = False
    grid: bool = True


class Panel(NamedTuple):
    """One pair of axes with the marks on it. Unless it is square, it takes the width there is."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]  # later ones lie on top
    height: int = 190
    square: bool = False


class Key(NamedTuple):
    """An entry of the legend, whose shape says which kind of mark it explains."""

    text: str
    colour: str
    shape: Literal["box", "line", "dashed", "dot", "ring"] = "box"


class Chart(NamedTuple):
    """Panels that share a title, a caption and a legend."""

    title: str
    caption: str  # how to read it
    panels: Sequence[Panel]
    legend: Sequence[Key] = ()
    columns: int = 1  # of panels, where there is room
    wide: bool = False  # a single column of panels that takes the page's whole width


def segments(low: ArrayLike, high: ArrayLike, place: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    """Return the x and y of one `Line` that draws each interval, level at its place."""
    breaks = np.full(np.shape(place), np.nan)
    return np.column_stack([low, high, breaks]).ravel(), np.repeat(place, 3)


def columns_for(panels: Sequence[Panel]) -> int:
    """Return the number of columns for small panels, so that rows are full where they can be."""
    return 2 if len(panels) in (2, 4) else 3
