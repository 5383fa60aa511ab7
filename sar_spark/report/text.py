"""Lines and tables for the terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence

WIDTH = 100


def wrapped(text: str, indent: str = "") -> list[str]:
    """Break text into lines of the terminal's width, with a hanging indent."""
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    )


def figure(value: float, digits: int) -> str:
    """Format a number in ASCII to so many significant digits, or as a dash if it is not finite."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def aligned(rows: Sequence[Sequence[str]], texts: int) -> Iterator[str]:
    """Yield the lines of a table whose first `texts` columns are text, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        pairs = enumerate(zip(row, widths, strict=True))
        yield "  " + "  ".join(c.ljust(w) if n < texts else c.rjust(w) for n, (c, w) in pairs)
