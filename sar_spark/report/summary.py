"""The summary: a model as text for the terminal, and the details that --verbose adds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import Diagnostics
from sar_spark.options.command_line import as_flags
from sar_spark.report import phrases
from sar_spark.report.brief import brief_sections
from sar_spark.report.conclusions import (
    forecast_comparison,
    forecast_sentence,
)
from sar_spark.report.content import ReportContent, content_of
from sar_spark.report.phrases import counted, length_of_time, mode_name
from sar_spark.report.population import (
    comparison_sentences,
    most_significant,
    population_figures,
    population_sentence,
    shown_unit,
)
from sar_spark.report.terms import WeightTable, term_sentences, weight_tables
from sar_spark.report.text import WIDTH, aligned, figure, wrapped
from sar_spark.results.model import ModelRecord
from sar_spark.results.views import packed
from sar_spark.shell import command_text
from sar_spark.store.model_schema import read_diagnostics

MOST_COMPARISONS = 40


def summarise(model: ModelRecord, verbose: bool = False) -> str:
    """Return the summary, whose parts come in the order of a reader's questions."""
    content = content_of(model)
    sections = [*brief_sections(content, verbose), *(_details(content) if verbose else ())]
    return "\n\n".join(filter(None, ("\n".join(section) for section in sections)))


def _details(content: ReportContent) -> list[Iterable[str]]:
    model = content.model
    diagnostics = read_diagnostics(model.diagnostics)
    return [
        _checks(model),
        _refinement(model),
        _forecasts(content),
        comparison_lines(model),
        population_lines(model),
        _equations(model),
        *(_mode(model, index) for index in phrases.by_level(model)),
        *map(_weights, weight_tables(model)),
        (line for sentence in term_sentences(model) for line in wrapped(sentence)),
        _fit(model, diagnostics),
        _selection(diagnostics),
        _data(model, diagnostics),
    ]


def _forecasts(content: ReportContent) -> Iterator[str]:
    if forecasts := forecast_comparison(content):
        rows = [[name, *(figure(value, 4) for value in values)] for name, *values in forecasts]
        yield from wrapped(f"One step ahead. {forecast_sentence(content)}")
        yield from aligned([["", "RMSE", "log score"], *rows], 1)


def _equations(model: ModelRecord) -> Iterator[str]:
    truth = "level + z[k]" if model.form == "mean" else "x[k]"
    yield f"Equations: {phrases.output_name(model)}[k] = {truth} + noise"
    yield from wrapped(f"Method: {phrases.method_sentence(model)}.")
    if model.population:
        yield "The equations are one model for all the rows. The mean subject is under Population."


def _mode(model: ModelRecord, index: int) -> Iterator[str]:
    mode, dwell = model.modes[index], model.dwell_times[index]
    details = [] if mode.share is None else [f"share {mode.share:.1%}"]
    if dwell is not None:
        details.append(f"mean dwell time {length_of_time(dwell, model.timing)}")
    elif model.parameters.never_left[index]:
        details.append("never left")
    yield ": ".join(filter(None, [phrases.mode_name(model, index), ", ".join(details)]))
    values, errors = packed(mode, model.spec), packed(mode.stderr, model.spec)
    names = model.spec.variables
    if model.form == "mean":
        yield from _equation("level =", values[-1:], errors[-1:], names[-1:])
        values, errors, names = values[:-1], errors[:-1], names[:-1]
    if names:
        yield from _equation(f"{model.spec.state}[k] =", values, errors, names)
    if model.method == "likelihood" and mode.process_variance is not None:
        yield f"  process variance {mode.process_variance:.4g}"
    if len(mode.a):
        unstable = " (unstable on its own, so it has no gain)" * bool(abs(mode.poles).max() >= 1)
        poles = ", ".join(map(phrases.pole_text, mode.poles))
        yield from wrapped(f"poles {poles}{unstable}", "  ")
    for name in mode.c:
        yield from _response(model, index, name)


def _weights(table: WeightTable) -> Iterator[str]:
    yield f"{table.title}. {table.meaning}"
    for outcome, weights, errors in zip(table.outcomes, table.weights, table.stderr, strict=True):
        yield from _equation(f"{outcome}:", weights, errors, ["", *table.variables[1:]])


def _equation(left: str, values: Floats, errors: Floats, variables: list[str]) -> Iterator[str]:
    """Yield the lines of a sum, with each standard error under its coefficient."""
    top, bottom = f"  {left}", "  stderr" if np.isfinite(errors).any() else ""
    terms = zip(values, errors, variables, strict=True)
    for place, (value, error, term) in enumerate(terms):
        sign = ("- " if value < 0 else "+ ") if place else ("-" if value < 0 else "")
        text = f" {sign}{abs(value):.4g} {term}".rstrip()
        if len(top + text) > WIDTH:
            yield from filter(str.strip, (top.rstrip(), bottom))
            top, bottom = " " * len(f"  {left}"), ""
        if np.isfinite(error):
            bottom = f"{bottom.ljust(len(top) + len(sign))} {error:.2g}"
        top = (top + text).ljust(len(bottom))
    yield from filter(str.strip, (top.rstrip(), bottom))


def _response(model: ModelRecord, index: int, name: str) -> Iterator[str]:
    features = model.response(index, name)
    if features.gain is None:
        return
    error = "" if features.gain_stderr is None else f" (stderr {features.gain_stderr:.2g})"
    times = {"peak at": features.peak_time, "settles in": features.settling_time}
    details = [f"{k} {length_of_time(t, model.timing)}" for k, t in times.items() if t is not None]
    line = f"{name}: " + ", ".join([f"gain {features.gain:.4g}{error}", *details])
    is_unreached = phrases.is_unreached(model, index, features)
    yield from wrapped(line + f"; {phrases.UNREACHED}" * is_unreached, "  ")


