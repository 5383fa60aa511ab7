"""The words for a diagnosis: what the forecasts show, what that changes, and what to type."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sar_spark.diagnostics.diagnosis import Diagnosis
from sar_spark.diagnostics.refits import Gain
from sar_spark.model.names import driver_name
from sar_spark.model.symptoms import Ailment, Mimicry, Quantity, Shift, Symptom
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.pipeline.checking.workshop import Attempt
from sar_spark.report.phrases import change_of_flags
from sar_spark.results.checks import Check
from sar_spark.series.sampling import Sampling
from sar_spark.shell import command_text

UNTRIED = "No refit has shown how much that matters."
POOLED = "Rely on the population, and not on the equations for all the rows."
NOTHING_TO_TEST = "The forecasts were not tested: they are exact, or the windows are too few."
_EARLIER = " (The figures are those of an earlier night.)"
_NAMED_AT_MOST = 4
_LOWER_RMSE = 0.95
_PROBES = {Ailment.PEOPLE: "a level for each subject", Ailment.TREND: "a level that drifts"}
_MIMICS = {
    Mimicry.CURVE: "a smooth curve",
    Mimicry.SPREAD: "noise that grows with the level, as that of counts does",
    Mimicry.SHAPE: "skewed or heavy-tailed noise",
    Mimicry.PEOPLE: "differences between subjects",
}
_SEEN = {
    Ailment.INTERCEPT: "The forecasts of {y} are off by a constant.",
    Ailment.OUTPUT_LAGS: "The forecast errors follow earlier ones: {y} has more lags than the "
    "model, or its noise is coloured.",
    Ailment.PEOPLE: "Subjects have different levels of {y}, and the model has one for all.",
    Ailment.TREND: "The level of {y} drifts.",
    Ailment.TAILS: "{y} has spikes, or noise with heavy tails.",
    Ailment.CURVE: "The response of {y} is not linear within the modes.",
    Ailment.MORE_MODES: "The size or the pattern of the forecast errors changes within a mode.",
    Ailment.RESTRICTIONS: "The data contradict a value that the options fix, or make common.",
    Ailment.PROCESS_NOISE: "There is process noise, which this method takes for measurement noise.",
    Ailment.WHOLE_DATA: "The estimate does not suit the windows that were checked, as when a few "
    "wild values or a poor maximum have set it.",
}
_UNRELIABLE = {
    Ailment.REAL_MODES: "the modes, their shares and their dwell times",
    Ailment.STABILITY: "forecasts beyond a few samples, or on gains",
    Ailment.FORECASTS: "its forecasts",
}


@dataclass(frozen=True)
class Wording:
    options: Options
    names: Sequence[str]  # of y and the measured columns
    sampling: Sampling
    modes: int

    def finding(self, diagnosis: Diagnosis) -> str:
        seen, attempt = self.seen(diagnosis.symptom), diagnosis.attempt
        ailment = diagnosis.symptom.ailment
        distrust = f"Do not rely on {_UNRELIABLE.get(ailment, 'the coefficients and gains')}."
        if attempt and diagnosis.mended_by:
            mended = f"{seen} That goes {self.change(attempt)}."
            return mended if diagnosis.passed else f"{mended} {distrust}"
        if diagnosis.mended_by is Ailment.PEOPLE and self.options.pool:
            return f"{seen} The subjects' own models account for that."
        if diagnosis.mended_by:
            return f"{seen} The check {diagnosis.mended_by.value} comes first."
        if attempt is None or (diagnosis.is_spurious and not diagnosis.helps):
            if diagnosis.passed:
                return f"{seen} No change was found that forecasts held-out data better."
            return f"{seen} No option was found that helps. {distrust}"
        if diagnosis.is_spurious:
            unreal = "" if ailment in _UNRELIABLE else " One mode is there only to hold them."
            as_well = f"{_capital(self.change(attempt))}, held-out forecasts are as good."
            return f"{seen}{unreal} {as_well} Do not rely on {_UNRELIABLE[Ailment.REAL_MODES]}."
        return " ".join([seen, *self._consequence(diagnosis, attempt)])

    def _consequence(self, diagnosis: Diagnosis, attempt: Attempt) -> list[str]:
        moved, effect = diagnosis.moved, self.effect(diagnosis.moved)
        gain = f", and {rise(attempt.held_out)}" if attempt.helps else ""
        sentences = [f"{_capital(self.change(attempt))}, {effect}{gain}."]
        if diagnosis.narrows:
            sentences.append("Without it, the 95% intervals are too narrow.")
        elif not (moved or diagnosis.passed):
            sentences.append("Without it, the intervals of forecasts are too wide.")
        if diagnosis.is_offered:
            if attempt.remedy.probe:
                sentences.append(f"Use {self.flags(attempt)}, whose population has such levels.")
            if self._may_be_feedback(diagnosis.symptom):
                name, y = self.names[diagnosis.symptom.details[0]], self.names[0]
                sentences.append(f"That is no effect if {name} itself reacts to {y}, or is noisy.")
        elif moved:
            why = "No option gives that:" if attempt.helps else "That forecasts no better, but"
            if diagnosis.is_brittle:
                why = "With errors this small, new data need not bear that out, but"
            sentences.append(f"{why} do not rely on {self.listed(moved)}.")
        return sentences

    def compared(self, moved: Sequence[Shift], has_cause: bool, options: Sequence[str]) -> str:
        """Of an estimate beside the likelihood's on the bench."""
        seen = _SEEN[Ailment.PROCESS_NOISE if has_cause else Ailment.WHOLE_DATA]
        if options:
            return f"{seen} With {command_text(options)}, {self.effect(moved)}."
        distrust = f" Do not rely on {self.listed(moved)}." if moved else ""
        return f"{seen} By the likelihood of the checked windows, {self.effect(moved)}.{distrust}"

    def seen(self, symptom: Symptom) -> str:
        y, details = self.names[0], symptom.details
        match symptom.ailment:
            case Ailment.INPUT_LAGS:
                when = f"at lag {details[1]}" if details[1] else "in the same sample"
                return f"{y} follows {self.names[details[0]]} {when}, which the model leaves out."
            case Ailment.CYCLE:
                return f"The forecast errors have a cycle of {self.sampling.describe(details[0])}."
            case Ailment.ZEROS:
                return f"{y} is exactly 0 in {details[0]:.0%} of the windows."
            case Ailment.SATURATION:
                return f"{y} seems cut off at {details[1]:g}, in {details[0]:.0%} of the windows."
            case Ailment.SWITCHING:
                drivers = " and ".join(driver_name(self.names[c], lag) for c, lag in details)
                return f"The switching follows {drivers}, or an input is timed by the mode."
            case Ailment.REAL_MODES:
                return (
                    f"The modes only mimic {_MIMICS[details[0]]}. Over a linear model they gain "
                    f"{details[1]:.2g} of log score, and that gains {details[2]:.2g} with no modes."
                )
            case Ailment.STABILITY:
                return (
                    f"The model is unstable: a long forecast grows {details[0]:.3g}-fold a sample."
                )
            case Ailment.FORECASTS:
                return (
                    "The model forecasts worse than least squares: one step ahead, its RMSE is "
                    f"{details[0]:.3g} against {details[1]:.3g}."
                )
        return _SEEN[symptom.ailment].format(y=y)

    def change(self, attempt: Attempt) -> str:
        if attempt.remedy.probe:
            return f"with {_PROBES[attempt.remedy.probe]}"
        return change_of_flags(*changed_flags(self.options, attempt.options))

    def flags(self, attempt: Attempt) -> str:
        return command_text(changed_flags(self.options, attempt.options)[0])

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
        return self.quantity(shift.quantity) + f" in mode {shift.mode}" * (self.modes > 1)

    def quantity(self, quantity: Quantity) -> str:
        if quantity.kind == "gain":
            return f"the gain of {self.names[quantity.regressor.column]}"
        return "the sum of a" if quantity.kind == "sum" else quantity.regressor.name(self.names[1:])

    def _may_be_feedback(self, symptom: Symptom) -> bool:
        return symptom.ailment is Ailment.INPUT_LAGS and symptom.details[1] == 0


def of_earlier_night(check: Check) -> Check:
    return {**check, "finding": check["finding"].removesuffix(_EARLIER) + _EARLIER}


def rise(gain: Gain) -> str:
    if gain.log_score < max(gain.stderr / 2, 1e-4):
        if gain.rmse_ratio < _LOWER_RMSE:
            return f"the held-out RMSE falls by {1 - gain.rmse_ratio:.0%}"
        return "held-out forecasts are as good"
    return f"the held-out log score rises by {gain.log_score:.2g}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
