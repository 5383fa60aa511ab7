"""Guessing the output and the inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from sar_spark.io import columns
from sar_spark.io.survey.roles import is_letter_of_time
from sar_spark.io.survey.samples import Survey
from sar_spark.io.values import numeric_time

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


def guess_outputs(survey: Survey, taken: Collection[int]) -> list[int]:
    """The columns that could be y, the likeliest first."""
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
    """Not constant, empty, a counter or a time."""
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
    """Those named u or input (`uEst` for `yEst`, and not `uVal`), or else the usual causes."""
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
    """Steps, carbohydrate, insulin and a message. Steps do not act on another count of movement."""
    causes = _CAUSES[bool(_MOVEMENT.search(columns.bare(y))) :]
    found = ([n for n in names if cause.fullmatch(columns.without_unit(n))] for cause in causes)
    return [alike[0] for alike in found if alike and y not in alike]


def _varies_within(survey: Survey, place: int) -> bool:
    """An arm of a trial changes only from one subject to the next."""
    return not survey.numbers_blocks(place)
