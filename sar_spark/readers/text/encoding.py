"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from typing import NamedTuple

from sar_spark.readers.base.table import NoTableError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
)
_CONTROLS = bytes([*range(9), *range(14, 26), 28, 29])


class Encoding(NamedTuple):
    name: str
    skip: int = 0  # the bytes of its mark
    guessed: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether ASCII is written otherwise than as itself, so that bytes cannot be searched."""
        return self.name != "utf-8" and '\n",'.encode(self.name) != b'\n",'


def detect(head: bytes, name: str, stated: str | None, hints: Sequence[str]) -> Encoding:
    """`hints` are words that the file should hold, such as the names of its columns."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return Encoding(encoding, len(mark))
    if stated:
        return Encoding(f"{stated}-le" if stated in ("utf-16", "utf-32") else stated)
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 4, 8 * min(even, odd)):
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    if len(start.translate(None, _CONTROLS)) < 0.95 * len(start):
        raise NoTableError(
            f"{name} is not text, nor a table in a known format. Save it as CSV or Parquet."
        )
    if head.isascii() or _is_utf8(head):
        return Encoding("utf-8")
    return Encoding(_code_page(head, hints), guessed=True)


def _is_utf8(head: bytes) -> bool:
    """A stray byte among many well-formed letters is damage, not another encoding."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    return 10 * text.count("\ufffd") <= foreign


def _code_page(head: bytes, hints: Sequence[str]) -> str:
    fields = dict.fromkeys(re.findall(rb"[^,;\t\r\n\"]+", head[: head.rfind(b"\n") + 1] or head))
    words = b" ".join(field for field in fields if not field.isascii())
    foreign = [hint.casefold() for hint in hints if not hint.isascii()]
    for page in _CODE_PAGES:
        if any(hint in words.decode(page, "replace").casefold() for hint in foreign):
            return page
    # Too few letters for statistics; but accents come singly, and other scripts in runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "latin-1"
