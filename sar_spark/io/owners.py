"""Decides whether files that name no subject are one person's and, if not, how to tell whose.

It compares a few files in pairs, by their names, their times and their values. The verdict on a
pair is "one" person, "two", or "open", which the user must then settle.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import paths
from sar_spark.io.files import open_listed
from sar_spark.io.input_file import InputFile
from sar_spark.io.layout import named_layout
from sar_spark.io.request import Request
from sar_spark.io.table import WEARER, Table
from sar_spark.io.values.convert import HEAD_ROWS, Converter, Reading
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import DAY, HOUR
from sar_spark.series.rows import TimeAxis
from sar_spark.shell import option_text

_MOST_NAMES = 12  # have their first two files and their last looked into
_DEEPEST = 8  # folders
Verdict = Literal["one", "two", "open"]


class _Seen(NamedTuple):
    """The first rows of one file, and whom it names."""

    file: InputFile
    subject: str  # as the request would read it
    wearer: str
    is_device: bool
    time: Integers  # in order
    y: Floats

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))


def may_be_of_several(table: Table, request: Request) -> bool:
    """Whether neither the user, a column nor the device says whose the rows are."""
    if request.subject is not None or request.subject_from_path is not None:
        return False
    return (
        request.subject_from_filename
        or table.is_by_serial
        or not named_layout(table, request).subject
    )


def subject_options(files: Sequence[InputFile], table: Table, request: Request) -> dict[str, Any]:
    """Returns the options that keep different people's files apart; none for one person's."""
    if len(files) < 2 or all(file.name.startswith("part-") for file in files[:2]) * _alike(files):
        return {}
    plain = replace(request, u=(), extras=(), mode=None, remembered=request.where, reader="auto")
    reading = _reading(files[:2], plain) or _reading(files, plain)  # which settle day and month
    if reading is None or not reading.layout.time:  # then each file is a series of its own
        return {}
    days = {paths.date_in(file.uri) for file in files}
    if reading.layout.of_day and len(days) > 1 and all(days) and not request.subject_from_filename:
        time = paths.FILE_DATE, *reading.layout.time
        dated = replace(request, time=time)
        return {"time": time} | subject_options(files, table, dated)
    if table.wearer and not request.subject_from_filename:
        wearers = {own.wearer for _, own in _opened(files, request)}
        if all(wearers):
            return {"subject": (WEARER,)} if len(wearers) > 1 else {}
    seen = list(_looked_into(_chosen(files, table, reading), reading))
    verdicts = _verdicts(seen, reading.layout.axis, request, len(seen) == len(files))
    if not verdicts:
        return {}
    apart = [pair for pair, verdict in verdicts.items() if verdict == "two"]
    levels = [None, *range(_DEEPEST)] if apart and not request.subject_from_filename else []
    counts = {level: len({paths.subject_of(f.uri, level) for f in files}) for level in levels}
    for level in sorted(levels, key=counts.__getitem__):
        if _parts(apart, level):
            if _parts(verdicts, level):
                return _options(level)
            break
    raise _whose(verdicts, table, request)


def _reading(files: Sequence[InputFile], request: Request) -> Reading | None:
    """Returns how the files are read, or None on a fault, which the real reading will report."""
    with suppress(InputError):
        ((_, reading),) = open_listed(files[:1], replace(request, events=()), among=files).readings
        return reading  # type: ignore[no-any-return]
    return None


def _alike(files: Sequence[InputFile]) -> bool:
    return len({paths.own_names(file.uri) for file in files}) == 1


def _options(level: int | None) -> dict[str, Any]:
    return {"subject_from_filename": True} if level is None else {"subject_from_path": level}


def _parts(pairs: Iterable[tuple[str, str]], level: int | None) -> bool:
    """Whether naming subjects by this level of the path separates every pair."""
    return all(paths.subject_of(a, level) != paths.subject_of(b, level) for a, b in pairs)


def _opened(files: Sequence[InputFile], request: Request) -> Iterator[tuple[InputFile, Table]]:
    for file in files:
        with suppress(InputError), file.blamed():  # which the reading proper tells of
            yield file, file.open(request)


def _chosen(files: Sequence[InputFile], table: Table, reading: Reading) -> list[InputFile]:
    """Picks a few files of each name, among those that would be read as one subject."""
    subjects: dict[str, dict[tuple[str, ...], list[InputFile]]] = {}
    request = reading.request
    opened = _opened(files, request) if table.is_by_serial else ()
    serials = {file.uri: "".join(own.constants.values()) for file, own in opened}
    for file in files:
        subject = file.subject(request) or serials.get(file.uri, "")
        subjects.setdefault(subject, {}).setdefault(paths.own_names(file.uri), []).append(file)
    shared = [names for names in subjects.values() if len(names) > 1]
    groups = [own for names in shared or list(subjects.values())[:1] for own in names.values()]
    return [file for own in groups[:_MOST_NAMES] for file in own[:2] + own[2:][-1:]]


def _looked_into(files: Sequence[InputFile], reading: Reading) -> Iterator[_Seen]:
    for file in files if len(files) > 1 else ():
        with suppress(InputError), file.blamed():
            table, name = file.open(reading.request), file.subject(reading.request)
            batches = list(Converter(table, reading, 0, name).sample())
            if sum(len(rows.time) for rows in batches) < 2:
                continue
            time, y = (
                np.hstack([r.time for r in batches]),
                np.hstack([r.values[0] for r in batches]),
            )
            time, first = np.unique(time[np.isfinite(y)], return_index=True)
            if len(time) > 1:
                subject = "".join(batches[0].subjects.to_pylist()[:1])
                is_device = "device" in table.facts
                yield _Seen(file, subject, table.wearer, is_device, time, y[np.isfinite(y)][first])


def _verdicts(
    seen: Sequence[_Seen], axis: TimeAxis, request: Request, are_all: bool
) -> dict[tuple[str, str], Verdict]:
    """Returns the verdicts on pairs that would be read as one subject but may be two people."""
    found, linked = {}, {one.file.uri: {one.file.uri} for one in seen}
    for one, other in combinations(seen, 2):
        if one.subject == other.subject:
            pair = one.file.uri, other.file.uri
            found[pair] = _verdict(one, other, axis, request)
            if found[pair] == "one":
                both = linked[pair[0]] | linked[pair[1]]
                linked |= dict.fromkeys(both, both)
            elif found[pair] == "open" and not (are_all or one.is_device or _meet(one, other)):
                del found[pair]  # files that were not looked into may lie between them
    together = {a.file.uri for a, b in combinations(seen, 2) if _meet(a, b)}
    return {
        (a, b): verdict
        for (a, b), verdict in found.items()
        if verdict != "one" and (b not in linked[a] or (verdict == "two" and a in together))
    }


def _meet(one: _Seen, other: _Seen) -> bool:
    return bool(max(one.time[0], other.time[0]) < min(one.time[-1], other.time[-1]))


def _verdict(one: _Seen, other: _Seen, axis: TimeAxis, request: Request) -> Verdict:
    uris = one.file.uri, other.file.uri
    are_named = len(set(map(paths.persons_in, uris))) > 1 and all(map(paths.persons_in, uris))
    are_pieces = len(set(map(paths.own_names, uris))) == 1
    if one.wearer and other.wearer:
        return "one" if one.wearer == other.wearer else "two"
    _, these, those = np.intersect1d(one.time, other.time, return_indices=True)
    if len(these) > 1 and _agree(one.y[these], other.y[those]):
        return "two" if are_named and one.is_device else "one"  # else it was exported twice
    if 2 * len(these) >= min(len(one.time), len(other.time)) and len(these) > 1:
        return "two" if are_named or request.repeats == "refuse" else "one"
    if _lie_among(one, other) and _lie_among(other, one):
        if _are_unlike(one, other) or (one.is_device and not are_pieces):
            return "two"
        if are_pieces or _are_on_one_grid(one, other):
            return "one"
        return "two" if are_named else "open"
    gap = max(one.time[0] - other.time[-1], other.time[0] - one.time[-1])
    if not one.is_device and gap <= 1.25 * max(one.step, other.step):
        return "one"
    if are_named:
        return "two"
    is_cut = max(len(one.time), len(other.time)) >= HEAD_ROWS  # so its end is not known
    longest = max(10 * one.step, HOUR if one.is_device else DAY)
    return "one" if are_pieces or is_cut or not axis.is_clock or gap <= longest else "open"


def _agree(one: Floats, other: Floats) -> bool:
    moving = (one != 0) | (other != 0)  # any two people's counts agree while both rest
    return bool(2 * np.sum(one[moving] != other[moving]) < max(moving.sum(), 1))


def _lie_among(one: _Seen, other: _Seen) -> bool:
    """Whether several of the other's rows fall between neighbouring ones of the first."""
    places = np.searchsorted(one.time, other.time)
    return len(np.unique(places[(places > 0) & (places < len(one.time))])) > 2


