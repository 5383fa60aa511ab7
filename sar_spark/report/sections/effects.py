"""The chart that opens the page: what each input does, by the model and directly from the data."""

from __future__ import annotations

import numpy as np

from sar_spark.report import axes, limits
from sar_spark.report.chart import (
    GREY,
    INK,
    PALE,
    Band,
    Chart,
    Key,
    Line,
    Mark,
    NothingToDraw,
    Panel,
)
from sar_spark.report.content import ReportContent
from sar_spark.report.effects import CURVED, curves_of, dose_text
from sar_spark.report.formatting import clipped
from sar_spark.results.effects import Effect
from sar_spark.results.model import ModelRecord


def effects(content: ReportContent, name: str | None = None) -> Chart:
    """Chart the stored effect of an input, or by default those of the first few."""
    stored = content.model.effects
    if not stored:
        raise NothingToDraw(
            "This model has no effects stored: it has no input, or it is not from this release's "
            "`identify`. Pass what sar_spark.effect returns."
        )
    if not (chosen := [effect for effect in stored if name in (None, effect["input"])]):
        known = [effect["input"] for effect in stored]
        raise NothingToDraw(f"There is no effect of {name!r}. The model has those of: {known}.")
    return effect_chart(content.model, chosen)


def effect_chart(model: ModelRecord, records: list[Effect]) -> Chart:
    """Chart both curves of each record, with the answer's interval."""
    panels = [_panel(model, effect) for effect in records[: limits.INPUTS]]
    has_direct = any(effect["direct"] for effect in records)
    keys = [Key("From the model", INK, "line")]
    keys += [Key("Directly from the data", INK, "dashed")] * has_direct
    caption = "A curve is the mean difference between two futures, with and without the dose."
    caption += " The answer is the model's unless the two differ enough to matter." * has_direct
    caption += f" {CURVED}" * any(effect["curved"] for effect in records)
    legend = [*keys, Key("95% interval of the answer", PALE)]
    return Chart("Effects", caption, panels, legend, min(len(panels), 2), wide=True)


def _panel(model: ModelRecord, effect: Effect) -> Panel:
    times, x = axes.elapsed("Time since the dose began", effect["horizon"] + 1, model.timing)
    kept = np.unique(np.linspace(0, len(times) - 1, 2 * limits.CURVE_POINTS).round().astype(int))
    answer, of_model = curves_of(effect)[:, kept], curves_of(effect["model"])[0, kept]
    direct = curves_of(effect["direct"])[:1, kept] if effect["direct"] else answer[:0]
    # A model that runs away must not flatten the answer.
    is_near = np.abs(of_model) <= 10 * np.abs(answer).max()
    who = "".join(f", subject {clipped(v)}" for key, v in effect.items() if key == "subject")
    label = f"Change in {clipped(effect['output'])} from {dose_text(model, effect)}{who}"
    y = axes.linear(label, 0, answer, direct, of_model[is_near])
    marks: list[Mark] = [
        Band(times[kept], answer[1], answer[2], PALE),
        Line([x.low, x.high], 0, GREY, 1),
        Line(times[kept], np.where((of_model >= y.low) & (of_model <= y.high), of_model, np.nan)),
        *(Line(times[kept], curve, dashed=True) for curve in direct),
    ]
    return Panel(x, y, marks)
