"""Which encoding a text file has."""

import codecs
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

# The commonest first, since a few letters among many numbers suit several equally well.
_ENCODINGS = [
    *("utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "cp1250", "cp1251"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949", "cp950"),
    "latin_1",
]
_HIGH_BYTES = bytes(range(128, 256))
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|^.{0,3}\0")  # accents come singly


class Encoding(NamedTuple):
    name: str
    skip: int = 0  # the bytes of its mark

    @property
    def is_wide(self) -> bool:
        """Whether ASCII is written otherwise than as itself, so that bytes cannot be searched."""
        return self.name != "utf-8" and '\n",'.encode(self.name) != b'\n",'


def encoding_of(head: bytes, stated: str | None, names: Sequence[str]) -> Encoding:
    """`names` are those of the columns that the file should have."""
    is_plain = head.isascii() and b"\0" not in head[:2]  # which spares each open 2 ms
    name = codecs.lookup(stated or ("utf-8" if is_plain else _guessed(head, names))).name
    if name in ("utf-16", "utf-32"):  # a task that starts within the file needs the byte order
        name += "-be" if head.startswith("\ufeff".encode(f"{name}-be")) else "-le"
    mark = "\ufeff".encode(name, "ignore")
    return Encoding(name, len(mark) * head.startswith(mark))


def _guessed(head: bytes, names: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    def rank(match: "CharsetMatch") -> tuple[float, ...]:
        text, name = str(match).casefold(), commonest(match)
        is_utf8 = name == "utf_8" and match.multi_byte_usage > 0
        is_western = name == "cp1252" and not _NOT_WESTERN.search(text)
        found = sum(column.casefold() in text for column in names)
        return not is_utf8, -found, not is_western, match.chaos, _ENCODINGS.index(name)

    def commonest(match: "CharsetMatch") -> str:
        return min(match.could_be_from_charset, key=_ENCODINGS.index)

    # Without padding, and without the letter that the end of the head may cut.
    sample = head.replace(b"\0" * 4, b"")
    sample = sample.rstrip(_HIGH_BYTES) if len(head) % 4096 == 0 else sample
    matches = from_bytes(
        sample, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    return commonest(min(matches, key=rank))