def _are_unlike(one: _Seen, other: _Seen) -> bool:
    """Whether two interleaved files are different signals.

    In one signal, a row is nearer to the other file's row beside it than to its own row before.
    """
    within = (other.time > one.time[0]) & (other.time < one.time[-1])
    beside, own = one.y[np.searchsorted(one.time, other.time[within])], other.y[within]
    alternates = np.cov(beside, own)[0, 1] < -0.5 * beside.std() * own.std()
    steps = np.abs(np.concatenate([np.diff(one.y), np.diff(other.y)])).mean()
    return bool(np.abs(beside - own).mean() > 2 * steps and not alternates)


def _are_on_one_grid(one: _Seen, other: _Seen) -> bool:
    distances = np.diff(np.union1d(one.time, other.time))
    return bool(np.mean(distances % distances.min() == 0) > 0.9)


def _whose(verdicts: dict[tuple[str, str], Verdict], table: Table, request: Request) -> InputError:
    pairs = [pair for pair, verdict in verdicts.items() if verdict == "open"] or list(verdicts)
    level = next((n for n in (None, *range(_DEEPEST)) if _parts(pairs[:1], n)), None)
    apart = (
        "--subject-from-filename" if level is None else option_text("--subject-from-path", level)
    )
    cause = "are of one device, which may have been lent on" if table.is_by_serial else ""
    cause = "would be one subject by their names" if request.subject_from_filename else cause
    one = "--subject serial" if table.is_by_serial else "--subject ''"
    one = "--subject-from-path 0" if request.subject_from_filename else one
    return UnsettledError(
        f"{pairs[0][0]} and {pairs[0][1]} {cause or 'name no subject'}, and they do not show "
        f"that they are one person's. If they are of different people, give {apart}; if of one, "
        f"give {one}.",
        "owner",
        {} if request.subject_from_filename else _options(level),
    )
