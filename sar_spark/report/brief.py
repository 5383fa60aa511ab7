"""The findings in plain words, each with its trust, and then what to do. It fits one screen."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sar_spark.diagnostics import trust
from sar_spark.model.findings import Problem
from sar_spark.report import limits
from sar_spark.report.conclusions import clear_differences, next_step
from sar_spark.report.content import ReportContent
from sar_spark.report.descriptions import NO_HOUR, cautions, describe_modes
from sar_spark.report.effects import after, effect_sentences
from sar_spark.report.formatting import measured_name, plainly
from sar_spark.report.phrases import counted, left_out
from sar_spark.report.text import wrapped
from sar_spark.results.model import ModelRecord

TRUST = {"ok": "trusted", "warning": "use with care", "unreliable": "do not rely on this"}
PART_NAMES = {part: f"the {part}" for part in trust.PARTS} | {trust.COEFFICIENTS: "the equations"}
_MOST_DOUBTS = 3
_OF_ONE_EFFECT = Problem.EFFECTS.key, Problem.FORETOLD.key

# For the checks whose own sentences speak of coefficients and scores.
_PLAINLY = {
    Problem.INTERCEPT: "The model lacks a resting level of {y}.",
    Problem.INPUT_LAGS: "An input acts sooner or later than the model allows.",
    Problem.INPUT_LEADS: "An input may be noisy, or may itself follow {y}.",
    Problem.MEMORY: "An input goes on acting for longer than the model allows.",
    Problem.OUTPUT_LAGS: "{y} depends on more of its own past than the model allows.",
    Problem.CYCLE: "{y} has a rhythm that the model leaves out.",
    Problem.PEOPLE: "Subjects have different levels of {y}.",
    Problem.TREND: "The level of {y} drifts.",
    Problem.ZEROS: "{y} is exactly 0 more often than the model allows.",
    Problem.TAILS: "{y} has spikes, or rare large changes.",
    Problem.SWITCHING: "Something that the model leaves out starts or ends the modes.",
    Problem.FORM: "{y} seems to jump between levels.",
    Problem.CURVE: "{y} does not answer in proportion to what drives it.",
    Problem.MORE_MODES: "{y} is steadier at some times than at others, as with more modes.",
    Problem.RESTRICTIONS: "The data contradict a value that the model fixes, or that modes share.",
    Problem.REAL_MODES: "The data do not show distinct modes.",
    Problem.PROCESS_NOISE: "{y} varies by itself, which this method takes for the sensor's noise.",
    Problem.WHOLE_DATA: "A few wild values may have set the model.",
    Problem.FORECASTS: "A simpler model forecasts {y} better.",
    Problem.EFFECTS: "The model misses an effect that the data show.",
    Problem.FORETOLD: "An input may be given in answer to {y}.",
}


def brief_sections(content: ReportContent, verbose: bool) -> list[Iterator[str]]:
    model = content.model
    return [
        _heading(model),
        _effects(model),
        _groups(content),
        _modes(content, verbose),
        _forecasts(content),
        _verdict(content),
    ]


def status_of(model: ModelRecord, part: str) -> str:
    """Return a part's trust. A model from an earlier release has only its verdict."""
    return model.verdict.trust.get(part, model.verdict.status)


def trusted_effects(model: ModelRecord) -> Iterator[tuple[str, str]]:
    """Yield each effect's sentence, and its trust: one input's doubt leaves the others alone."""
    checks = (check for check in model.verdict.checks if check["name"] not in _OF_ONE_EFFECT)
    is_shared = any(trust.EFFECTS in check.get("doubts", ()) for check in checks)
    shown = model.effects[: limits.EFFECTS]
    for place, sentence in enumerate(effect_sentences(model)):
        if place >= len(shown):
            yield sentence, ""
        elif is_shared or shown[place]["foretold"] or shown[place]["agree"] is False:
            yield sentence, TRUST[status_of(model, trust.EFFECTS)]
        else:
            yield sentence, TRUST["ok"]


def _titled(title: str, model: ModelRecord, part: str) -> str:
    return f"{title} ({TRUST[status_of(model, part)]})" if model.data.rows else title


def _heading(model: ModelRecord) -> Iterator[str]:
    yield f"{counted(len(model.modes), 'mode')} of {measured_name(model)}"
    if (data := model.data).rows:
        omitted = "; ".join(f"{count:,} {text}" for count, text in left_out(data))
        text = f"From {counted(data.rows, 'row')} of {counted(data.subjects, 'subject')}."
        yield from wrapped(text + f" Left out: {omitted}." * bool(omitted))


def _effects(model: ModelRecord) -> Iterator[str]:
    for sentence, word in trusted_effects(model):
        yield from wrapped(f"Effect ({word}): {sentence}" if word else sentence)


def _groups(content: ReportContent) -> Iterator[str]:
    if sentences := list(clear_differences(content)):
        yield _titled("Comparison", content.model, trust.COMPARISON)
        for sentence in sentences:
            yield from wrapped(sentence, "  ")


def _modes(content: ReportContent, verbose: bool) -> Iterator[str]:
    yield _titled("Modes", content.model, trust.MODES)
    for mode in describe_modes(content):
        lines = (
            line for line in mode.lines if verbose or (line[0] != "Input" and line[1] != NO_HOUR)
        )
        sentences = (text for _, text in lines)
        yield from wrapped(f"{mode.title}: {' '.join(sentences)}".rstrip(": "), "  ")
    yield from wrapped(" ".join(cautions(content)), "  ")


def _forecasts(content: ReportContent) -> Iterator[str]:
    model, scores = content.model, content.views.get("ahead", ())
    known = [s for s in scores if None not in s.values() and math.isfinite(s["rmse"])]
    if known:
        errors = [
            f"{plainly(s['rmse'], s['rmse'] / 10)} after {after(model, s['step'])} (the last value "
            f"by {plainly(s['last'], s['last'] / 10)})"
            for s in (known[:1] + known[1:][-1:])
        ]
        title = _titled("Forecasts", model, trust.FORECASTS)
        yield from wrapped(f"{title} are typically off by {' and by '.join(errors)}.")


def _verdict(content: ReportContent) -> Iterator[str]:
    model = content.model
    yield f"Verdict: {model.verdict.status}"
    doubts = list(dict.fromkeys(_doubts(model)))
    for doubt in doubts[:_MOST_DOUBTS]:
        yield from wrapped(f"- {doubt}", "  ")
    if more := len(doubts[_MOST_DOUBTS:]):
        yield f"  - The report has {more} more."
    if step := next_step(content):
        yield from wrapped(f"Next: {step.sentence}")


def _doubts(model: ModelRecord) -> Iterator[str]:
    """Yield the reasons, with those that touch only the equations last."""
    failed = [check for check in model.verdict.checks if not check["passed"]]
    plain = {problem.key: text for problem, text in _PLAINLY.items()}
    for check in sorted(failed, key=lambda check: check.get("doubts") == [trust.COEFFICIENTS]):
        text = check["finding"]
        if check["name"] in plain:
            text = plain[check["name"]].format(y=measured_name(model))
        elif check["options"]:  # what follows is the evidence for those
            text = text.partition(" Try ")[0]
        parts = [PART_NAMES[part] for part in check.get("doubts", ()) if part in PART_NAMES]
        listed = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
        yield text + f" That bears on {listed}." * bool(parts)
    yield from () if failed else model.verdict.reasons
