"""Draws a panel as inline SVG.

Shapes lie in a box that stretches with the page, and text and dots are placed by percentages, so
one drawing serves every width with its text at one size.
"""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from sar_spark.model.arrays import Floats
from sar_spark.report.chart import GREY, GRID, WHITE, Axis, Boxes, Dots, Label, Line, Mark, Panel

_SIDE = 2000  # of the stretching box; whole numbers in it are finer than a pixel
_FAR = 20  # in sides; what lies farther out is drawn there


def draw(panel: Panel) -> str:
    """Markup in which every text is escaped."""
    width = panel.height if panel.square else "100%"
    layers = [_grid(panel), *(_mark(mark, panel) for mark in panel.marks)]
    frame = f'<rect width="100%" height="100%" fill="none" stroke="{GREY}" stroke-opacity=".5"/>'
    return (
        f'<svg width="{width}" height="{panel.height}" role="img" '
        f'aria-label="{escape(panel.y.label)}; {escape(panel.x.label)}">'
        f"{''.join(layers)}{frame}{''.join(_ticks(panel))}</svg>"
    )


def swatch(colour: str, shape: str) -> str:
    """The sign of an entry of the legend."""
    line = f'<path d="M0 6H16" stroke="{colour}" stroke-width="2"'
    shapes = {
        "box": f'<rect x="4" width="12" height="12" fill="{colour}"/>',
        "line": f"{line}/>",
        "dashed": f'{line} stroke-dasharray="4 2"/>',
        "dot": f'<circle cx="10" cy="6" r="2.5" fill="{colour}"/>',
        "ring": f'<circle cx="10" cy="6" r="3.5" fill="none" stroke="{colour}" stroke-width="2"/>',
    }
    return f'<svg width="16" height="12" aria-hidden="true">{shapes[shape]}</svg>'


def _share(values: ArrayLike, axis: Axis) -> Floats:
    """How far along the axis each value lies, from 0 to 1."""
    points, ends = np.atleast_1d(np.asarray(values, float)), np.array([axis.low, axis.high])
    with np.errstate(all="ignore"):
        if axis.log:
            points, ends = np.log(points), np.log(ends)
        return np.clip((points - ends[0]) / (ends[1] - ends[0]), -_FAR, _FAR)


def _placed(x: ArrayLike, y: ArrayLike, panel: Panel, size: float) -> list[list[float]]:
    """Pairs of distances from the top left corner of a box of this size."""
    pairs = np.broadcast_arrays(_share(x, panel.x), 1 - _share(y, panel.y))
    return (np.column_stack(pairs) * size).tolist()


def _mark(mark: Mark, panel: Panel) -> str:
    if isinstance(mark, Line):
        return _line(mark, panel)
    if isinstance(mark, Boxes):
        return _boxes(mark, panel)
    return _dots(mark, panel) if isinstance(mark, Dots) else _label(mark, panel)


def _stretched(path: str, style: str) -> str:
    return (
        f'<svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none">'
        f'<path d="{path}" {style}/></svg>'
    )


def _line(line: Line, panel: Panel) -> str:
    steps, command = [], "M"
    for x, y in _placed(line.x, line.y, panel, _SIDE):
        if x == x and y == y:
            steps.append(f"{command}{x:.0f} {y:.0f}")
            command = "L"
        else:
            command = "M"
    style = f'fill="none" stroke="{line.colour}" stroke-width="{line.width}"'
    return _stretched("".join(steps), style + ' stroke-dasharray="5 4"' * line.dashed)


def _boxes(boxes: Boxes, panel: Panel) -> str:
    x0, y0, x1, y1 = np.broadcast_arrays(boxes.left, boxes.bottom, boxes.right, boxes.top)
    near, far = _placed(x0, y0, panel, _SIDE), _placed(x1, y1, panel, _SIDE)
    path = "".join(
        f"M{left:.0f} {bottom:.0f}H{right:.0f}V{top:.0f}H{left:.0f}Z"
        for (left, bottom), (right, top) in zip(near, far, strict=True)
        if not np.isnan(left + bottom + right + top)
    )
    return _stretched(path, f'fill="{boxes.colour}" fill-opacity="{boxes.opacity:.2f}"')


def _dots(dots: Dots, panel: Panel) -> str:
    circles = "".join(
        f'<circle cx="{x:.1f}%" cy="{y:.1f}%" r="{dots.size / 2:g}"/>'
        for x, y in _placed(dots.x, dots.y, panel, 100)
        if 0 <= x <= 100 and 0 <= y <= 100
    )
    style = f'fill="{dots.colour}" fill-opacity="{dots.opacity}"'
    if dots.hollow:
        style = f'fill="{WHITE}" stroke="{dots.colour}" stroke-width="1.8"'
    return f"<g {style}>{circles}</g>"


def _label(label: Label, panel: Panel) -> str:
    [[x, y]] = _placed(label.x, label.y, panel, 100)
    return (
        f'<text x="{x:.1f}%" y="{y:.1f}%" dy=".35em" text-anchor="middle" fill="{label.colour}">'
        f"{escape(label.text)}</text>"
    )


def _tick_places(axis: Axis) -> Iterator[tuple[float, str]]:
    shares = _share([value for value, _ in axis.ticks], axis).tolist()
    return zip(shares, (escape(text) for _, text in axis.ticks), strict=True)


def _grid(panel: Panel) -> str:
    upright = [f"M{_SIDE * share:.0f} 0V{_SIDE}" for share, _ in _tick_places(panel.x)]
    level = [f"M0 {_SIDE * (1 - share):.0f}H{_SIDE}" for share, _ in _tick_places(panel.y)]
    return _stretched("".join(upright * panel.x.grid + level * panel.y.grid), f'stroke="{GRID}"')


def _ticks(panel: Panel) -> Iterator[str]:
    yield '<g class="ticks" text-anchor="middle">'
    for share, text in _tick_places(panel.x):
        yield f'<text x="{share:.1%}" y="100%" dy="16">{text}</text>'
    yield '</g><g class="ticks" text-anchor="end">'
    for share, text in _tick_places(panel.y):
        yield f'<text x="-6" y="{1 - share:.1%}" dy=".35em">{text}</text>'
    yield "</g>"
