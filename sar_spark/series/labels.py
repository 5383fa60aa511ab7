"""Labels of series. A label names a subject and, after a separator, one of its recordings."""

from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.series.rows import PART_SEPARATOR, SERIES_SEPARATOR


def persons_of(labels: pa.StringArray) -> pa.StringArray:
    """Returns the part of each label that names the subject."""
    return pc.list_element(pc.split_pattern(labels, SERIES_SEPARATOR, max_splits=1), 0)


def series_of(labels: pa.StringArray) -> pa.StringArray:
    """Returns the part of each label that names the recording."""
    return pc.list_element(pc.split_pattern(labels, SERIES_SEPARATOR, max_splits=1), 1)


def count_persons(labels: pa.StringArray) -> int:
    return int(pc.count_distinct(persons_of(labels)).as_py())


def normalised_persons(labels: pa.StringArray) -> pa.StringArray:
    """Returns the persons with no case, spaces or padding: `ANNA` is `anna`, and `007` is `7`."""
    lower = pc.utf8_lower(pc.utf8_normalize(persons_of(labels), "NFKC"))
    plain = pc.replace_substring_regex(lower, r"\s+|\.0*$", "")
    return pc.replace_substring_regex(plain, r"(^|[^\d.])0+(\d)", r"\1\2")


def spelling_variants(labels: pa.StringArray) -> list[tuple[str, str]]:
    """Returns pairs of persons who may be one person, spelled in two ways."""
    if len(labels) < 2:
        return []
    persons = pc.unique(persons_of(labels))
    keys = normalised_persons(persons)
    if pc.count_distinct(keys).as_py() == len(persons):
        return []
    spelled = sorted(zip(keys.to_pylist(), persons.to_pylist(), strict=True))
    return [(one[1], other[1]) for one, other in pairwise(spelled) if one[0] == other[0]]


def describe_label(label: str) -> str:
    """Names a label for a message. The text is empty where the data has only one series."""
    person, _, series = label.replace(PART_SEPARATOR, ",").partition(SERIES_SEPARATOR)
    parts = {"subject": person, "series": series}
    return ", ".join(f"{kind} {name!r}" for kind, name in parts.items() if name)
