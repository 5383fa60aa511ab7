"""The section that shows the modes by hour of day and day of week."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sar_spark.report import axes
from sar_spark.report.blocks import Block
from sar_spark.report.chart import MODE_COLOURS, Axis, Boxes, Chart, NothingToDraw, Panel
from sar_spark.report.content import ReportContent, drawable
from sar_spark.series.stats import FEWEST_IN_CELL

_SHARE = Axis("Share of the time (%)", 0, 100, [(value, str(value)) for value in range(0, 101, 25)])


def blocks(content: ReportContent) -> Iterator[Block]:
    yield from drawable(content, modes_by_time)


def modes_by_time(content: ReportContent) -> Chart:
    """Chart the share of each hour and weekday that is spent in each mode."""
    model, view = content.model, content.views.get("rhythm")
    if model.timing.form not in ("timestamp", "unix") or len(model.modes) == 1:
        raise NothingToDraw(
            "Modes by hour and day need two or more modes, and a --time column of dates and times."
        )
    if not view:
        raise NothingToDraw.without_data("tally of the modes by time")
    zone = axes.zone_note(model.timing)
    hours = [(hour - 0.5, str(hour)) for hour in range(0, 25, 3)]
    scales = {
        "hour": Axis(f"Hour of day{zone}", -0.5, 23.5, hours, grid=False),
        "weekday": axes.categories(f"Day of week{zone}", axes.WEEKDAYS),
    }
    panels, has_blanks = [], False
    for name, x in scales.items():
        shares = 100 * np.array(view[name]["share"], float)
        cells = np.flatnonzero(np.isfinite(shares).all(axis=1))
        if len(cells) > 1:
            has_blanks |= len(cells) < len(shares)
            tops = shares[cells].cumsum(axis=1)
            sides = zip((tops - shares[cells]).T, tops.T, MODE_COLOURS, strict=False)
            panels.append(Panel(x, _SHARE, [Boxes(cells - 0.43, cells + 0.43, *s) for s in sides]))
    blank = f"fewer than {FEWEST_IN_CELL} subjects" if content.shareable else "no data"
    if not panels:
        raise NothingToDraw(f"There are no hours or days to compare: all but one have {blank}.")
    windows, sampled = view["windows"], view["windows"] < model.data.windows
    return Chart(
        "Modes by hour and day",
        "Each bar is split by the share of that hour or day spent in each mode"
        + f", in a sample of {windows:,} windows" * sampled
        + f"; a blank has {blank}" * has_blanks
        + ".",
        panels,
        content.mode_keys,
        columns=2,
    )
