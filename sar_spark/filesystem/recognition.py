"""Recognises sar-spark's own results, from any release, by their content. Doubt means no."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import DICTIONARY_COLUMNS, PART, text_format

_HEAD = 2**16
_LARGEST_JSON = 2**26
# A model written by hand has only some of these.
_MODEL_KEYS = {"format_version", "method", "modes", "noise", "polynomial", "transition"}
_MODEL_KEYS |= {"log_likelihood", "data", "verdict", "timing", "settings", "diagnostics"}
_REPORT_KEYS = {"format_version", "model", "shareable", "run", "views"}
_SUBJECT_COLUMNS = {"subject", "mode", "status", "regressor_mean", "regressor_covariance"}
_BRAND = b'<p class="brand">sar-spark report</p>'
# The columns of decode, forecast, --summary, effect, simulate and --truth, each with a comma.
_TABLE_COLUMNS = re.compile(
    r"subject,(.*,)?time,mode,(p\d+,)+x,(x_original,)?(own_model,)?"
    r"|subject,(.*,)?time,step,mean,std,lower,upper,(p\d+,)+"
    r"(mean_original,lower_original,upper_original,)?(own_model,)?"
    r"|subject,(.*,)?time,windows,switches,(share\d+,)+(bouts\d+,)+(longest\d+,)+(own_model,)?"
    r"|(subject,(.*,)?)?output,input,dose,against,duration,lag,curve,lower,upper,"
    r"(model_\w+,){3}(direct_\w+,){3}source,(own_model,)?"
    r"|(subject,)?time,y,(.*,)?x,mode,"
    r"|subject,mode,(a\d+,)*(c_.*[_~]\d+,)?(level,)?intercept,process_variance,noise_variance,",
    re.S,
)
_SUBJECT_HEADER = re.compile(
    r"subject,(.*,)?mode,(label,)?status,verdict,reason,windows,stable,.*,dominant_pole_imag,"
    r"(gain_.*,settling_time_[^,]*,)?",
    re.S,
)
# What Spark, Databricks and Hadoop leave beside the parts.
_MARKER = re.compile(r"_SUCCESS|_(started|committed)_\w+|\.(_SUCCESS|part-\d+.*\.parquet)\.crc")


def is_model(file: Location) -> bool:
    return _json_keys(file) >= _MODEL_KEYS


def is_report_data(file: Location) -> bool:
    return _json_keys(file) >= _REPORT_KEYS


def is_report(file: Location) -> bool:
    head = _head(file)
    return head.startswith(b"<!doctype html>") and _BRAND in head


def is_subject_table(file: Location) -> bool:
    """Whether this is our Parquet table of subjects' models, just as we wrote it."""
    footer = _footer(file)
    if footer is None or footer.metadata or not _is_by_arrow(footer):
        return False
    return set(_columns(footer)) >= _SUBJECT_COLUMNS


def holds_other_rows(file: Location) -> bool:
    """Whether this is sound Parquet with something else than subjects' models."""
    footer = _footer(file)
    return footer is not None and not set(_columns(footer)) >= _SUBJECT_COLUMNS


def is_table(place: Location) -> bool:
    """Whether this file or folder of parts is a table that one of our commands wrote."""
    if files.is_folder(place):
        parts = [child for child in files.children(place) if not _MARKER.fullmatch(child.name)]
        return all(files.for_each(_is_part, parts))
    if footer := _footer(place):
        return _is_written_as_ours(footer) and _are_table_columns(_columns(footer))
    return _are_table_columns(_header(place))


def is_subject_spreadsheet(file: Location) -> bool:
    """Whether this is our text table of subjects' models."""
    return not files.is_folder(file) and bool(_SUBJECT_HEADER.fullmatch(_joined(_header(file))))


def _header(file: Location) -> list[str]:
    """Returns the column names of a text file that is written as ours are, and else none."""
    text = text_format(file.name)
    if text is None:
        return []
    header = _head(file, text.codec).decode(errors="replace")
    try:
        names = next(csv.reader(header.splitlines(keepends=True), delimiter=text.delimiter), [])
    except csv.Error:
        return []
    # We quote every name, which few other programs do.
    quoted = text.delimiter.join('"{}"'.format(name.replace('"', '""')) for name in names)
    return names if header.startswith(f"{quoted}\n") else []


def _is_part(file: Location) -> bool:
    footer = _footer(file) if PART.fullmatch(file.name) else None
    if footer is None or not _are_table_columns(_columns(footer)):
        return False
    return b"org.apache.spark.version" in (footer.metadata or ()) or _is_written_as_ours(footer)


def _are_table_columns(names: Sequence[str]) -> bool:
    return bool(_TABLE_COLUMNS.fullmatch(_joined(names)))


def _joined(names: Sequence[str]) -> str:
    return "".join(f"{name}," for name in names)


def _is_written_as_ours(footer: pq.FileMetaData) -> bool:
    """Whether it lacks the metadata and dictionaries that other programs, such as pandas, add."""
    if not _is_by_arrow(footer) or set(footer.metadata or ()) - {b"ARROW:schema"}:
        return False
    places = range(footer.num_columns if footer.num_row_groups else 0)
    chunks = [footer.row_group(0).column(place) for place in places]
    return all(c.path_in_schema in DICTIONARY_COLUMNS for c in chunks if c.has_dictionary_page)


def _is_by_arrow(footer: pq.FileMetaData) -> bool:
    return (footer.created_by or "").startswith("parquet-cpp-arrow")


def _columns(footer: pq.FileMetaData) -> list[str]:
    return footer.schema.to_arrow_schema().names


def _footer(file: Location) -> pq.FileMetaData | None:
    try:
        with file.filesystem.open_input_file(file.path) as stream:
            return pq.read_metadata(stream)
    except (OSError, pa.ArrowException):
        return None


def _head(file: Location, codec: str | None = None) -> bytes:
    try:
        with file.filesystem.open_input_stream(file.path, compression=codec) as stream:
            return stream.read(_HEAD)
    except (OSError, pa.ArrowException):
        return b""


def _json_keys(file: Location) -> set[str]:
    try:
        is_small = (files.info(file).size or 0) <= _LARGEST_JSON
        document = json.loads(files.read_bytes(file)) if is_small else None
    except (InputError, ValueError, RecursionError):
        return set()
    return set(document) if isinstance(document, dict) else set()
