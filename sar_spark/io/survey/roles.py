"""Guesses which columns are the time, the subject, the output and the inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import columns, meanings
from sar_spark.io.request import Request
from sar_spark.io.survey import mixtures
from sar_spark.io.survey.mixtures import Interleaving
from sar_spark.io.survey.samples import Survey
from sar_spark.io.values import numeric_time
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.times import Times, is_time_of_day, with_zeros_where_absent
from sar_spark.model.arrays import Integers

_START = re.compile(r".*(start|begin|onset|from|beginn|debut).*")
_AFTERWARDS = re.compile(
    r"(end|stop|finish|to)(date|time|at)*|.*(end|stop)(date|time)*"
    r"|.*(creat|updat|modif|upload|sync|export|download|receiv|insert|birth|duration).*"
)
_PLAINLY_TIME = re.compile(r"time|timestamp|datetime|date|datum|zeit|tijd|temps|times|timems")
_IF_IT_GROWS = re.compile(r"ts|ms|sec|secs|minutes|hours|days?|week|month|year|interval|elapsed.*")
_AXIS = re.compile(r"column\d+|x(axis|value)")  # an instrument's, if it grows by even fractions
_PART_OF_DAY = {"hours": (r"hours?|hourofday", 24), "minutes": (r"min|minutes?(ofday)?", 1440)}
_DAY = re.compile(r"day|weekday|session|trial|run|visit")
_PERSON = re.compile(
    r"(subject|participant|patient|person|user)(full)?(id|no|nr|code)?|[ps]id|seqn|subj"
)
_MAYBE_SUBJECT = re.compile(r".*id|name|animal|mouse|rat|machine|engine|unit|station|site")
# A letter with a number, a capital or a word of its own after it: y1, yEst, u_train.
_OUTPUT = re.compile(
    r"(?:[yY]|(?i:output|out))(\d*|[A-Z][a-z]\w*|[_ .(\[].*|(?i:est|val|test|train))"
)
_INPUT = re.compile(r"(?:[uU]|(?i:input))(\d*|[A-Z][a-z]\w*|[_ .(\[].*|(?i:est|val|test|train))")
# From the likeliest output down.
_TELLING = (
    re.compile(r"glu[ck]ose|^(hr|bpm|pulse)$|heartrate|bpm$|output|^response"),
    re.compile(r"step|count|a[ck]tivi(?!.*(intensity|type|level|id))|atividade|axis1|value"),
    re.compile(r"^(pim|acc|accel|svm|enmo|vm)$|vectormagnitude|intensity"),
)
_PART = re.compile(r"(run|walk)(ning|ing)?step|..(max|min)$")  # of another column
# What usually acts on a body. Each gives one input at most.
_CAUSES = (
    re.compile(r"(total)?steps?(count|total)?s?"),
    re.compile(r"(bwz)?carb(?!on|ratio).*|cho|meal"),
    re.compile(r"(rapidacting)?(insulin|bolus)(value|dose|units|volumedelivered)?u?|dose"),
    re.compile(
        r"(message|prompt|notification|suggestion|nudge)s?(sent)?|action|treatment|stimulus"
    ),
)
_MOVEMENT = re.compile(r"step|count|activi|axis|^(pim|acc|svm|enmo|vm)|distance|calor|intensity")
_BOOKKEEPING = re.compile(
    r"index|line|lijn|zeile|ligne|linea|row|epoch|unnamed\d*|indexlevel\d|time|timestamp|date"
    r"|seconds?|minute|hour|day|weekday|dayof\w+|week|month|year|ms|id|.*(timestamp|serial\w*)"
)
_SIDE_ISSUE = re.compile(
    r".*id|mode|state|status|flag|marker|event|label|class|split|confidence|quality|battery|age"
)


class TimeGuess(NamedTuple):
    """The guessed time: one column, or a date and a time of day, and any `--time-unit`."""

    places: tuple[int, ...] = ()
    unit: str | None = None


def guess_time(survey: Survey, taken: Collection[int] = ()) -> TimeGuess:
    """Guesses the time, preferring dates to times of day, and those to numbers that grow."""
    times = [place for place in survey.of_kind("time") if place not in taken]
    varying = [place for place in times if survey.distinct(place) > 1 or survey.rows == 1]
    clocks = [n for n in varying if is_time_of_day(survey.sample(n))]
    clocks.sort(key=lambda place: _lateness(survey, place))
    dated = [place for place in times if not is_time_of_day(survey.sample(place))]
    dated = dated or [n for n in survey.of_kind("number") if n not in taken and _is_day(survey, n)]
    if dated:
        most = max(map(survey.distinct, dated))
        fine = [place for place in dated if 2 * survey.distinct(place) >= most]
        spans = {place: _span(survey, place) if len(fine) > 1 else 0 for place in fine}
        fine = [place for place in fine if 10 * spans[place] >= max(spans.values())]
        date = min(fine, key=lambda place: (_lateness(survey, place), -survey.distinct(place)))
        if 2 * survey.distinct(date) >= survey.rows > 1 and date in times:
            return TimeGuess((date,))
        if clock := _time_of_day(survey, date, clocks):
            return clock
        if date in varying:
            return TimeGuess((date,))
    if clocks:
        return TimeGuess((clocks[0],))
    numbers = [n for n in survey.of_kind("number") if n not in taken and _counts_time(survey, n)]
    numbers.sort(key=lambda n: (_lateness(survey, n), -survey.distinct(n)))
    return TimeGuess(tuple(numbers[:1]))


def _is_day(survey: Survey, place: int) -> bool:
    values = survey.numbers(place)[np.isfinite(survey.numbers(place))]
    is_named = survey.name(place) == columns.date_column(survey.table)
    return is_named and not (values % 1).any() and numeric_time.whole_days(values) is not None


def header_unit(survey: Survey, time: Sequence[int], request: Request) -> str | None:
    """Returns `BY_HEADER` if times would pass for seconds but the header names another unit."""
    if len(time) != 1 or request.time_form or survey.kinds[time[0]] != "number":
        return None
    unit, values = numeric_time.unit_in_header(survey.table, time[0]), survey.numbers(time[0])
    if unit == "seconds" or (unit == "days" and numeric_time.could_be_excel(values)):
        return None
    with suppress(InputError):
        times = Times(survey.table, time, request, Neighbours())
        if times.guess_axis([{time[0]: survey.sample(time[0])}]) == numeric_time.AXES["seconds"]:
            return numeric_time.BY_HEADER
    return None


def _span(survey: Survey, place: int) -> int:
    """Returns the extent of a time column.

    That of a session's start is small, if it varies at all.
    """
    ticks = ticks_of(survey, [place], Request(date_order=survey.table.date_order))
    return int(np.ptp(ticks[ticks != 0])) if ticks.any() else 0


def _lateness(survey: Survey, place: int) -> int:
    """Ranks a time by its name: 0 for a start, 2 for an end or an upload, and else 1."""
    name = survey.bare(place)
    return 2 if _AFTERWARDS.fullmatch(name) else 0 if _START.fullmatch(name) else 1


def _time_of_day(survey: Survey, date: int, clocks: Sequence[int]) -> TimeGuess | None:
    """Finds the column that tells the rows of one date apart."""
    days = survey.distinct(date)
    for place in clocks:
        if survey.distinct(date, place) > days and _lateness(survey, place) < 2:
            return TimeGuess((date, place))
    for place in survey.of_kind("number"):
        values = survey.numbers(place)[np.isfinite(survey.numbers(place))]
        if not (len(values) and _grows(values) and survey.distinct(date, place) >= 2 * days):
            continue
        if numeric_time.shows_hhmm(values, beside_date=True):
            return TimeGuess((date, place), "hhmm")
        for unit, (names, most) in _PART_OF_DAY.items():
            is_whole_day = most == 24 or values.max() > 60
            if re.fullmatch(names, survey.bare(place)) and values.max() <= most and is_whole_day:
                return TimeGuess((date, place), unit)
    return None


def _grows(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and np.count_nonzero(steps > 0) >= 0.8 * np.count_nonzero(steps))


def is_letter_of_time(values: np.ndarray) -> bool:
    """Whether a column `t` or `k` grows or lies on a grid, as a temperature would not."""
    steps = np.diff(np.unique(values))
    is_grid = len(steps) and np.mean(np.isclose(steps, np.median(steps), rtol=0.01)) >= 0.95
    is_even = is_grid and np.ptp(counts := np.unique(values, return_counts=True)[1]) <= counts.min()
    return len(values) == 1 or bool(len(steps) and (_grows(values) or is_even))


def _counts_time(survey: Survey, place: int) -> bool:
    """Whether a numeric column is the time. A reaction time is named so, but does not grow."""
    values, name = survey.numbers(place)[np.isfinite(survey.numbers(place))], survey.bare(place)
    if name in ("t", "k"):
        return is_letter_of_time(values)
    if _PLAINLY_TIME.fullmatch(name):
        return len(values) == 1 or len(np.unique(values)) > 1
    is_axis = _AXIS.fullmatch(name) or (place == 0 and not columns.TIME_NAMES.fullmatch(name))
    if (
        is_axis
        and not _IF_IT_GROWS.fullmatch(name)
        and not numeric_time.unix_unit(values)
        and len(values) > 9
        and (values % 1).any()
    ):
        steps = np.diff(values)
        return bool(steps.min() > 0 and np.mean(np.isclose(steps, np.median(steps), 0.01, 0)) > 0.9)
    is_unix = numeric_time.unix_unit(values) and _grows(-values)  # the newest first
    if not (len(values) and (_grows(values) or is_unix)) or _MAYBE_SUBJECT.fullmatch(name):
        return False
    is_named = columns.TIME_NAMES.fullmatch(name) or _IF_IT_GROWS.fullmatch(name)
    is_fine = 4 * np.count_nonzero(np.diff(values)) > len(values) or survey.distinct(place) > 12
    return bool((is_named or numeric_time.unix_unit(values)) and is_fine)


def ticks_of(survey: Survey, time: Sequence[int], request: Request) -> Integers:
    """Returns the ticks of the sampled rows or, if those cannot be read, their order."""
    with suppress(InputError):
        times = Times(survey.table, time, request, Neighbours())
        batch = {place: survey.sample(place) for place in time}
        if time and (axis := times.guess_axis([batch])):
            return with_zeros_where_absent(*times.ticks(batch, axis)[1:3])
    return np.arange(survey.rows)


def guess_subject(
    survey: Survey, time: Sequence[int], ticks: Integers, y: int | None, taken: Collection[int]
) -> tuple[int, ...]:
    """Guesses the column that tells series apart, and a second if times still repeat."""
    others = [n for n in survey.places if n not in (*time, *taken, y) and survey.kinds[n] != "time"]
    if "device" in survey.table.facts:  # its identifiers are of sensors and records
        others = [n for n in others if _PERSON.fullmatch(survey.bare(n)) or survey.bare(n) == "id"]

    def repeats(place: int) -> bool:
        is_few = 2 * survey.distinct(place) <= survey.rows
        return is_few and (y is None or not _is_of_output(survey, place, y))

    named = [n for n in others if may_name_subject(survey.name(n)) and repeats(n)]
    named = [n for n in named if _names_subject(survey, n, ticks, y)]
    subject = sorted(named, key=lambda place: not _PERSON.fullmatch(survey.bare(place)))[:1]
    if time and survey.distinct(*subject, *time) <= 0.9 * survey.rows:
        for place in (n for n in other_labels(survey, subject) if n in others and repeats(n)):
            is_enough = survey.distinct(*subject, *time, place) == survey.rows
            if is_enough and not _tells_quantities(survey, place, ticks, y):
                return (*subject, place)
    return tuple(subject)


def may_name_subject(name: str) -> bool:
    bare = columns.without_unit(name)
    return bool(columns.SUBJECT_NAMES.fullmatch(bare) or _MAYBE_SUBJECT.fullmatch(bare))


def _is_of_output(survey: Survey, place: int, y: int) -> bool:
    """Whether only one of its values goes with y, as the source of a long table's rows does."""
    has_y = survey.groups([place])[np.isfinite(survey.numbers(y))]
    is_person = survey.bare(place) == "id" or _PERSON.fullmatch(survey.bare(place))
    return not is_person and len(np.unique(has_y)) == 1 < survey.distinct(place)


