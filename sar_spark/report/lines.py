"""Text at the terminal's width."""

import math
import textwrap
from collections.abc import Iterator, Sequence

WIDTH = 100


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    )


def figure(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def aligned(rows: Sequence[Sequence[str]], texts: int) -> Iterator[str]:
    """The first columns are of text, and the rest of numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        pairs = enumerate(zip(row, widths, strict=True))
        yield "  " + "  ".join(c.ljust(w) if n < texts else c.rjust(w) for n, (c, w) in pairs)
