"""What the summary and the page conclude: the next step, the forecasts and the groups."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from sar_spark.model.findings import Problem
from sar_spark.options.command_line import as_arguments, identify_words, with_flags
from sar_spark.options.names import flag
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import clipped, figure_label, output_name, plainly, rough_time
from sar_spark.report.phrases import one_mode
from sar_spark.report.population import LEVEL, shown_unit
from sar_spark.results.comparison import Difference
from sar_spark.results.model import ModelRecord
from sar_spark.shell import command_text
from sar_spark.store.migrations import upgrade_settings

_IN_MEMORY = re.compile(r"a \w+ \w+")  # how a run's record describes a DataFrame
_MOST_INPUTS = 3  # in the next command
_LONGEST_COMMAND = 2000
_MOST_DIFFERENCES = 5


def input_paths(content: ReportContent) -> list[str]:
    """Return the paths that the run read: none if it read no files, or if they are withheld."""
    inputs = list(content.run.inputs or ())
    return [] if len(inputs) == 1 and _IN_MEMORY.fullmatch(inputs[0]) else inputs


def settings_of(content: ReportContent) -> dict[str, Any]:
    """Return the options that a command needs to give this model."""
    model, settings = content.model, upgrade_settings(content.model.settings)
    # Arrays name their inputs by no option.
    if content.run.columns is None and model.inputs not in ([], ["u"]):
        settings["u"] = model.inputs
    if settings.get("u") == []:
        settings["nc"] = 0
    settings = {**settings, "fixed": True} if model.method == "likelihood" else settings
    return settings | ({"shareable": True} if content.shareable else {})


class NextStep(NamedTuple):
    """What the user should do next, in words and, where there is one, as a command."""

    sentence: str
    command: str | None = None  # the whole of it, where INPUT stands for many inputs, or no files


def next_step(content: ReportContent, folder: str = "DIR") -> NextStep | None:
    """Return the change that helped most, or else the use of a model that may be used."""
    model, paths = content.model, input_paths(content)
    paths = paths if 0 < len(paths) <= _MOST_INPUTS else ["INPUT"]
    if offers := _offers(model):
        offer = clipped(command_text(offers[0]), _LONGEST_COMMAND)
        text = f"Add {offer} to the command"
        given = [name for name in map(flag, model.settings) if name in offers[0]]
        replaced = " and ".join(name for name in given if name != "--cycle")
        text += f", in place of its {replaced}." if replaced else "."
        if model.refinement is not None:
            text = (
                f"The search stopped short of {offer}, which forecasts better. To try it, put that "
                "into the --fixed command."
            )
        elif len(offers) > 1:
            text += " Each change was tried alone, so make one at a time."
            text += " Or leave the choice to a run with no --fixed."
        folder = (
            "DIR" if content.run.history else folder
        )  # it must not replace a schedule's results
        words = with_flags(identify_words(paths, settings_of(content), folder), offers[0])
    elif _is_too_restricted(model) and "common" not in model.chosen:
        return NextStep("Run it again without the option that the data contradict.")
    elif model.verdict.status == "unreliable" or not model.data.rows:
        return None
    else:
        text = "sar-spark decode writes the mode at each sample, and the output without its noise."
        flags = ["--output", "modes.csv"]
        words = ["sar-spark", "decode", *as_arguments([folder, *paths]), *flags]
    return NextStep(
        text, command if len(command := command_text(words)) <= _LONGEST_COMMAND else None
    )


def _offers(model: ModelRecord) -> list[tuple[str, ...]]:
    """Return the distinct sets of flags that the failed checks offer, in the checks' order."""
    failed = (check for check in model.verdict.checks if not check["passed"])
    return list(dict.fromkeys(tuple(check["options"]) for check in failed if check["options"]))


def _is_too_restricted(model: ModelRecord) -> bool:
    """Return whether the data contradict an option.

    That check offers no flags, since its remedy takes one away.
    """
    checks = model.verdict.checks
    return any(c["name"] == Problem.RESTRICTIONS.key and not c["passed"] for c in checks)


def forecast_comparison(content: ReportContent) -> list[tuple[str, float, float]]:
    """Return the name, RMSE and log score of this model, and then of each simpler forecast.

    NaN stands for what is not known.
    """
    if not (versus := content.diagnostics.against_linear):
        return []
    forecasts = [
        ("This model", versus.rmse, versus.log_score),
        (one_mode(content.model).capitalize(), versus.linear_rmse, versus.linear_log_score),
    ]
    has_last = math.isfinite(versus.last_value_rmse)
    return forecasts + [("The last value", versus.last_value_rmse, math.nan)] * has_last


def forecast_sentence(content: ReportContent) -> str:
    """Return the explanation that goes with `forecast_comparison`."""
    model, versus = content.model, content.diagnostics.against_linear
    assert versus is not None
    return (
        f"Each forecasts {output_name(model)} {rough_time(model.timing.period, model.timing)} "
        f"ahead, on {versus.windows:,} of the fitted windows. The RMSE is the typical error. The "
        "log score also judges the forecast's spread, and higher is better."
    )


def clear_differences(content: ReportContent) -> Iterator[str]:
    """Yield a sentence for each difference between groups that is significant once adjusted.

    Shares, dwell times and gains come first.
    """
    groups = content.model.groups
    if not groups:
        return
    clear = [found for found in content.model.comparison or () if found["p_adjusted"] < LEVEL]
    clear.sort(key=lambda found: not found["parameter"].startswith(("share", "dwell", "gain_")))
    column = clipped(groups["column"])
    if not clear:
        yield f"No figure clearly differs with {column}, once the number of tests is allowed for."
    for found in clear[:_MOST_DIFFERENCES]:
        who = f"For each unit of {column}"
        if groups["levels"]:
            first = clipped(groups["levels"][0]["name"])
            who = f"With {column} {clipped(found['term'])} against {first}"
        yield f"{who}, {_difference(content, found)}."
    if len(clear) > _MOST_DIFFERENCES:
        yield f"{len(clear) - _MOST_DIFFERENCES} more figures differ too."


def _difference(content: ReportContent, found: Difference) -> str:
    name, mode, is_more = found["parameter"], found["mode"], found["estimate"] > 0
    unit, size = (
        (" percentage points", 0.01) if name == "share" else shown_unit(content.model, name)
    )
    low, high = sorted(abs(end) / size for end in (found["lower"], found["upper"]))
    middle, *ends = (plainly(v, high - low) for v in (abs(found["estimate"]) / size, low, high))
    amount = f"{middle}{re.sub('[()]', '', unit)} ({ends[0]} to {ends[1]})"
    if name == "dwell_time":
        return f"mode {mode} lasts {amount} {'longer' if is_more else 'less'}"
    if name == "share":
        return f"mode {mode} holds {amount} {'more' if is_more else 'less'} of the time"
    title = figure_label(content.model, name)[0].replace("−", "-")
    side = "higher" if is_more else "lower"
    return f"the {title[0].lower()}{title[1:]} in mode {mode} is {amount} {side}"
