"""The section on the fit: what the residuals still hold, and the structures that were tried."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sar_spark.model.diagnostics import Candidate
from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Paragraph, Row, TextTable
from sar_spark.report.chart import (
    GREY,
    INK,
    PALE,
    Boxes,
    Chart,
    Key,
    Line,
    Mark,
    NothingToDraw,
    Panel,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import UNKNOWN, Z_95, log_score, number

_LEAST_REACH = 0.1  # of the axis, so that a harmless correlation looks small


def blocks(content: ReportContent) -> Iterator[Block]:
    yield from drawable(content, residuals)
    if (test := content.diagnostics.j_test) and not np.isnan(test.p_value):
        yield Paragraph(
            f"The J test gives p = {number(test.p_value, 2)}; a very small p means that the data "
            "contradict the model."
        )
    if tried := content.diagnostics.selection:
        yield _selection(tried)


def residuals(content: ReportContent) -> Chart:
    """Chart the autocorrelation of the residuals."""
    values = np.array(content.diagnostics.residual_autocorrelation or [], float)
    if not np.isfinite(values).any():
        raise NothingToDraw.without_data("autocorrelation of its residuals")
    versus = content.diagnostics.against_linear
    windows = (versus.windows if versus else 0) or content.model.data.windows
    band, lags = Z_95 / max(windows, 1) ** 0.5, np.arange(1, len(values) + 1)
    x = axes.linear("Lag (samples)", [0.3, len(values) + 0.7], margin=0, whole=True)
    y = axes.linear("Autocorrelation (no unit)", values, [-band, band, -_LEAST_REACH, _LEAST_REACH])
    marks: list[Mark] = [
        Boxes(x.low, x.high, -band, band, PALE),
        Line([x.low, x.high], 0, GREY, 1),
        Boxes(lags - 0.25, lags + 0.25, 0, values, INK),
    ]
    return Chart(
        "What the residuals still hold",
        "Bars well outside the band are a pattern that the model misses, which more lags "
        f"(--na{', --nc' * bool(content.model.inputs)}) may take up.",
        [Panel(x._replace(grid=False), y, marks, 160)],
        [Key("Where 95% of the bars lie by chance", PALE)],
    )


def _selection(tried: Sequence[Candidate]) -> TextTable:
    def rank(index: int) -> tuple[bool, float]:
        score = tried[index].log_score
        return not tried[index].chosen, np.inf if np.isnan(score) else -score

    best = max((row.log_score for row in tried if not np.isnan(row.log_score)), default=0)
    rows = []
    for row in (tried[i] for i in sorted(sorted(range(len(tried)), key=rank)[: limits.TABLE_ROWS])):
        score, error = row.log_score, row.stderr
        behind = UNKNOWN if np.isnan(score) else f"{log_score(best - score)} ± {log_score(error)}"
        cells = [f"{row.modes}{' (chosen)' * row.chosen}", str(row.na), str(row.nc)]
        cells += [log_score(score), "best" if score == best else behind]
        rows.append(Row(cells, chosen=row.chosen))
    return TextTable(
        "Structures tried",
        ["Modes", "na", "nc", "Log score", "Behind the best"],
        rows,
        "Each is scored on data that it was not fitted to, and the smallest that is not clearly "
        "behind the best is chosen; na and nc count the lags of the output and of each input, and "
        "± is a standard error."
        + f" These are the best {len(rows)} of {len(tried):,}."
        * (len(rows) < len(tried)),
        wide=True,
    )