def _fit(model: ModelRecord, diagnostics: Diagnostics) -> Iterator[str]:
    noise = model.noise
    given = "noise_variance" in model.settings or "noise_moments" in model.settings
    detail = " (given)" if given else f" (stderr {noise.stderr:.2g})" if noise.stderr else ""
    yield f"Measurement noise: {noise.family}, variance {noise.variance:.4g}{detail}"
    if phrases.noises_are_one(model):
        yield f"  {phrases.ONE_NOISE}"
    if noise.moments:
        yield "Noise moments: " + ", ".join(f"{moment:.4g}" for moment in noise.moments)
    if model.log_likelihood is not None:
        yield f"Log-likelihood: {model.log_likelihood:,.2f}"
    for sentence in phrases.likelihood_data_sentence(model), phrases.errors_sentence(model):
        yield from wrapped(sentence or "")
    if (test := diagnostics.j_test) and not np.isnan(test.p_value):
        yield (
            f"J test: {test.statistic:.4g} on {test.dof} degrees of freedom, p = {test.p_value:.2g}"
        )


def _selection(diagnostics: Diagnostics) -> Iterator[str]:
    if diagnostics.selection:
        yield "Structures tried, by held-out log score per window:"
        yield "  modes  na  nc   log score    stderr"
        for row in diagnostics.selection:
            line = f"  {row.modes:5} {row.na:3} {row.nc:3} {row.log_score:11.4f} {row.stderr:9.4f}"
            yield line + "  <- chosen" * row.chosen


def _data(model: ModelRecord, diagnostics: Diagnostics) -> Iterator[str]:
    data, timing = model.data, model.timing
    series = f", in {data.series:,} series," * bool(data.series)
    yield (
        f"Data: {counted(data.rows, 'row')} of {counted(data.subjects, 'subject')}{series} gave "
        f"{counted(data.windows, 'window')}"
    )
    if data.samples > data.windows:
        yield f"  and {counted(data.samples - data.windows, 'sample')} without a full set of lags"
    origin = "inferred" if timing.form != "row" else "row order"
    origin = (
        "--epoch" if "epoch" in model.settings else "--step" if "step" in model.settings else origin
    )
    origin += ", in business days" * bool(timing.workdays)
    breaks = f"{counted(data.gaps, 'gap')} in time"
    if data.irregular:
        breaks += f", {counted(data.irregular, 'row')} off the step"
    yield f"Step: {length_of_time(timing.period, timing)} ({origin}); {breaks}"
    omitted = [f"{count:,} {text}" for count, text in phrases.left_out(data)]
    yield from wrapped(f"Left out: {'; '.join(omitted) or 'nothing'}")
    if remarks := phrases.remarked(data, "join" in model.settings):
        yield from wrapped("Reading: " + "; ".join(f"{count:,} {text}" for count, text in remarks))
    if diagnostics.subjects is not None:
        yield f"Fits per subject: {phrases.subject_outcomes(diagnostics.subjects)}"
        yield f"  verdicts of those fitted: {phrases.subject_verdicts(model)}"


def _checks(model: ModelRecord) -> Iterator[str]:
    if model.verdict.trust:
        yield from wrapped("Trust: " + ", ".join(map(" ".join, model.verdict.trust.items())))
    for reason in model.verdict.reasons:
        yield from wrapped(f"- {reason}", "  ")
    notes = [check for check in model.verdict.checks if check["passed"] and check["finding"]]
    for check in (check for check in notes if check["options"]):
        yield from wrapped(f"Note: {check['finding']}", "  ")
    if others := ", ".join(check["name"] for check in notes if not check["options"]):
        yield from wrapped(f"The report has notes on lesser misfits: {others}.", "  ")


def _refinement(model: ModelRecord) -> Iterator[str]:
    if model.refinement is not None:
        yield from wrapped(phrases.refinement_sentence(model.refinement))
        for number, step in enumerate(model.refinement, 1):
            yield from wrapped(f"{number}. {phrases.step_sentence(step)}", "  ")
        yield f"It ends with: {command_text(as_flags({'fixed': True, **model.settings}))}"


def population_lines(model: ModelRecord) -> Iterator[str]:
    if not (population := model.population):
        return
    yield from wrapped(f"Population. {population_sentence(population)}")
    rows = []
    for index in phrases.by_level(model):
        rows.append([mode_name(model, index), "mean", "stderr", "between", "up to"])
        for name, mean, *spreads in population_figures(population, index):
            unit, size = shown_unit(model, name)
            cells = [figure(spread / size, 2) for spread in spreads]
            rows.append([f"  {name}{unit}", figure(mean / size, 4), *cells])
    yield from aligned(rows, 1)


def comparison_lines(model: ModelRecord) -> Iterator[str]:
    if not model.groups:
        return
    yield from wrapped(" ".join(["Comparison.", *comparison_sentences(model)]))
    rows, everything = [], model.comparison or []
    for found in most_significant(everything, MOST_COMPARISONS):
        unit, size = shown_unit(model, found["parameter"])
        names = [str(found["mode"]), found["parameter"] + unit, found["term"]]
        sizes = [figure(found["estimate"] / size, 4), figure(found["stderr"] / size, 2)]
        rows.append(
            [*names, *sizes, *(figure(p, 2) for p in (found["p_value"], found["p_adjusted"]))]
        )
    yield from aligned(
        [["mode", "parameter", "term", "estimate", "stderr", "p", "adjusted"], *rows], 3
    )
    if len(rows) < len(everything):
        yield f"  These are the {len(rows)} with the smallest p; model.json has all."
