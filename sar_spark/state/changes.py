"""How the files and options of a run differ from those that a state was made from."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sar_spark.errors import InputError
from sar_spark.options.names import flag
from sar_spark.readers.input_file import InputFile
from sar_spark.state.manifest import Manifest, SeenFile
from sar_spark.storage.files import explained
from sar_spark.storage.resolve import locate


class Changes(NamedTuple):
    files: list[InputFile]  # all that count from now on, sorted and numbered
    new: list[InputFile]
    unlisted: int = 0  # earlier files that this run does not name, but which still exist
    rebuild: str | None = None  # why the stored totals no longer hold
    numbers: Sequence[int] = ()  # that the earlier files have now


def seen(file: InputFile) -> SeenFile:
    return SeenFile(file.location.uri, file.size, file.modified_ns, file.partitions, file.side)


def compare(
    listed: Sequence[InputFile], settings: dict[str, Any], last: Manifest, spark: Any
) -> Changes:
    by_uri = {file.location.uri: file for file in listed}
    last = _with_whole_uris(last, by_uri)
    if len(settings.get("join", ())) != len(last.settings.get("join", ())):
        last = replace(last, files=[old for old in last.files if not old.side])
    unlisted = {old.uri: _as_it_is(old, spark) for old in last.files if old.uri not in by_uri}
    known = {old.uri for old in last.files}
    arrivals = defaultdict(list)
    for uri, arrival in by_uri.items():
        if uri not in known:
            arrivals[arrival.location.name].append(arrival)
    current = []
    for old in last.files:
        file = by_uri.get(old.uri) or unlisted[old.uri] or _moved(old, arrivals)
        if file is None:
            raise InputError(
                f"{old.uri} was removed, but its rows are in the state and cannot be taken out. "
                "Put the file back, or compute the state anew from the inputs with --rebuild-state."
            )
        current.append(file)
    earlier = [file.location.uri for file in current]
    by_uri |= dict(zip(earlier, current, strict=True))
    files = [replace(by_uri[uri], number=n) for n, uri in enumerate(sorted(by_uri))]
    known = set(earlier)
    new = [file for file in files if file.location.uri not in known]
    pairs = zip(current, last.files, strict=True)
    changed = [file.location.uri for file, old in pairs if not _is_same(file, old)]
    rebuild = None
    if differing := _differing(settings, last.settings):
        rebuild = f"the options changed ({', '.join(differing)})"
    elif changed:
        rebuild = f"{changed[0]} changed" + f", and {len(changed) - 1:,} more" * (len(changed) > 1)
    elif last.layout.axis.form == "row" and sorted(by_uri)[: len(earlier)] != earlier:
        rebuild = "the order of the files changed, and it stands in for time"
    numbers = {file.location.uri: file.number for file in files}
    still_there = sum(file is not None for file in unlisted.values())
    return Changes(files, new, still_there, rebuild, [numbers[uri] for uri in earlier])


def _with_whole_uris(last: Manifest, listed: Iterable[str]) -> Manifest:
    """On HDFS and Azure, format 1 may lack the slash after the host."""
    if not last.timeline.is_format_1:
        return last
    whole = {re.sub(r"^((?:hdfs|abfss?)://[^/]*)/", r"\1", uri): uri for uri in listed}
    return replace(
        last, files=[old._replace(uri=whole.get(old.uri, old.uri)) for old in last.files]
    )


def _is_same(file: InputFile, old: SeenFile) -> bool:
    times = file.modified_ns, old.modified_ns
    # A store may give milliseconds in a listing, and whole seconds for a single file.
    ticks = () if file.location.is_local else (10**9, 10**6, 10**3)
    tick = next((tick for tick in ticks if any(time % tick == 0 for time in times)), 1)
    is_alike = (file.size, file.partitions, file.side) == (old.size, old.partitions, old.side)
    return is_alike and abs(times[0] - times[1]) < tick


def _moved(old: SeenFile, arrivals: dict[str, list[InputFile]]) -> InputFile | None:
    namesakes = arrivals[old.uri.rpartition("/")[2]]
    places = (place for place, file in enumerate(namesakes) if _is_same(file, old))
    return None if (place := next(places, None)) is None else namesakes.pop(place)


def _as_it_is(old: SeenFile, spark: Any) -> InputFile | None:
    place = locate(old.uri, spark)
    with explained("reach", place):
        info = place.filesystem.get_file_info(place.path)
    if not info.is_file:
        return None
    return InputFile(place, info.size, info.mtime_ns or 0, old.partitions, side=old.side)


def _differing(these: dict[str, Any], those: dict[str, Any]) -> list[str]:
    """Like the input, a --join may name only tonight's files."""
    these, those = (given | {"join": len(given.get("join", ()))} for given in (these, those))
    return [flag(name) for name in sorted({*these, *those}) if these.get(name) != those.get(name)]
