"""Turns what a user asks of `effect` into a `Question`, or says what is wrong with it."""

from __future__ import annotations

import math
import re
from collections.abc import MutableMapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NamedTuple

from sar_spark.effects.question import MAX_HORIZON, Question, usual_question
from sar_spark.errors import InputError
from sar_spark.model.names import indicator_names
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.options.definition import Options
from sar_spark.options.parsers import duration_or_zero, parse_as
from sar_spark.results.effects import Posed
from sar_spark.series.clock import MONTHS_IN, calendar_unit
from sar_spark.series.preparation import Preparation
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

_WHOLE = 0.01  # of a sample, by which a length may miss a whole number of them
_BY_CALENDAR = re.compile(rf"(\d{{1,6}})\s*({'|'.join(MONTHS_IN)})s?")


@dataclass(frozen=True)
class Asked:
    """The question as it was given. None takes the default."""

    input: str | None = None
    dose: Any = None
    against: Any = None
    duration: Any = None
    horizon: Any = None

    @classmethod
    def take(cls, given: MutableMapping[str, Any]) -> Asked:
        """Remove the question from the options. A config file may spell `duration` as `for`."""
        names = "input", "dose", "against", "for", "horizon"
        parts = {name: given.pop(name, None) for name in names}
        parts["for"] = given.pop("duration", parts["for"])
        return cls(*parts.values())

    def column_in(self, spec: Spec, options: Options) -> str:
        """Return the model's name of the column. New data may call an input otherwise."""
        columns = [*spec.inputs, *spec.extras]
        if not columns:
            raise InputError(
                "The model has no input, covariate or driver, so there is no effect to ask about. "
                "Identify again with --u COL."
            )
        if self.input is None and len(columns) == 1:
            return columns[0]
        names = dict(zip(options.u or (), spec.inputs, strict=True)) | {n: n for n in columns}
        if isinstance(self.input, str) and self.input in names:
            return names[self.input]
        has = f"The model's inputs, covariates and drivers are: {', '.join(columns)}."
        if not isinstance(self.input, str):
            raise InputError(f"--input must name one column. {has}")
        if self.input in (*spec.outputs, options.y):
            raise InputError(f"--input cannot be {self.input!r}, which is the output. {has}")
        near = get_close_matches(self.input, columns, 1)
        hint = f"Did you mean {near[0]!r}?" if near else "To ask about another, identify with it."
        raise InputError(f"The model has no column {self.input!r}. {has} {hint}")

    def lengths(self, preparation: Preparation) -> tuple[int | None, int | None]:
        """Return the duration and the horizon in samples, where they are given."""
        duration = _samples(self.duration, "--for", preparation)
        horizon = _samples(self.horizon, "--horizon", preparation)
        if duration == 0:
            raise InputError("--for must be at least one sample.")
        if duration and horizon is not None and horizon < duration > 1:
            raise InputError(
                f"{option_text('--horizon', self.horizon)} is shorter than the dose, which lasts "
                f"{_written(duration, preparation)}."
            )
        return duration, horizon


class Settled(NamedTuple):
    """A question with all its defaults but the horizon's, for the record and for the numerics."""

    posed: Posed
    question: Question
    horizon: int | None


def settle(
    asked: Asked,
    name: str,
    spec: Spec,
    sample: Spans,
    preparation: Preparation,
    stats: ReadStats | None = None,
) -> Settled:
    """Fill in what is usual in the sample. `stats` have each column's range in all the data."""
    levels, beyond = dict(spec.levels).get(name, ()), None
    columns = tuple(spec.names.index(own, 1) for own in indicator_names(name, levels))
    dose: Any
    against: Any
    if levels:
        against = _level(asked.against, "--against", name, levels) or levels[0]
        dose = _level(asked.dose, "--dose", name, levels) or levels[against == levels[0]]
        held = [tuple(float(level == value) for level in levels[1:]) for value in (dose, against)]
        usual = usual_question(sample, columns[max(levels.index(dose) - 1, 0)])
    else:
        usual = usual_question(sample, columns[0])
        dose = _amount(asked.dose, "--dose", usual.dose[0])
        against = _amount(asked.against, "--against", usual.against[0])
        held = [(dose,), (against,)]
        ends = stats and stats.ranges.get(str(columns[0]))
        if ends and not ends[0] <= min(dose, against) <= max(dose, against) <= ends[1]:
            beyond = list(map(float, ends))
    if dose == against:
        raise InputError(
            f"--dose and --against are both {dose}, so the two futures are the same. Give another "
            "value for one of them."
        )
    duration, horizon = asked.lengths(preparation)
    duration = duration or min(usual.duration, MAX_HORIZON if horizon is None else max(horizon, 1))
    posed = Posed(
        output=preparation.columns[0],
        input=name,
        dose=dose,
        against=against,
        duration=duration,
        data_range=beyond,
    )
    return Settled(posed, Question(columns, held[0], held[1], duration), horizon)


def _amount(given: Any, flag: str, default: float) -> float:
    try:
        value = default if given is None else float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} must be a number, and is {given!r}.")
    return value


def _level(given: Any, flag: str, name: str, levels: tuple[str, ...]) -> str | None:
    text = f"{given:g}" if isinstance(given, float) else str(given)
    if given is not None and text not in levels:
        raise InputError(f"{flag} must be one of the values of {name!r}: {', '.join(levels)}.")
    return None if given is None else text


def _samples(given: Any, flag: str, preparation: Preparation) -> int | None:
    """Return a length as a whole number of the model's samples."""
    if given is None:
        return None
    sampling, unit = preparation.sampling, _calendar_unit(preparation)
    if unit and (found := _BY_CALENDAR.fullmatch(text := str(given).strip().lower())):
        count = int(found[1]) * MONTHS_IN[found[2]] / MONTHS_IN[unit]
    else:
        hint = f" Here, write it as in {_written(10, preparation)}." if unit else ""
        text = parse_as(flag, duration_or_zero, given, hint)
        count = 0.0 if text == "0" else sampling.ticks(text, flag) / preparation.period
    if count > MAX_HORIZON + _WHOLE:
        raise InputError(
            f"{option_text(flag, text)} is {count:,.0f} samples, and the limit is {MAX_HORIZON:,}, "
            f"or {_written(MAX_HORIZON, preparation)}. To look further, identify with a "
            "longer --epoch."
        )
    if abs(count - round(count)) > _WHOLE or (count and not round(count)):
        bare = " A number with no unit is seconds." * sampling.axis.counts_nanoseconds
        raise InputError(
            f"{option_text(flag, text)} is no whole number of samples, which last "
            f"{_written(1, preparation)}.{bare * text[-1].isdigit()} Give a multiple, such as "
            f"{_written(10, preparation)}."
        )
    return round(count)


def _calendar_unit(preparation: Preparation) -> str | None:
    return calendar_unit(float(preparation.period * (preparation.sampling.tick_seconds or 0)))


def _written(samples: int, preparation: Preparation) -> str:
    """Return a length as `--for` takes it."""
    if unit := _calendar_unit(preparation):
        return f"{samples}{unit}{'s' * (samples != 1)}"
    return preparation.sampling.describe(samples * preparation.period)
