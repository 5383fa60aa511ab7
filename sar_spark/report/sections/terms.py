"""The section on log odds: what drives the switching, and the probability of a zero."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.report import limits
from sar_spark.report.blocks import Block, Row, TextTable
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import UNKNOWN, clipped, with_interval
from sar_spark.report.terms import weight_tables

_MOST_ROWS = 120


def blocks(content: ReportContent) -> Iterator[Block]:
    for table in weight_tables(content.model):
        rows = []
        for outcome, weights, errors in zip(table.outcomes, *table[4:], strict=True):
            for variable, weight, error in zip(
                table.variables[: limits.TERMS], weights, errors, strict=False
            ):
                value, interval = with_interval(weight, error)
                rows.append(Row([f"{outcome}: {clipped(variable)}", value, interval or UNKNOWN]))
        caption = f"{table.meaning} Each weight is per unit of its variable."
        if (shown := min(len(rows), _MOST_ROWS)) < table.weights.size:
            caption += f" These are {shown} of {table.weights.size:,} weights; model.json has all."
        yield TextTable(table.title, ["Term", "Weight", "95% interval"], rows[:shown], caption)
