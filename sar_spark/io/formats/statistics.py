"""The files of Stata, SAS and SPSS, by way of ReadStat."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.blob import Blob
from sar_spark.io.table import BATCH_ROWS, Batch, MemoryTable, Span, Table, Wanted
from sar_spark.io.values import cells

# The program, how its files start, and pyreadstat's function.
_FORMATS = (
    ("Stata", re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\0\x01]"), "read_dta"),
    ("SPSS", re.compile(rb"\$FL[23]@\(#\)"), "read_sav"),
    ("SAS", re.compile(rb"\0{12}\xc2\xea\x81\x60"), "read_sas7bdat"),
    ("SAS transport", re.compile(rb"HEADER RECORD\*{7}LIB"), "read_xport"),
)
_TEXT_LIKE = b"<stata_d", b"HEADER R"


def open_statistics(blob: Blob, encoding: str | None) -> Table | None:
    """Opens a Stata, SAS or SPSS file, or returns None for any other."""
    start = blob.magic
    if start in _TEXT_LIKE or not start.strip(b"\0"):
        start = blob.head(32)
    for program, magic, function in _FORMATS:
        if magic.match(start):
            return _open(blob, program, function, encoding)
    return None


def _open(blob: Blob, program: str, function: str, encoding: str | None) -> Table:
    import pyreadstat

    content, read = blob.whole(), getattr(pyreadstat, function)
    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    faults = pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about names that occur twice, which it then numbers
            about = read(io.BytesIO(content), metadataonly=True, **options)[1]
            limits.check_columns(about.number_columns, blob.name)
            width = sum(max(size, 8) for size in about.variable_storage_width.values()) or 8
            limits.check_whole((about.number_rows or 0) * width, blob.name)
            if about.number_rows is None:  # not every file states them
                options["row_limit"] = min(limits.MAX_WHOLE // width, len(content)) + 1
            if program == "Stata":  # its letter tells the unit, however it is displayed
                shown = set(about.original_variable_types.values())
                options["extra_datetime_formats"] = [f for f in shown if re.match("%-?t[cC]", f)]
                options["extra_date_formats"] = [f for f in shown if re.match("%-?t?d", f)]
            frame, about = read(io.BytesIO(content), **options)
        limits.check_whole(len(frame) * width, blob.name)
        found = [(str(name), pa.array(values, from_pandas=True)) for name, values in frame.items()]
    except InputError:
        raise
    except (*faults, TypeError, IndexError) as error:
        raise InputError(
            f"{blob.name} is a {program} file that is damaged or cut short ({error}). Save it "
            "again or, if its text is not UTF-8, name its --encoding."
        ) from error
    if program == "SAS transport" and len(content) % 80:
        raise InputError(f"{blob.name} is a {program} file that is cut short. Copy it again.")
    return _LabelledTable(blob.name, found, program, about.variable_value_labels)


class _LabelledTable(MemoryTable):
    """A table with value labels, which replace a column's codes if every code has one."""

    def __init__(
        self,
        name: str,
        columns: list[tuple[str, pa.Array]],
        kind: str,
        labels: Mapping[str, Mapping[Any, str]],
    ) -> None:
        super().__init__(name, columns, kind)
        self._labelled: dict[int, pa.Array] = {}
        for place, (title, column) in enumerate(columns):
            if names := labels.get(title):
                codes = column.dictionary_encode()
                texts = [names.get(code) for code in codes.dictionary.to_pylist()]
                if None not in texts and len(set(texts)) == len(texts):
                    self._labelled[place] = cells.column_of(texts).take(codes.indices)
                    self.labelled.add(place)

    def may_hold_text(self, place: int) -> bool:
        return place in self._labelled or super().may_hold_text(place)

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        named = [n for n, role in wanted.items() if role == "label" and n in self._labelled]
        for number, batch in enumerate(super()._read(wanted, span)):
            yield batch | {
                n: self._labelled[n].slice(number * BATCH_ROWS, BATCH_ROWS) for n in named
            }
