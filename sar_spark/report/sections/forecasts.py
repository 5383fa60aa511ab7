"""The section on forecasts, which sets the model beside linear ones and the last value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sar_spark.report.blocks import Block, Row, TextTable
from sar_spark.report.conclusions import forecast_comparison, forecast_sentence
from sar_spark.report.content import ReportContent
from sar_spark.report.effects import after
from sar_spark.report.formatting import log_score, measured_name, number
from sar_spark.results.model import ModelRecord

AHEAD_HEADER = ["Ahead", "RMSE", "Last value", "Linear", "90% interval covers"]


def ahead_rows(scores: Sequence[Mapping[str, Any]], model: ModelRecord) -> Iterator[list[str]]:
    for score in scores:
        *errors, covered = np.array(
            [score[key] for key in ("rmse", "last", "linear", "coverage")], float
        )
        cells = [f"{error:.4g}" if np.isfinite(error) else "-" for error in errors]
        yield [after(model, score["step"]), *cells, f"{covered:.0%}" if covered >= 0 else "-"]


def blocks(content: ReportContent) -> Iterator[Block]:
    if scores := content.views.get("ahead"):
        caption = (
            f"The typical error in {measured_name(content.model)}, with the inputs known, from "
            "moments of the fitted data. Linear is a regression for each horizon on recent values, "
            "the inputs, the time of day and the subject's mean, scored on held-out blocks."
        )
        rows = list(map(Row, ahead_rows(scores, content.model)))
        yield TextTable("At several horizons", AHEAD_HEADER, rows, caption, wide=True)
    if forecasts := forecast_comparison(content):
        rows = [Row([name, number(rmse, 4), log_score(score)]) for name, rmse, score in forecasts]
        caption = forecast_sentence(content)
        if len(content.model.modes) > 1:
            caption += " The modes are worth having only if it is clearly higher than one mode's."
        header = ["Forecast", "RMSE", "Log score"]
        yield TextTable("One step ahead", header, rows, caption, wide=True)
