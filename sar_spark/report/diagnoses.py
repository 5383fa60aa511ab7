"""The words for a diagnosis: what the forecasts show, what that changes, and what to type."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sar_spark.diagnostics.consequences import Quantity, Shift
from sar_spark.diagnostics.diagnosis import Diagnosis
from sar_spark.diagnostics.refits import Comparison, Gain
from sar_spark.likelihood.initial_state import FEWEST_SERIES
from sar_spark.model.findings import Finding, Mimicry, Problem
from sar_spark.model.names import driver_name
from sar_spark.model.spec import Spec
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.options.spec import options_with
from sar_spark.report.phrases import change_of_flags
from sar_spark.results.model import CheckResult
from sar_spark.shell import command_text

UNTRIED = "No refit has shown how much that matters."
POOLED = "Rely on the population, and not on the equations for all the rows."
NOTHING_TO_TEST = "The forecasts were not tested: they are exact, or the windows are too few."
_EARLIER = " (The figures are those of an earlier night.)"
_NAMED_AT_MOST = 4
_LOWER_RMSE = 0.95
_PROBES = {Problem.PEOPLE: "a level for each subject", Problem.TREND: "a level that drifts"}
_MIMICS = {
    Mimicry.CURVE: "a smooth curve",
    Mimicry.SPREAD: "noise that grows with the level, as that of counts does",
    Mimicry.SHAPE: "skewed or heavy-tailed noise",
    Mimicry.PEOPLE: "differences between subjects",
}
_SEEN = {
    Problem.INTERCEPT: "The forecasts of {y} are off by a constant.",
    Problem.OUTPUT_LAGS: "The forecast errors follow earlier ones: {y} has more lags than the "
    "model, or its noise is coloured.",
    Problem.PEOPLE: "Subjects have different levels of {y}, and the model has one for all.",
    Problem.TREND: "The level of {y} drifts.",
    Problem.TAILS: "{y} has spikes, or noise with heavy tails.",
    Problem.FORM: "{y} seems to jump between levels, as it does under --form mean.",
    Problem.CURVE: "The response of {y} is not linear within the modes.",
    Problem.MORE_MODES: "The size or the pattern of the forecast errors changes within a mode.",
    Problem.RESTRICTIONS: "The data contradict a value that the options fix, or make common.",
    Problem.PROCESS_NOISE: "There is process noise, which this method takes for measurement noise.",
    Problem.WHOLE_DATA: "The estimate does not suit the windows that were checked, as when a few "
    "wild values or a poor maximum have set it.",
}
_UNRELIABLE = {
    Problem.REAL_MODES: "the modes, their shares and their dwell times",
    Problem.INPUT_LEADS: "that input's coefficients",
    Problem.FIRST_MODE: "the transitions and the dwell times",
    Problem.STABILITY: "forecasts beyond a few samples, or on gains",
    Problem.FORECASTS: "its forecasts",
}


@dataclass(frozen=True)
class Wording:
    """Words the diagnoses of one model."""

    options: Options  # that give the spec
    spec: Spec
    describe: Callable[[int], str]  # a length of time in ticks
    length: Callable[[int], str]  # one in samples, as an option takes it

    def sentence(self, diagnosis: Diagnosis) -> str:
        """Word a diagnosis that rests on refits: what was seen, what mends it, and what moves."""
        seen, attempt = self.seen(diagnosis.finding), diagnosis.attempt
        problem = diagnosis.finding.problem
        distrust = f"Do not rely on {_UNRELIABLE.get(problem, 'the coefficients and gains')}."
        if attempt and diagnosis.mended_by:
            mended = f"{seen} That goes {self.change(attempt)}."
            return mended if diagnosis.passed else f"{mended} {distrust}"
        if diagnosis.mended_by is Problem.PEOPLE and self.spec.pooled:
            return f"{seen} The subjects' own models account for that."
        if diagnosis.mended_by:
            return f"{seen} The check {diagnosis.mended_by.key} comes first."
        if attempt is None or (diagnosis.is_spurious and not diagnosis.helps):
            if diagnosis.passed:
                return f"{seen} No change was found that forecasts held-out data better."
            return f"{seen} No option was found that helps. {distrust}"
        if diagnosis.is_spurious:
            unreal = "" if problem in _UNRELIABLE else " One mode is there only to hold them."
            as_well = f"{_capital(self.change(attempt))}, held-out forecasts are as good."
            return f"{seen}{unreal} {as_well} Do not rely on {_UNRELIABLE[Problem.REAL_MODES]}."
        return " ".join([seen, *self._consequence(diagnosis, attempt)])

    def _consequence(self, diagnosis: Diagnosis, attempt: Comparison) -> list[str]:
        moved, effect = diagnosis.moved, self.effect(diagnosis.moved)
        gain = f", and {rise(attempt.held_out)}" if attempt.helps else ""
        sentences = [f"{_capital(self.change(attempt))}, {effect}{gain}."]
        if diagnosis.narrows:
            sentences.append("Without it, the 95% intervals are too narrow.")
        elif diagnosis.finding.problem is Problem.MEMORY and not (moved or diagnosis.passed):
            sentences.append("Without it, the model's effect is cut short.")
        elif not (moved or diagnosis.passed):
            sentences.append("Without it, the intervals of forecasts are too wide.")
        if attempt.helps and not diagnosis.helps:
            sentences.append("Several steps ahead that forecasts worse, so it is not advised.")
            sentences += [f"Do not rely on {self.listed(moved)}."] if moved else []
        elif diagnosis.is_offered:
            if attempt.change.probe:
                flags = command_text(self.flags(attempt.change.spec)[0])
                sentences.append(f"Use {flags}, whose population has such levels.")
            if self._may_be_feedback(diagnosis.finding):
                name, y = self.spec.names[diagnosis.finding.details[0]], self.spec.names[0]
                sentences.append(f"That is no effect if {name} itself reacts to {y}, or is noisy.")
        elif moved:
            why = "No option gives that:" if diagnosis.helps else "That forecasts no better, but"
            if diagnosis.is_brittle:
                why = "With errors this small, new data need not bear that out, but"
            sentences.append(f"{why} do not rely on {self.listed(moved)}.")
        return sentences

    def compared(self, moved: Sequence[Shift], has_cause: bool, options: Sequence[str]) -> str:
        """Word an estimate beside the likelihood's on the validation sample."""
        seen = _SEEN[Problem.PROCESS_NOISE if has_cause else Problem.WHOLE_DATA]
        if options:
            return f"{seen} With {command_text(options)}, {self.effect(moved)}."
        distrust = f" Do not rely on {self.listed(moved)}." if moved else ""
        return f"{seen} By the likelihood of the checked windows, {self.effect(moved)}.{distrust}"

    def seen(self, finding: Finding) -> str:
        """Say what a test has found."""
        y, details = self.spec.names[0], finding.details
        match finding.problem:
            case Problem.INPUT_LAGS:
                when = f"at lag {details[1]}" if details[1] else "in the same sample"
                return (
                    f"{y} follows {self.spec.names[details[0]]} {when}, which the model leaves out."
                )
            case Problem.INPUT_LEADS:
                name = self.spec.names[details[0]]
                return (
                    f"{y} foretells later {name}, so what seems to be an effect in the same sample "
                    f"may be noise on {name}, or {name} following {y}."
                )
            case Problem.MEMORY:
                name, target = self.spec.names[details[0]], "the switching" if details[2] else y
                return (
                    f"{name} goes on acting on {target} for up to {details[1]:,} samples, which "
                    "is beyond the model's lags or --memory."
                )
            case Problem.FIRST_MODE:
                return (
                    f"{details[0]:.0%} of the series start in a mode in which {details[1]:.0%} "
                    "should. The model leaves that out: its first mode is estimated only where "
                    f"{FEWEST_SERIES} series start in the sample, or a few short ones."
                )
            case Problem.CYCLE:
                return f"The forecast errors have a cycle of {self.describe(details[0])}."
            case Problem.ZEROS:
                return f"{y} is exactly 0 in {details[0]:.0%} of the samples."
            case Problem.SATURATION:
                return f"{y} seems cut off at {details[1]:g}, in {details[0]:.0%} of the windows."
            case Problem.SWITCHING:
                drivers = " and ".join(driver_name(self.spec.names[c], lag) for c, lag in details)
                return f"The switching follows {drivers}, or an input is timed by the mode."
            case Problem.REAL_MODES:
                return (
                    f"The modes only mimic {_MIMICS[details[0]]}. Over a linear model they gain "
                    f"{details[1]:.2g} of log score, and that gains {details[2]:.2g} with no modes."
                )
            case Problem.STABILITY:
                return (
                    f"The model is unstable: a long forecast grows {details[0]:.3g}-fold a sample."
                )
            case Problem.FORECASTS:
                return (
                    "The model forecasts worse than least squares: one step ahead, its RMSE is "
                    f"{details[0]:.3g} against {details[1]:.3g}."
                )
        return _SEEN[finding.problem].format(y=y)

    def change(self, attempt: Comparison) -> str:
        if attempt.change.probe:
            return f"with {_PROBES[attempt.change.probe]}"
        return change_of_flags(*self.flags(attempt.change.spec))

    def flags(self, changed: Spec) -> tuple[list[str], list[str]]:
        """Return the words to add to the command to get another spec, and those to take out."""
        return changed_flags(
            self.options, options_with(self.options, self.spec, changed, self.length)
        )

    def offered(self, changed: Spec) -> list[str]:
        """Return the words to add. None if a flag must go, which such a list cannot say."""
        added, dropped = self.flags(changed)
        return added if all(word in added for word in dropped if word.startswith("--")) else []

    def effect(self, moved: Sequence[Shift]) -> str:
        if not moved:
            return "no coefficient or gain moves enough to matter"
        shift, part = moved[0], " in a part of its windows" * moved[0].splits
        return f"{self.number(shift)} goes from {shift.before:.3g} to {shift.after:.3g}{part}"

    def listed(self, moved: Sequence[Shift]) -> str:
        names = list(dict.fromkeys(self.quantity(shift.quantity) for shift in moved))
        *others, last = names[:_NAMED_AT_MOST] + ["others"] * (len(names) > _NAMED_AT_MOST)
        return f"{', '.join(others)} and {last}" if others else last

    def number(self, shift: Shift) -> str:
        return self.quantity(shift.quantity) + f" in mode {shift.mode}" * (self.spec.modes > 1)

    def quantity(self, quantity: Quantity) -> str:
        if quantity.kind == "gain":
            return f"the gain of {self.spec.names[quantity.regressor.column]}"
        return (
            "the sum of a"
            if quantity.kind == "sum"
            else self.spec.coefficient_name(quantity.regressor)
        )

    def _may_be_feedback(self, finding: Finding) -> bool:
        return finding.problem is Problem.INPUT_LAGS and finding.details[1] == 0


def of_earlier_night(check: CheckResult) -> CheckResult:
    return {**check, "finding": check["finding"].removesuffix(_EARLIER) + _EARLIER}


def rise(gain: Gain) -> str:
    """Say how the held-out forecasts have changed."""
    if gain.log_score < max(gain.stderr / 2, 1e-4):
        if gain.rmse_ratio < _LOWER_RMSE:
            return f"the held-out RMSE falls by {1 - gain.rmse_ratio:.0%}"
        return "held-out forecasts are as good"
    return f"the held-out log score rises by {gain.log_score:.2g}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