def other_labels(survey: Survey, taken: Sequence[int]) -> list[int]:
    """Returns the columns that may tell series apart, where times turn out to repeat."""

    def is_label(place: int) -> bool:
        name = survey.bare(place)
        is_named = _DAY.fullmatch(name) or _MAYBE_SUBJECT.fullmatch(name)
        is_kind = meanings.NAMES_KIND.fullmatch(name)
        is_numbered = survey.numbers_blocks(place) and not meanings.PART_OF_CALENDAR.fullmatch(name)
        is_code = is_numbered or survey.kinds[place] == "text"
        return bool((is_named or is_code) and not is_kind)

    free = (n for n in survey.places if n not in taken and survey.kinds[n] != "time")
    return [n for n in free if is_label(n) and 2 * survey.distinct(n) <= survey.rows]


def _names_subject(survey: Survey, place: int, ticks: Integers, y: int | None) -> bool:
    name, group = survey.bare(place), survey.groups([place])
    is_usual = len(name) > 1 and columns.SUBJECT_NAMES.fullmatch(name)
    if not (is_usual or _MAYBE_SUBJECT.fullmatch(name)) or not len(survey.labels(place).names):
        return False
    is_person = name == "id" or _PERSON.fullmatch(name)
    if not group.any():
        return bool(is_person or (name.endswith("id") and place == 0))
    if not is_usual and _tells_quantities(survey, place, ticks, y):
        return False
    lying = Interleaving.of(np.zeros_like(group), ticks, group)
    is_in_blocks = np.count_nonzero(np.diff(group)) == group.max()
    if lying.shares_times or (is_in_blocks and lying.returns):
        return True
    return bool(is_person and (not lying.returns or lying.intrudes or not lying.is_one_series))


