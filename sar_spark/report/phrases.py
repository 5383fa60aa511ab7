"""The phrases that the summary and the page share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from sar_spark.model.clusters import FEWEST_CLUSTERS
from sar_spark.model.response import ResponseFeatures
from sar_spark.results.model import DataSummary, ModelRecord, RefinementStep, Timing
from sar_spark.results.subjects import STATUSES, count_subjects
from sar_spark.series.clock import calendar_unit, largest_unit
from sar_spark.shell import command_text
from sar_spark.store.model_schema import read_diagnostics

ASSUMPTIONS = {
    "algebraic": "assumes {noise} measurement noise and no process noise",
    "weighted": "assumes {noise} measurement noise and no process noise",
    "likelihood": "assumes {switching}, and {family}",
}

# They stand before the modes, which are read before the verdict.
ALERTS = {
    "warning": "The checks found something. The verdict below says which findings it bears on.",
    "unreliable": "Do not rely on these: the checks found the model unreliable, and say why below.",
}

_ORDINALS = {0: "", 1: "second ", 2: "third ", 3: "fourth "}
UNREACHED = "a usual stay ends before that, so the gain is no effect"
ONE_NOISE = "With --na 0 it cannot be told from process noise, so the process variance holds both."

LEFT_OUT = {
    "missing": "rows with a missing value",
    "duplicates": "repeats of an identical row",
    "unplaced": "rows with no time or no subject",
    "outside": "rows outside --since and --until",
    "excluded": "rows ruled out by --where",
    "other_records": "rows of another record type",
    "other_sources": "amounts that another device has counted too",
    "non_wear": "rows of non-wear",
    "stuck": "samples of a stuck sensor",
    "repeated_hour": "times repeated by daylight saving",
    "partial_epochs": "partly filled epochs",
    "files_skipped": "files of data, which the run's warnings name",
}
REMARKED = {
    "unmatched": "rows found no partner in --join",
    "unmatched_joined": "rows of --join found no partner",
    "combined": "times had rows that differ, and were made one",
    "out_of_range": "values are at the limits of the sensor's range, as Low or High is read",
    "sas_zeros": "values of 5.4e-79, which is the zero of SAS transport files, are read as 0",
}


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def method_sentence(model: ModelRecord) -> str:
    """Say which estimator ran, and what it assumes."""
    named = model.noise.family not in ("free", "given")
    assumption = ASSUMPTIONS.get(model.method, "was not fitted here")
    family = f"the family {model.family.name}"
    if model.spec.family.is_gaussian:
        family = "is most exact if both noises are Gaussian"
    chosen = "" if "method" in model.settings or model.method not in ASSUMPTIONS else " (by auto)"
    noise = model.noise.family.capitalize() if named else "independent"
    assumed = assumption.format(
        noise=noise, switching=model.spec.switching.assumption, family=family
    )
    text = f"{model.method}{chosen}, which {assumed}"
    tasks = {
        "chooses the structure": "selection" in model.diagnostics,
        "fits each subject": "per_subject" in model.settings,
    }
    others = " and ".join(task for task, is_done in tasks.items() if is_done)
    if others and model.method != "likelihood":
        text += f". The likelihood, with Gaussian noise, {others}"
    return text


def likelihood_data_sentence(model: ModelRecord) -> str | None:
    """Say which data the likelihood of a scheduled run used. Any other run gives None."""
    fit = read_diagnostics(model.diagnostics).likelihood
    used = fit.stored_sample if fit else None
    if used is None:
        return None
    start = "started from the last model and " if used.warm else ""
    if used.windows == model.data.windows:
        return f"The likelihood {start}used all {counted(used.windows, 'window')} so far."
    return (
        f"The likelihood {start}used {used.windows:,} of the {model.data.windows:,} windows so "
        "far, old and new alike."
    )


def errors_sentence(model: ModelRecord) -> str | None:
    """Say whether the standard errors are clustered by subject, if there are several."""
    subjects, fit = model.data.subjects, read_diagnostics(model.diagnostics).likelihood
    if subjects < 2 or not any(mode.stderr for mode in model.modes):
        return None
    if fit and fit.clusters:
        return (
            "Standard errors are clustered by subject, so they allow for differences between "
            "subjects."
        )
    remedy = f"It takes {FEWEST_CLUSTERS} subjects with windows"
    remedy += " and --method likelihood" * (model.method != "likelihood")
    return (
        "Standard errors are not clustered by subject: they hold for these subjects, and are too "
        f"small for others if people differ. {remedy} to cluster them."
    )


def subject_outcomes(counts: Mapping[str, int]) -> str:
    """Say how many subjects were fitted, had too little data, or failed."""
    fitted, thin, failed = (counts.get(status, 0) for status in STATUSES)
    return f"{fitted:,} fitted, {thin:,} with too little data, {failed:,} failed"


def subject_verdicts(model: ModelRecord) -> str:
    """Say how many of the fitted subjects have each verdict."""
    verdicts, table = read_diagnostics(model.diagnostics).subject_verdicts, model._attached.subjects
    if verdicts is None:  # the model has no count of them
        if table is None:
            return "see subjects.parquet"
        verdicts = count_subjects(table, "verdict")
    return ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.items())


def noises_are_one(model: ModelRecord) -> bool:
    """Return whether all the noise was taken for process noise, as it is with no lag of y."""
    fitted = model.method == "likelihood" and "noise_variance" not in model.settings
    return fitted and not len(model.modes[0].a) and not model.spec.family.has_zeros


def one_mode(model: ModelRecord) -> str:
    """Name the single mode that the model is compared with, which is of its own family."""
    return "one linear model" if model.spec.family.is_gaussian else f"one {model.family.name} mode"


def output_name(model: ModelRecord) -> str:
    name, transform = model.settings.get("y", "y"), model.settings.get("transform")
    return f"{transform}({name})" if transform else str(name)


def mode_name(model: ModelRecord, index: int) -> str:
    label = model.modes[index].label
    return f"Mode {index}" if label is None else f"Mode {index} ({label})"


def by_level(model: ModelRecord) -> list[int]:
    """Return the modes' numbers from the lowest level to the highest, and any with none last."""
    levels = [math.inf if mode.level is None else mode.level for mode in model.modes]
    return sorted(range(len(levels)), key=levels.__getitem__)


