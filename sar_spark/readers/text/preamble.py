"""Text in which a device's preamble stands above the rows."""

from __future__ import annotations

import re

from sar_spark.readers.base.request import Request
from sar_spark.readers.text.dialect import Dialect, first_rows
from sar_spark.readers.text.header import Header
from sar_spark.readers.text.lines import Text

DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"


def title_lines(text: Text) -> list[bytes]:
    """In lower case, the lines in which the program that wrote the file names itself."""
    return text.head[:400].lower().lstrip().splitlines()[:3]


def first_dialect(text: Text, request: Request, count: int) -> Dialect:
    """The first rows, with no header yet, split at the delimiter that makes most numbers."""
    lines = [line for line in text.first_lines(count) if line.strip()]
    last = re.sub(rb'"[^"]*"', b"", b"".join(lines[-5:]))
    delimiter = request.delimiter or next((d for d in "\t;" if d.encode() in last), ",")
    return Dialect(delimiter, Header(None, [], 0), *first_rows(text, delimiter, count))