def _tells_quantities(survey: Survey, place: int, ticks: Integers, y: int | None) -> bool:
    name = survey.bare(place)
    if meanings.NAMES_KIND.fullmatch(name):
        return True
    if y is None or not meanings.GENERIC.fullmatch(survey.bare(y)):
        return False
    (names, codes, _), values = survey.labels(place), survey.numbers(y)
    kept = (codes >= 0) & np.isfinite(values)
    group = codes[kept].astype(np.int64)
    rows = mixtures.grouped(names.to_pylist(), group, values[kept], 0 * group, ticks[kept])
    return mixtures.are_different(name, rows, True)


def guess_outputs(survey: Survey, taken: Collection[int]) -> list[int]:
    """Returns the columns that could be y, the likeliest first."""
    table = survey.table
    own = columns.places_in(table, table.output) if table.output else []
    free = [n for n in survey.of_kind("number") if n not in taken]

    def unlikeliness(place: int) -> tuple[bool | int, ...]:
        name, values = survey.name(place), survey.numbers(place)
        present = values[np.isfinite(values)]
        steps = np.diff(present)
        telling = [bool(words.search(survey.bare(place))) for words in _TELLING]
        return (
            place not in own,
            not _OUTPUT.fullmatch(name),
            bool(_INPUT.fullmatch(name) or _SIDE_ISSUE.fullmatch(survey.bare(place))),
            len(np.unique(present)) <= 2 or 10 * len(present) < len(values),
            50 * int(np.count_nonzero(present)) < len(present)
            or bool(_PART.search(survey.bare(place))),
            bool((steps >= 0).all()) or survey.numbers_blocks(place),  # a running total, a code
            [*telling, True].index(True),
        )

    signals = [n for n in free if (n in own and may_vary_later(survey)) or is_signal(survey, n)]
    return sorted(signals, key=unlikeliness)