def rank_name(model: ModelRecord, index: int) -> str:
    """Say where a mode's level stands among the others', or nothing if that is not known."""
    ranked = [mode for mode in by_level(model) if model.modes[mode].level is not None]
    if len(ranked) < 2 or index not in ranked:
        return ""
    below, above = ranked.index(index), len(ranked) - 1 - ranked.index(index)
    if below == above:
        return "the middle one"
    place = _ORDINALS.get(min(below, above), f"{min(below, above) + 1}th ")
    return f"the {place}{'lowest' if below < above else 'highest'}"


def unit_for(amount: float, timing: Timing) -> tuple[str, float]:
    """Return the plural name and the length of the unit in which such an amount reads best."""
    if timing.unit != "s":
        return "samples" if timing.unit == "samples" else "time units", 1.0
    if name := calendar_unit(timing.period):
        return f"{name}s", timing.period
    return largest_unit(amount or timing.period)


def length_of_time(amount: float, timing: Timing, roughly: bool = False) -> str:
    """Format an amount of `timing.unit`, in the unit that reads best."""
    unit, length = unit_for(amount, timing)
    amount /= length
    if roughly:
        amount = float(f"{amount:.2g}") if amount < 10 else float(f"{amount:.0f}")
    if amount == 1 and (timing.unit != "s" or calendar_unit(timing.period)):
        unit = unit.removesuffix("s")
    return f"{amount:,.4g} {unit}"


def is_unreached(model: ModelRecord, index: int, response: ResponseFeatures) -> bool:
    """Whether a mean stay in the mode is over before its response has risen to the gain."""
    dwell, rise = model.dwell_times[index], response.rise_time
    return bool(dwell and response.gain and (rise is None or rise + model.timing.period > dwell))


def pole_text(pole: complex) -> str:
    return f"{pole.real:.3g}" if not pole.imag else f"{pole.real:.3g}{pole.imag:+.3g}j"


def left_out(data: DataSummary) -> list[tuple[int, str]]:
    """Return the count and the words for each kind of row that was left out."""
    return [(getattr(data, name), text) for name, text in LEFT_OUT.items() if getattr(data, name)]


def remarked(data: DataSummary, is_joined: bool) -> list[tuple[int, str]]:
    """Return the count and the words for each remark on the reading.

    A join is told of even where every row found its partner.
    """
    told = [n for n in REMARKED if getattr(data, n) or (is_joined and n == "unmatched")]
    return [(getattr(data, name), REMARKED[name]) for name in told]


def change_of_flags(added: Sequence[str], dropped: Sequence[str]) -> str:
    """Word a change of the command, as in "with --na 2 and without --intercept"."""
    parts = {"with": added, "without": dropped}
    return " and ".join(f"{word} {command_text(flags)}" for word, flags in parts.items() if flags)


def step_sentence(step: RefinementStep) -> str:
    """Say what one step of the search changed, and what it gained."""
    change = change_of_flags(step["options"], step["dropped"])
    cause = "no longer needed" if step["check"] == "simpler" else f"check {step['check']}"
    text = f"W{change[1:]} ({cause}), the held-out log score changes by {step['gain']:+.4f}."
    if not (step["gain"] or step["stderr"]):
        text = f"It goes on {change} ({cause})."
    if step["check"] == "start":
        text = f"It starts {change or 'from the options as given'}."
    if step["overrides"]:
        text += f" This overrides your {' and '.join(step['overrides'])}."
    return text


def refinement_sentence(steps: Sequence[RefinementStep]) -> str:
    if not steps:
        return "The search found no change that helps on held-out data."
    return (
        f"The search took {counted(len(steps), 'step')}, on the same data. The intervals of "
        "effects allow for that; those of coefficients, and p-values, are optimistic."
    )
