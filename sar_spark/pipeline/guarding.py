"""Finds the files that a run reads, which its results must not replace."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from sar_spark.errors import InputError
from sar_spark.filesystem.guard import CONFIG, INPUT, MODEL, Guard
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.permissions import WITH_PERMISSIONS, Privacy
from sar_spark.filesystem.resolve import locate, locator
from sar_spark.io.listing import Listing
from sar_spark.io.opening import table_or_files
from sar_spark.options.parsers import data_of
from sar_spark.outputs.model import Model
from sar_spark.pipeline.engines import paths_in


def guard_for(
    spark: Any,
    data: Any = None,
    model: Model | None = None,
    config: Any = None,
    state: Any = None,
    joined: Sequence[str] = (),
) -> Guard:
    """Return the guard of all that a run reads, which also knows how private those files are."""
    inputs, table = _inputs(data, spark)
    for given in joined:
        with suppress(InputError):  # which the reading tells of, if it needs this one
            inputs |= _inputs(data_of(given), spark)[0]
    reads, privacy = dict.fromkeys(inputs, INPUT), Privacy.of(filter(None, inputs.values()))
    if model is not None:
        reads |= dict.fromkeys(model._attached.loaded_from, MODEL)
        privacy &= model._attached.privacy
    if config is not None:
        reads[locate(config).uri] = CONFIG
    return Guard(reads, table, None if state is None else locate(state, spark).uri, privacy)


def _inputs(data: Any, spark: Any) -> tuple[dict[str, Location | None], str | None]:
    """Return the input's files and folders by URI, and the folder of a table read by path."""
    paths = paths_in(data)
    if paths is None and not any(hasattr(type(data), name) for name in ("inputFiles", "to_spark")):
        return {}, None
    place_of = locator(spark)
    named = [place_of(path) for path in paths or () if not path.startswith("table:")]
    inputs: dict[str, Location | None] = {place.uri: place for place in named}
    found = table_or_files(data, spark)
    if isinstance(found, Listing):
        return inputs | {file.location.uri: file.location for file in found.files}, None
    for uri in sorted(_files_of(found.frame)):
        inputs[uri] = None
        if uri.startswith(WITH_PERMISSIONS):
            with suppress(InputError):  # under Spark Connect, only the server may reach it
                inputs[uri] = place_of(uri)
    return inputs, named[0].uri if named else None


def _files_of(frame: Any) -> set[str]:
    """Return the URIs of the files behind a DataFrame, as far as Spark tells."""
    uris: list[str] = []
    with suppress(Exception):  # some sources and some hosts do not tell, which must stop no run
        uris += frame.inputFiles()
        # That leaves out whatever is cached. Where there is a JVM, the plan as written has it.
        leaves = frame._jdf.queryExecution().analyzed().collectLeaves()
        for leaf in map(leaves.apply, range(leaves.size())):
            if leaf.nodeName() == "LogicalRelation" and "inputFiles" in dir(leaf.relation()):
                uris += leaf.relation().inputFiles()
    return set(map(unquote, uris))
