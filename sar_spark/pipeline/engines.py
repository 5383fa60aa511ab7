"""Chooses whether a run gets the local engine or Spark."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from sar_spark.engine.session import has_pyspark, start_session
from sar_spark.errors import InputError
from sar_spark.filesystem import hadoop
from sar_spark.filesystem.hadoop import active_session
from sar_spark.filesystem.resolve import needs_jvm
from sar_spark.io.listing import ArchivablePaths, Paths, as_paths
from sar_spark.io.opening import needs_spark
from sar_spark.options.definition import ENGINE, Options, names_in
from sar_spark.options.parsers import data_of, is_lost

# Up to here one process reads the files in about the time that Spark takes to start.
SMALL_BYTES = 2**27


def paths_in(data: Any) -> list[str] | None:
    """Return the paths that `data` consists of, or None if it is a table of some kind."""
    paths = _some_paths(data)
    return None if paths is None else list(paths)


def state_inputs(data: Any) -> ArchivablePaths:
    """Return the input's paths for a run with --state, which refuses a table."""
    paths = paths_in(data)
    if paths is None or any(path.startswith("table:") for path in paths):
        raise InputError("--state keeps track of files, so it needs paths and not a table.")
    return ArchivablePaths(paths)


def _some_paths(data: Any) -> Paths | None:
    paths = as_paths(data)
    if paths == ():
        raise InputError("No input is given. Name at least one file or folder.")
    return paths


def engine_options(given: Mapping[str, Any]) -> Options:
    """Parse only the options that choose the engine, which is needed to read a model."""
    return Options.parse({name: given.get(name) for name in (*names_in(ENGINE), "join")})


def wants_spark(data: Any, options: Options, places: Iterable[Any] = ()) -> bool:
    """Return whether the run should use Spark, for its input or for any that it joins.

    `places` are the other paths of the run, which may be on file systems that need a JVM.
    """
    if _wants_spark(data, options, places):
        return True
    joined = (data_of(given) for given in options.join if not is_lost(given))
    return any(_wants_spark(side, options, ()) for side in joined)


def _wants_spark(data: Any, options: Options, places: Iterable[Any]) -> bool:
    paths = _some_paths(data)
    needed = needs_spark(data) or options.reader == "spark"
    if options.engine == "local" and needed:
        _explain_tables(paths)
        raise InputError("Only Spark can read this input. Drop --engine local.")
    if needed and not has_pyspark():
        _explain_tables(paths)
    needed = needed or any(needs_jvm(path) for path in [*(paths or ()), *filter(None, places)])
    if options.engine != "auto":
        return options.engine == "spark"
    if needed or paths is None or not has_pyspark():
        return needed
    if hadoop.default_is_remote(active_session()):
        return True
    try:
        listing = paths.listing()
    except InputError:
        return active_session() is not None  # a name that only its catalog or its server knows
    return not listing.is_local or sum(file.size for file in listing.files) > SMALL_BYTES


def _explain_tables(paths: Paths | None) -> None:
    """Raise the reason why a table needs Spark's connector, which listing it brings out."""
    if paths and not any(path.startswith("table:") or needs_jvm(path) for path in paths):
        paths.listing()


def library_session(data: Any, options: Options, places: Iterable[Any] = ()) -> Any:
    """Return the caller's session, a new one that is left running, or None for no Spark."""
    if not wants_spark(data, options, places):
        return None
    if hasattr(type(data), "sparkSession"):
        return data.sparkSession
    return active_session() or start_session()
