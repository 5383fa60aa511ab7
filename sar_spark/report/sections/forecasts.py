"""The section on forecasts, which sets the model beside one linear model and the last value."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.report.blocks import Block, Row, TextTable
from sar_spark.report.conclusions import forecast_comparison, forecast_sentence
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import log_score, number


def blocks(content: ReportContent) -> Iterator[Block]:
    if forecasts := forecast_comparison(content):
        rows = [Row([name, number(rmse, 4), log_score(score)]) for name, rmse, score in forecasts]
        caption = forecast_sentence(content)
        if len(content.model.modes) > 1:
            caption += " The modes are worth having only if it is clearly higher than one mode's."
        header = ["Forecast", "RMSE", "Log score"]
        yield TextTable("Beside simpler forecasts", header, rows, caption, wide=True)
