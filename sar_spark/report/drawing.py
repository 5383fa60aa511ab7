"""The one renderer of charts: it decides how every mark, legend entry and axis looks.

It reduces a chart's marks to three primitives: paths, circles and text. Two adapters translate
those, and choose no style for them: `page.svg` writes SVG for `report.html`, and `figure` makes
Matplotlib artists for `sar_spark.plots`. So a new kind of mark is added here alone.

Matplotlib does not draw the page too, because that takes about as long as a whole nightly run, and
its text would shrink with the page on a phone.

Points are in the data's units, so that a figure can be zoomed. Sizes are in CSS pixels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sar_spark.model.arrays import Floats
from sar_spark.report.chart import GREY, INK, WHITE, Band, Boxes, Dots, Key, Line, Mark


class Fill(NamedTuple):
    """The paint inside a shape."""

    colour: str
    opacity: float = 1


class Stroke(NamedTuple):
    """The paint along a line or an outline."""

    colour: str
    width: float = 1
    dashes: tuple[float, ...] = ()  # the lengths of a dash and a gap, or none for a solid line
    opacity: float = 1


class Font(NamedTuple):
    """The size and the colour of text."""

    size: float
    colour: str


class Paths(NamedTuple):
    """Polygons if the paint is a fill, and otherwise lines, which break at a point with NaN."""

    points: Floats  # (paths, points of each, 2)
    paint: Fill | Stroke


class Circles(NamedTuple):
    """Circles that keep their size however the axes are stretched."""

    centres: Floats  # (circles, 2)
    diameter: float
    fill: Fill
    outline: Stroke | None = None


class Text(NamedTuple):
    """Literal text, which is never read as markup or as a formula."""

    centre: Floats  # (2,)
    text: str
    font: Font


Primitive = Paths | Circles | Text

# The look of the axes and the legend. The adapters draw these with the means of their own medium,
# so that the page can reflow and a figure has real Matplotlib axes.
GRID = Stroke("#e6e9ed")
FRAME = Stroke(GREY, opacity=0.5)
TICK_FONT = Font(12, "#535c68")
X_LABEL_FONT = Font(13, "#535c68")
Y_LABEL_FONT = Font(13, INK)
LEGEND_FONT = Font(13, INK)

_DASHES = (5, 4)
_RING_WIDTH = 1.8


def render_mark(mark: Mark) -> Primitive:
    """Return the primitive that draws a mark."""
    if isinstance(mark, Line):
        stroke = Stroke(mark.colour, mark.width, _DASHES if mark.dashed else ())
        return Paths(_rows(mark.x, mark.y)[np.newaxis], stroke)
    if isinstance(mark, Boxes):
        sides = _rows(mark.left, mark.right, mark.bottom, mark.top)
        corners = sides[~np.isnan(sides).any(axis=1)][:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        return Paths(corners, Fill(mark.colour, mark.opacity))
    if isinstance(mark, Band):
        points = _rows(mark.x, mark.low, mark.high)
        points = points[~np.isnan(points).any(axis=1)]
        outline = np.vstack([points[:, :2], points[::-1, ::2]])
        return Paths(outline[np.newaxis][: len(points)], Fill(mark.colour))
    if isinstance(mark, Dots):
        centres = _rows(mark.x, mark.y)
        if mark.hollow:
            return Circles(centres, mark.size, Fill(WHITE), Stroke(mark.colour, _RING_WIDTH))
        return Circles(centres, mark.size, Fill(mark.colour, mark.opacity))
    return Text(_rows(mark.x, mark.y)[0], mark.text, TICK_FONT._replace(colour=mark.colour))


def render_key(key: Key) -> Primitive:
    """Return the swatch of a legend entry: a sample of its mark, in the unit square."""
    samples: dict[str, Mark] = {
        "box": Boxes(0.25, 1, 0, 1, key.colour),
        "line": Line([0, 1], 0.5, key.colour, 2),
        "dashed": Line([0, 1], 0.5, key.colour, 2, dashed=True),
        "dot": Dots(0.625, 0.5, key.colour, 5),
        "ring": Dots(0.625, 0.5, key.colour, 7, hollow=True),
    }
    return render_mark(samples[key.shape])


def _rows(*columns: ArrayLike) -> Floats:
    """Put the columns side by side. A single number is repeated in every row."""
    return np.column_stack(np.broadcast_arrays(*(np.asarray(part, float) for part in columns)))
