"""The section that shows each mode as an equation."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.report import limits, phrases
from sar_spark.report.blocks import Block, Equation, Paragraph, Term
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import (
    clipped,
    mode_name,
    number,
    output_name,
    percent,
    variables,
    with_interval,
)
from sar_spark.report.terms import term_sentences
from sar_spark.results.model import ModelRecord
from sar_spark.results.views import packed
from sar_spark.series.stats import FEWEST_IN_CELL

_LONGEST_NOTE = 300


def blocks(content: ReportContent) -> Iterator[Block]:
    model = content.model
    step = phrases.length_of_time(model.timing.period, model.timing)
    spacing = "" if model.timing.unit == "samples" else f" Samples lie {step} apart."
    truth = "its mode's level plus z[k]" if model.form == "mean" else "a true value x[k]"
    yield Paragraph(
        f"The measured {output_name(model)} at sample k is {truth} plus measurement noise. At each "
        f"sample one mode is active, and its equation gives {model.spec.state}[k].{spacing}"
        + " These equations are one model for all the rows."
        * bool(model.population)
    )
    if content.withheld:
        yield Paragraph(
            f"The terms of {', '.join(map(clipped, content.withheld))} are left out, since they "
            f"may tell of fewer than {FEWEST_IN_CELL} subjects. The equations hold for the first "
            "value."
        )
    for mode in content.modes:
        yield _equation(model, mode)
    notes = [_noise_sentence(model), *(clipped(s, _LONGEST_NOTE) for s in term_sentences(model))]
    if any(mode.stderr for mode in model.modes):
        notes.append("Under each coefficient stands its 95% interval.")
        notes += filter(None, [phrases.errors_sentence(model)])
    if any(model.dwell_times):
        notes.append("The dwell time is the mean length of one stay in the mode.")
    if any(mode.process_variance for mode in model.modes):
        notes.append("The process variance is that of w[k], the change that the equation misses.")
    if len(model.modes) > limits.MODES:
        notes.append(f"Only the first {limits.MODES} of {len(model.modes):,} modes are shown.")
    yield Paragraph(" ".join(notes))


def _equation(model: ModelRecord, index: int) -> Equation:
    mode = model.modes[index]
    values, errors = packed(mode, model.spec).tolist(), packed(mode.stderr, model.spec)
    terms, details = list[Term](), list(_details(model, index))
    if model.form == "mean":
        level, interval = with_interval(values.pop(), errors[-1])
        details.insert(0, ("Level", level + f" ({interval})" * bool(interval)))
    for value, error, variable in zip(
        values[: limits.TERMS], errors, variables(model), strict=False
    ):
        text, interval = with_interval(value, error)
        sign = "−" if text.startswith("−") else "+" if terms else ""
        terms.append(Term(sign, text.removeprefix("−"), variable, interval))
    caption = ""
    if len(values) > limits.TERMS:
        terms.append(Term("+", "…", "", ""))
        caption = (
            f"These are the first {limits.TERMS} of {len(values):,} terms; model.json has all."
        )
    if mode.process_variance:
        terms.append(Term("+" if terms else "", "", "w[k]", ""))
    return Equation(
        index,
        mode_name(model, index),
        terms or [Term("", "0", "", "")],
        details,
        caption,
        model.spec.state,
    )


def _details(model: ModelRecord, index: int) -> Iterator[tuple[str, str]]:
    mode, dwell = model.modes[index], model.dwell_times[index]
    if mode.share is not None:
        yield "Share of the time", percent(mode.share)
    if dwell is not None:
        yield "Dwell time", phrases.length_of_time(dwell, model.timing)
    elif model.parameters.never_left[index]:
        yield "Dwell time", "never left"
    if mode.process_variance or model.method == "likelihood":
        yield "Process variance", number(mode.process_variance)


def _noise_sentence(model: ModelRecord) -> str:
    noise = model.noise
    variance, interval = with_interval(noise.variance, noise.stderr)
    detail = f" (95% interval {interval})" if interval else ""
    if "noise_variance" in model.settings or "noise_moments" in model.settings:
        detail = ", as given"
    caveat = f" {phrases.ONE_NOISE}" * phrases.noises_are_one(model)
    return f"The measurement noise has variance {variance}{detail}.{caveat}"
