"""The files that a run reads, which its results must not replace."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from sar_spark import readers
from sar_spark.errors import InputError
from sar_spark.options.parsers import data_of
from sar_spark.outputs.model import Model
from sar_spark.pipeline.engines import paths_in
from sar_spark.readers.opening import table_or_files
from sar_spark.storage.guard import CONFIG, INPUT, MODEL, Guard
from sar_spark.storage.resolve import locate, locator


def guard_for(
    spark: Any,
    data: Any = None,
    model: Model | None = None,
    config: Any = None,
    state: Any = None,
    joined: Sequence[str] = (),
) -> Guard:
    inputs, table = _inputs(data, spark)
    for given in joined:
        with suppress(InputError):  # which the reading tells of, if it needs this one
            inputs += _inputs(data_of(given), spark)[0]
    reads = dict.fromkeys(inputs, INPUT)
    if model is not None:
        reads |= dict.fromkeys(model._attached.loaded_from, MODEL)
    if config is not None:
        reads[locate(config).uri] = CONFIG
    return Guard(reads, table, None if state is None else locate(state, spark).uri)


def _inputs(data: Any, spark: Any) -> tuple[list[str], str | None]:
    """The input's files and folders, and the folder of a table that Spark reads by its path."""
    paths = paths_in(data)
    if paths is None and not any(hasattr(type(data), name) for name in ("inputFiles", "to_spark")):
        return [], None
    place_of = locator(spark)
    named = [place_of(path).uri for path in paths or () if not path.startswith("table:")]
    found = table_or_files(data, spark)
    if isinstance(found, readers.Listing):
        return named + [file.location.uri for file in found.files], None
    return named + sorted(_files_of(found.frame)), named[0] if named else None


def _files_of(frame: Any) -> set[str]:
    uris: list[str] = []
    with suppress(Exception):  # some sources and some hosts do not tell, which must stop no run
        uris += frame.inputFiles()
        # That leaves out whatever is cached. Where there is a JVM, the plan as written has it.
        leaves = frame._jdf.queryExecution().analyzed().collectLeaves()
        for leaf in map(leaves.apply, range(leaves.size())):
            if leaf.nodeName() == "LogicalRelation" and "inputFiles" in dir(leaf.relation()):
                uris += leaf.relation().inputFiles()
    return set(map(unquote, uris))
