"""Turns the labels of subjects and series back into columns, with the types that they came in."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io.request import Layout
from sar_spark.series.labels import persons_of, series_of
from sar_spark.series.rows import PART_SEPARATOR

ONLY_SUBJECT = "all"


def shown(labels: pa.StringArray) -> pa.StringArray:
    """Return the labels as text, with commas between the parts that several columns gave."""
    return pc.replace_substring(labels, PART_SEPARATOR, ",")


def subject_columns(
    labels: pa.StringArray, layout: Layout, taken: Collection[str]
) -> dict[str, pa.Array]:
    """Return the column `subject` and, where several columns name the subject, each of them.

    Those get names that are not yet `taken`.
    """
    if not layout.has_subject:
        return {"subject": pa.array([ONLY_SUBJECT] * len(labels), pa.string())}
    if len(layout.subject) < 2:
        return {"subject": _typed(labels, any(layout.integer_subject))}
    columns = {"subject": shown(labels)}
    parts = pc.split_pattern(labels, PART_SEPARATOR)
    for place, name in enumerate(layout.subject):
        part = _typed(pc.list_element(parts, place), layout.integer_subject[place])
        columns[free_name(name, "subject", taken)] = part
    return columns


def with_subjects(labels: pa.StringArray, layout: Layout, columns: dict) -> pa.RecordBatch:
    """Return a batch of the columns, with those of the subject before them."""
    return pa.RecordBatch.from_pydict({**subject_columns(labels, layout, columns), **columns})


def with_series(labels: pa.StringArray, layout: Layout, columns: dict) -> pa.RecordBatch:
    """Return what `with_subjects` does, and a column for the series if the labels name one."""
    if layout.series is None:
        return with_subjects(labels, layout, columns)
    name = free_name(layout.series, "series", columns)
    series = _typed(series_of(labels), layout.integer_series, "Series")
    return with_subjects(persons_of(labels), layout, {name: series, **columns})


def free_name(name: str, prefix: str, taken: Collection[str]) -> str:
    """Return a column's name, with the prefix if it would clash with another of the table."""
    clashes = name.lower() in {"subject", *(other.lower() for other in taken)}
    return f"{prefix}_{name}" if clashes else name


def _typed(labels: pa.StringArray, integer: bool, kind: str = "Subjects") -> pa.Array:
    try:
        return labels.cast(pa.int64()) if integer else labels
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{kind} are integers in the first file but not in all: {error}. Save them alike."
        ) from None
