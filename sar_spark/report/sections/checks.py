"""The section on the checks: a chart of each that failed, the notes, and the search's steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.findings import Problem
from sar_spark.report import axes, phrases
from sar_spark.report.blocks import Block, Paragraph, Row, TextTable
from sar_spark.report.chart import (
    GREY,
    INK,
    PALE,
    Boxes,
    Chart,
    Dots,
    Key,
    Line,
    Mark,
    Panel,
    segments,
)
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import Z_95, clipped
from sar_spark.results.model import CheckResult
from sar_spark.shell import command_text

_LONGEST = 1200
_SCORE, _SIZE = "Mean forecast error, in standard deviations", "Excess size of the errors"
_FORECAST = "Tenths of the windows, by rising forecast"
_SHARE = "Share of the windows"
_COUNTS = "Windows beyond those expected (square roots)"


class _Labels(NamedTuple):
    x: str
    y: str
    names: tuple[str, ...] = ()  # of the bars, where they are not numbers


_LABELS = {
    "intercept": _Labels(_FORECAST, _SCORE),
    "curve": _Labels(_FORECAST, _SCORE),
    "input_lags": _Labels("Lag of the input (samples)", "Correlation with the forecast error"),
    "input_leads": _Labels("Lead of the input (samples)", "Correlation with the forecast error"),
    "memory": _Labels("Lags of the input, up to (samples)", "Correlation with the forecast error"),
    "form": _Labels("Tenths of the windows, by the last value", _SCORE),
    "first_mode": _Labels("", "Share of the series that start in it", ("Seen", "Expected")),
    "output_lags": _Labels("Lag (samples)", "Correlation of the forecast errors"),
    "cycle": _Labels("Phase, as a share of the cycle", _SCORE),
    "people": _Labels("Tenths of the windows, by the subject's level", _SCORE),
    "trend": _Labels("Tenths of the windows, by the recent level", _SCORE),
    "zeros": _Labels("Zero, and the next commonest value", _SHARE, ("Zero", "Next")),
    "saturation": _Labels("The end of the range, and values near it", _SHARE, ("End", "Near")),
    "switching": _Labels("Tenths of the windows, by the driver", "Unforeseen chance of a mode"),
    "more_modes": _Labels("Tenths of the windows, by recent errors and regressors", _SIZE),
    "real_modes": _Labels("", "Log score over a linear model's", ("Modes", "None")),
    "stability": _Labels("Mode", "Size of the largest pole"),
    "forecasts": _Labels("", "RMSE, one step ahead", ("Model", "Linear")),
}
_HISTOGRAM = _Labels("Forecast error, in standard deviations", _COUNTS)


def blocks(content: ReportContent) -> Iterator[Block]:
    checks, pictures = content.model.verdict.checks, content.views.get("checks", {})
    failed = [check for check in checks if not check["passed"]]
    for check in failed:
        if check["name"] in pictures:
            yield _chart(check, pictures[check["name"]])
    shown = {*pictures, Problem.EFFECTS.key}  # the page opens with the chart of that one
    if others := [check for check in failed if check["name"] not in shown]:
        yield from _modes_with_intervals(content, others)
    if checks:
        yield _table(checks)
    if (steps := content.model.refinement) is not None:
        yield Paragraph(phrases.refinement_sentence(steps))
        rows = [Row([clipped(phrases.step_sentence(step), _LONGEST)]) for step in steps]
        yield from [TextTable("Steps of the search", [], rows, numeric=False, wide=True)] * bool(
            rows
        )


def _table(checks: list[CheckResult]) -> TextTable:
    rows = [
        Row([f"{'Note' if c['passed'] else 'Failed'}: {c['name']}", clipped(_advice(c), _LONGEST)])
        for c in checks
        if c["finding"]
    ]
    quiet = ", ".join(check["name"] for check in checks if not check["finding"])
    caption = "A note is a misfit that moves no reported number, or that another check covers."
    caption += f" These checks saw nothing: {quiet}." * bool(quiet)
    header = ["Check", "Note, or what to add to the command"] * bool(rows)
    return TextTable("All the checks", header, rows, caption, numeric=False, wide=True)


def _advice(check: CheckResult) -> str:
    return check["finding"] if check["passed"] else command_text(check["options"]) or "See above."


def _chart(check: CheckResult, picture: dict[str, Any]) -> Chart:
    panels = [_bars(_LABELS.get(check["name"], _HISTOGRAM), picture)]
    keys = [Key("Where 95% of the bars lie by chance", PALE)] * any(picture["band"])
    if shifts := picture["shifts"]:
        panels += [_before_and_after(shift) for shift in shifts]
        keys.append(Key("Estimate, with its 95% interval", INK, "dot"))
    title, caption = f"Failed: {check['name']}", clipped(check["finding"], _LONGEST)
    return Chart(title, caption, panels, keys, len(panels), wide=len(panels) > 1)


def _bars(labels: _Labels, picture: dict[str, Any]) -> Panel:
    x, y, band = (np.array(picture[key], float) for key in ("x", "y", "band"))
    level, step = picture["level"], np.diff(x).min() if len(x) > 1 else 1.0
    if labels.names:
        x, across = np.arange(len(x), dtype=float), axes.categories(labels.x, labels.names)
    else:
        across = axes.linear(labels.x, x - step / 2, x + step / 2, margin=0.01, whole=step >= 1)
    marks: list[Mark] = [
        Boxes(x - step / 2, x + step / 2, level - band, level + band, PALE),
        Line([across.low, across.high], level, GREY, 1),
        Boxes(x - step / 4, x + step / 4, level, y, INK),
    ]
    up = axes.linear(labels.y, y, level - band, level + band)
    return Panel(across._replace(grid=False), up, marks, 160)


def _before_and_after(shift: dict[str, Any]) -> Panel:
    name = clipped(shift["name"])
    return _intervals(
        name[0].upper() + name[1:] if name.startswith("the ") else name,
        ["Now", "Mended"],
        shift["values"],
        shift["stderr"],
    )


def _intervals(label: str, names: list[str], values: Any, errors: Any) -> Panel:
    values, margins = np.array(values, float), Z_95 * np.nan_to_num(np.array(errors, float))
    places = np.arange(len(names))
    heights, at = segments(values - margins, values + margins, places)
    marks: list[Mark] = [Line(at, heights), Dots(places, values)]
    up = axes.linear(label, values - margins, values + margins)
    return Panel(axes.categories("", names), up, marks, 160)


def _modes_with_intervals(content: ReportContent, failed: list[CheckResult]) -> Iterator[Chart]:
    """Chart the modes' estimates, for failed checks that have no picture of their own.

    Such checks find modes that are alike, vague or collapsed, which the intervals show.
    """
    model, parameters = content.model, content.model.parameters
    modes, names = [model.modes[i] for i in content.modes], [f"Mode {i}" for i in content.modes]
    names = names if len(names) <= 4 else list(map(str, content.modes))
    values, errors = (
        p.coefficients[content.modes].T for p in (parameters, parameters.standard_errors())
    )
    terms = zip(model.spec.coefficient_names, values, errors, strict=True)
    panels = [_intervals(clipped(term), names, *parts) for term, *parts in list(terms)[:2]]
    variances = [(mode.process_variance or 0.0) + model.noise.variance for mode in modes]
    panels.append(_intervals("Variance of both noises", names, variances, np.zeros(len(modes))))
    title = f"Failed: {', '.join(dict.fromkeys(check['name'] for check in failed))}"
    caption = clipped(" ".join(check["finding"] for check in failed), _LONGEST)
    yield Chart(
        title, caption, panels, [Key("Estimate, with its 95% interval", INK, "dot")], len(panels)
    )
