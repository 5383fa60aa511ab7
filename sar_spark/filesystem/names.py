"""The names of the files that sar-spark writes: those in a state folder, and output tables.

Writers, readers and the guard all go by these, so that no result takes a state's name and no reader
takes either for data.
"""

from __future__ import annotations

import posixpath
import re
from typing import NamedTuple

from sar_spark.errors import InputError

COMMIT = re.compile(r"commit-(\d{6,})\.json")  # marks a state folder
FOLDER = re.compile(r"(?:data|block)-(\d{6,})-[0-9a-f]{12}")
HISTORY = "history.jsonl"
LOCK_FILE = ".lock"
LEASE_FOLDER = ".leases"
PART = re.compile(r"part-\d+.*\.parquet")
DICTIONARY_COLUMNS = ("subject", "mode")
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t"}
_CODECS = {".gz": "gzip", ".gzip": "gzip", ".bz2": "bz2", ".zst": "zstd"}
_NOT_WRITTEN = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".json", ".jsonl", ".ndjson", ".txt", ".psv"),
    *(".orc", ".avro", ".arrow", ".feather", ".ipc", ".db", ".sqlite", ".duckdb", ".pkl"),
    *(".pickle", ".mat", ".npy", ".npz", ".h5", ".hdf", ".hdf5", ".nc", ".edf", ".rds", ".rda"),
    *(".rdata", ".sav", ".dta", ".sas7bdat", ".html", ".htm", ".xml", ".toml", ".yaml", ".yml"),
    *(".md", ".pdf", ".png", ".svg", ".zip", ".xz", ".lz4", ".zstd", ".br", ".7z", ".tar", ".tgz"),
}


def is_state_name(name: str) -> bool:
    """Whether a state folder uses this name for one of its own entries."""
    is_numbered = COMMIT.fullmatch(name) or FOLDER.fullmatch(name)
    return bool(is_numbered) or name in (HISTORY, LOCK_FILE, LEASE_FOLDER)


class TextFormat(NamedTuple):
    """The delimiter and the compression of an output table that is written as text."""

    delimiter: str
    codec: str | None


def text_format(name: str) -> TextFormat | None:
    """Returns the text format that a file's name asks for, or None for Parquet.

    A name with no known extension gets Parquet, and that of a format which is not written is an
    error.
    """
    stem, extension = posixpath.splitext(name.lower())
    if codec := _CODECS.get(extension):
        extension = posixpath.splitext(stem)[1]
    if extension in _DELIMITERS:
        return TextFormat(_DELIMITERS[extension], codec)
    if codec or extension in _NOT_WRITTEN:
        raise InputError(
            f"A table cannot be written in the format that the name {name} says. End it in "
            ".parquet, .csv or .tsv; .gz, .bz2 or .zst may follow the last two."
        )
    return None