def may_vary_later(survey: Survey) -> bool:
    """Whether the sample is long enough to be only the start of the table."""
    return survey.rows >= 2000


def is_signal(survey: Survey, place: int) -> bool:
    """Whether a column could be a signal: it is not constant, empty, a counter or a time."""
    values = survey.numbers(place)[np.isfinite(survey.numbers(place))]
    if not len(values) or _BOOKKEEPING.fullmatch(survey.bare(place)):
        return False
    if survey.bare(place) in ("t", "k") and is_letter_of_time(values):
        return False
    if place in survey.table.minutes or survey.rows == 1:  # only the first minute is sampled
        return True
    steps = np.diff(values)[np.diff(values) != 0]
    if len(steps) < 4:
        return len(steps) > 0 and (len(values) < 10 or not (steps > 0).all())
    usual = np.median(steps)
    is_counter = np.mean(np.abs(steps - usual) <= 0.01 * abs(usual)) >= 0.8
    is_time = numeric_time.unix_unit(values) and abs(np.mean(np.sign(steps))) >= 0.6
    return not (is_counter or is_time)


def varies(survey: Survey, place: int) -> bool:
    return len(np.unique(survey.numbers(place)[np.isfinite(survey.numbers(place))])) > 1


def guess_inputs(survey: Survey, y: int, taken: Collection[int]) -> list[int]:
    """Guesses the columns named u or input (`uEst` for `yEst`), or else the usual causes."""
    named = {n: _INPUT.fullmatch(survey.name(n)) for n in survey.of_kind("number")}
    endings = {n: found[1] for n, found in named.items() if found and n != y and n not in taken}
    if output := _OUTPUT.fullmatch(survey.name(y)):
        alike = [place for place, ending in endings.items() if ending == output[1]]
        numbered = [place for place, ending in endings.items() if re.fullmatch(r"\d*", ending)]
        chosen = numbered if re.fullmatch(r"\d*", output[1]) and numbered else alike or numbered
    else:
        chosen = [n for n, ending in endings.items() if re.fullmatch(r"\d*", ending)]
    if not chosen:
        free = [n for n in named if n != y and n not in taken and _varies_within(survey, n)]
        # Where y holds every kind of record, its --where leaves no row of the others.
        parts = [n for n, record in survey.table.records.items() if record.source == y]
        free = [n for n in free if n not in parts]
        names = [survey.name(place) for place in free]
        chosen = [free[names.index(name)] for name in likely_inputs(survey.name(y), names)]
    return [place for place in chosen if varies(survey, place)]


def likely_inputs(y: str, names: Sequence[str]) -> list[str]:
    """Picks steps, carbohydrate, insulin and a message, but no steps where y is movement."""
    causes = _CAUSES[bool(_MOVEMENT.search(columns.bare(y))) :]
    found = ([n for n in names if cause.fullmatch(columns.without_unit(n))] for cause in causes)
    return [alike[0] for alike in found if alike and y not in alike]


def _varies_within(survey: Survey, place: int) -> bool:
    """Whether a column varies within a subject, as the arm of a trial does not."""
    return not survey.numbers_blocks(place)
