"""Translates the primitives of `report.drawing` into inline SVG.

Paths lie in a box that stretches with the page, and text and circles are placed by percentages.
So one drawing serves every width, with its text at one size.
"""

from __future__ import annotations

from html import escape

import numpy as np
from numpy.typing import ArrayLike

from sar_spark.model.arrays import Floats
from sar_spark.report import drawing
from sar_spark.report.chart import Axis, Key, Panel
from sar_spark.report.drawing import Circles, Fill, Paths, Primitive, Stroke

_SIDE = 2000  # of the stretching box; whole numbers in it are finer than a pixel
_FAR = 20  # in sides; what lies farther out is drawn there
_UNIT = Axis("", 0, 1, [])
_FONTS = {
    ".ticks": drawing.TICK_FONT,
    ".x": drawing.X_LABEL_FONT,
    ".y": drawing.Y_LABEL_FONT,
    ".legend": drawing.LEGEND_FONT,
}

# The rules that the charts add to page.css.
STYLE = "".join(
    f"{selector} {{ font-size: {font.size}px; color: {font.colour}; }}\n"
    for selector, font in _FONTS.items()
)


def draw(panel: Panel) -> str:
    """Return a panel's marks, grid, frame and ticks as one element, with every text escaped."""
    x, y = panel.x, panel.y
    across = _fractions([value for value, _ in x.ticks], x).tolist()
    down = (1 - _fractions([value for value, _ in y.ticks], y)).tolist()
    grid = [f"M{_SIDE * place:.0f} 0V{_SIDE}" for place in across if x.grid]
    grid += [f"M0 {_SIDE * place:.0f}H{_SIDE}" for place in down if y.grid]
    parts = [
        _stretched("".join(grid), drawing.GRID),
        *(_element(drawing.render_mark(mark), x, y) for mark in panel.marks),
        f'<rect width="100%" height="100%" fill="none" {_paint(drawing.FRAME)}/>',
        '<g class="ticks" text-anchor="middle">',
        *(
            f'<text x="{place:.1%}" y="100%" dy="16">{escape(text)}</text>'
            for place, (_, text) in zip(across, x.ticks, strict=True)
        ),
        '</g><g class="ticks" text-anchor="end">',
        *(
            f'<text x="-6" y="{place:.1%}" dy=".35em">{escape(text)}</text>'
            for place, (_, text) in zip(down, y.ticks, strict=True)
        ),
        "</g>",
    ]
    return (
        f'<svg width="{panel.height if panel.square else "100%"}" height="{panel.height}" '
        f'role="img" aria-label="{escape(y.label)}; {escape(x.label)}">{"".join(parts)}</svg>'
    )


def swatch(key: Key) -> str:
    """Return the small picture that stands before a legend entry's text."""
    sample = _element(drawing.render_key(key), _UNIT, _UNIT)
    return f'<svg width="16" height="12" aria-hidden="true">{sample}</svg>'


def _element(shape: Primitive, x: Axis, y: Axis) -> str:
    if isinstance(shape, Paths):
        paths = (_placed(shape.points, x, y) * _SIDE).tolist()
        return _stretched("".join(map(_commands, paths)), shape.paint)
    if isinstance(shape, Circles):
        circles = "".join(
            f'<circle cx="{left:.1%}" cy="{top:.1%}" r="{shape.diameter / 2:g}"/>'
            for left, top in _placed(shape.centres, x, y).tolist()
            if 0 <= left <= 1 and 0 <= top <= 1
        )
        outline = f" {_paint(shape.outline)}" if shape.outline else ""
        return f"<g {_paint(shape.fill)}{outline}>{circles}</g>"
    left, top = _placed(shape.centre, x, y)
    return (
        f'<text x="{left:.1%}" y="{top:.1%}" dy=".35em" text-anchor="middle" '
        f'font-size="{shape.font.size}" fill="{shape.font.colour}">{escape(shape.text)}</text>'
    )


def _commands(points: list[list[float]]) -> str:
    """Return the path data that joins the points, with a gap wherever one has NaN."""
    steps, command = [], "M"
    for left, top in points:
        if left == left and top == top:
            steps.append(f"{command}{left:.0f} {top:.0f}")
            command = "L"
        else:
            command = "M"
    return "".join(steps)


def _stretched(commands: str, paint: Fill | Stroke) -> str:
    unfilled = 'fill="none" ' * isinstance(paint, Stroke)
    return (
        f'<svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none">'
        f'<path d="{commands}" {unfilled}{_paint(paint)}/></svg>'
    )


def _paint(paint: Fill | Stroke) -> str:
    if isinstance(paint, Fill):
        return f'fill="{paint.colour}" fill-opacity="{paint.opacity:.2f}"'
    dashes = f' stroke-dasharray="{" ".join(map(str, paint.dashes))}"' * bool(paint.dashes)
    opacity = f' stroke-opacity="{paint.opacity}"' * (paint.opacity < 1)
    return f'stroke="{paint.colour}" stroke-width="{paint.width}"{dashes}{opacity}'


def _placed(points: Floats, x: Axis, y: Axis) -> Floats:
    """Return the points as fractions of the panel's sides, from its top left corner."""
    return np.stack([_fractions(points[..., 0], x), 1 - _fractions(points[..., 1], y)], axis=-1)


def _fractions(values: ArrayLike, axis: Axis) -> Floats:
    """Return how far along the axis each value lies: 0 at its start, and 1 at its end."""
    points, ends = np.asarray(values, float), np.array([axis.low, axis.high])
    with np.errstate(all="ignore"):
        if axis.log:
            points, ends = np.log(points), np.log(ends)
        return np.clip((points - ends[0]) / (ends[1] - ends[0]), -_FAR, _FAR)
