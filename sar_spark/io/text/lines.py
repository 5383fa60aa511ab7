"""Reads a text file of any encoding as UTF-8, in blocks of whole lines."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.blob import HEAD, Blob
from sar_spark.io.request import Request
from sar_spark.io.table import WHOLE, Batch, Span, Table, Wanted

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
BLOCK = 4 * limits.MEGABYTE
# A large file's sample: its head, and so many bytes at so many places.
_WINDOW, _WINDOWS = 2**14, 16
_LOOK_THROUGH = 64 * limits.MEGABYTE
# Given data and the end of its last line: the end of its last record.
Cut = Callable[[bytes, int], int]


class Encoding(NamedTuple):
    """A codec, and the length of the file's byte-order mark."""

    name: str
    skip: int = 0  # the bytes of its mark

    @property
    def is_wide(self) -> bool:
        """Whether ASCII is written otherwise than as itself, so that bytes cannot be searched."""
        return self.name != "utf-8" and '\n",'.encode(self.name) != b'\n",'


def encoding_of(head: bytes, stated: str | None, names: Sequence[str]) -> Encoding:
    """Returns the stated encoding, or detects it. `names` are columns that the file should have."""
    is_plain = head.isascii() and b"\0" not in head[:2]  # which spares each open 2 ms
    name = codecs.lookup(stated or ("utf-8" if is_plain else _guessed(head, names))).name
    if name in ("utf-16", "utf-32"):  # a task that starts within the file needs the byte order
        name += "-be" if head.startswith("\ufeff".encode(f"{name}-be")) else "-le"
    mark = "\ufeff".encode(name, "ignore")
    return Encoding(name, len(mark) * head.startswith(mark))


def _guessed(head: bytes, names: Sequence[str]) -> str:
    """Picks among charset-normalizer's candidates, which a table's few letters hardly separate."""
    from charset_normalizer import from_bytes

    def rank(match: CharsetMatch) -> tuple[float, ...]:
        text, name = str(match).casefold(), commonest(match)
        is_utf8 = name == "utf_8" and match.multi_byte_usage > 0
        is_western = name == "cp1252" and not _NOT_WESTERN.search(text)
        found = sum(column.casefold() in text for column in names)
        return not is_utf8, -found, not is_western, match.chaos, _ENCODINGS.index(name)

    def commonest(match: CharsetMatch) -> str:
        return min(match.could_be_from_charset, key=_ENCODINGS.index)

    # Without padding, and without the letter that the end of the head may cut.
    sample = head.replace(b"\0" * 4, b"")
    sample = sample.rstrip(_HIGH_BYTES) if len(head) % 4096 == 0 else sample
    matches = from_bytes(
        sample, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    return commonest(min(matches, key=rank))


class LineBlock(NamedTuple):
    """Whole lines: `data` up to `end`. Not cutting them out saves a copy."""

    data: bytes
    end: int
    is_last: bool = False

    def buffer(self) -> pa.Buffer:
        return pa.py_buffer(self.data).slice(0, self.end)

    def content(self) -> bytes:
        return self.data[: self.end]


class Text:
    """A text file: its encoding, its decoded head, and its lines in blocks."""

    def __init__(self, blob: Blob, request: Request) -> None:
        self.blob = blob
        names = (request.y, *(request.u or ()), *(request.time or ()), *(request.subject or ()))
        names += (*(extra.name for extra in request.extras), *filter(None, [request.series]))
        head = blob.head()
        self.encoding = encoding_of(head, request.encoding, names)
        self._take_head(head, HEAD)
        if not self.is_complete and len(self.head[-HEAD // 2 :].splitlines()) < 8:
            self.read_more()
        self.top = self.head[:600].replace(b"\xc2\xa0", b" ").lower().lstrip()  # for a title
        # Excel on a Mac ends rows with CR, and lines within a value with LF.
        ends_in_cr = b"\r" in self.head.partition(b"\n")[0] and b"\r\n" not in self.head
        self.newline = b"\r" if ends_in_cr else b"\n"
        self.can_seek = not blob.codec and not self.encoding.is_wide

    def read_more(self) -> None:
        self._take_head(self.blob.head(BLOCK), BLOCK)

    def _take_head(self, head: bytes, asked: int) -> None:
        self.is_complete = len(head) < asked
        self.head = head[self.encoding.skip :]
        if self.encoding.is_wide:
            self.head = self.head.decode(self.encoding.name, "ignore").encode()

    def first_lines(self, count: int) -> list[bytes]:
        """Returns the first lines with their ends, in the encoding of `head`."""
        lines = self.head[: count * 64].splitlines(keepends=True)
        if len(lines) <= count:
            lines = self.head.splitlines(keepends=True)
        if max(map(len, lines), default=0) > limits.MAX_LINE:
            raise limits.long_line(self.blob.name)
        return lines[:count] if self.is_complete or len(lines) > count else lines[:-1]

    def last_lines(self) -> list[str]:
        """Returns the last few lines of a file that can seek."""
        with self.blob.seekable() as file:
            size = min(2**11, self.blob.size)
            return self.decode(file.read_at(size, self.blob.size - size)).splitlines()[1:]

    def decode(self, data: bytes) -> str:
        """Decodes part of `head` to look at, replacing what is invalid."""
        return data.decode("utf-8" if self.encoding.is_wide else self.encoding.name, "replace")

    def whole(self) -> str:
        return self._decoded(self.blob.whole()[self.encoding.skip :])

    def blocks(self, skip: int, span: Span, cut: Cut) -> Iterator[LineBlock]:
        """Yields the lines that start in the span, after `skip` bytes of `head`."""
        if self.is_complete and span == WHOLE:
            blocks = iter([LineBlock(self.head[skip:], len(self.head) - skip, True)])
        elif self.can_seek:
            blocks = self._seek_blocks(skip + self.encoding.skip, span, cut)
        else:
            blocks = self._stream_blocks(skip, cut)
        return (self.as_utf8(block) for block in blocks if block.end)

    def sample(self, skip: int, cut: Cut, anywhere: bool) -> Iterator[LineBlock]:
        """Yields the head and, if `anywhere`, short stretches from all over the file."""
        data = self.head[skip:]
        end = len(data) if self.is_complete else cut(data, data.rfind(self.newline) + 1)
        blocks = [LineBlock(data, end, self.is_complete)]
        if anywhere and not self.is_complete:
            stretches = []
            with self.blob.seekable() as file:
                for start, stop in _windows(max(skip + end - 1, 0), self.blob.size):
                    data = file.read_at(stop - start, start)
                    first, last = data.find(self.newline), data.rfind(self.newline)
                    stretches.append(data[first + 1 : last + 1])
            data = b"".join(stretches)
            blocks.append(LineBlock(data, len(data)))
        return (self.as_utf8(block) for block in blocks if block.end)

    def _seek_blocks(self, first: int, span: Span, cut: Cut) -> Iterator[LineBlock]:
        with self.blob.seekable() as file:
            start, stop = (self._line_start(file, share, first) for share in span)
            while start < stop:
                data = file.read_at(min(BLOCK, stop - start), start)
                if not data:
                    raise InputError(f"{self.blob.name} got shorter while it was read. Run again.")
                end = len(data) if start + len(data) == stop else self._last_record(data, cut)
                if not end:
                    raise limits.long_line(self.blob.name)
                yield LineBlock(data, end, start + end == self.blob.size)
                start += end

    def _line_start(self, file: pa.NativeFile, share: float, first: int) -> int:
        """Returns where the first line starts at or after this share of the file."""
        offset = int(share * self.blob.size)
        if offset <= first or share >= 1:
            return max(first, offset)
        for size in (2**12, limits.MAX_LINE):
            data = file.read_at(min(size, self.blob.size - offset + 1), offset - 1)
            if self.newline in data:
                return offset + int(data.index(self.newline))
            if len(data) < size:
                return self.blob.size
        raise limits.long_line(self.blob.name)

    def _stream_blocks(self, skip: int, cut: Cut) -> Iterator[LineBlock]:
        decoder = codecs.getincrementaldecoder(self.encoding.name)("replace")
        rest = b""
        with self.blob.stream() as stream:
            if self.encoding.skip:
                stream.read(self.encoding.skip)
            while part := stream.read(BLOCK):
                is_short = len(part) < BLOCK
                part = decoder.decode(part).encode() if self.encoding.is_wide else part
                data, skip = rest + part[skip:], max(0, skip - len(part))
                end = self._last_record(data, cut)
                if is_short:  # kept, so that the last block is known as such
                    end = 0
                yield LineBlock(data, end)
                rest = data[end:]
        yield LineBlock(rest, len(rest), True)

    def _last_record(self, data: bytes, cut: Cut) -> int:
        end = data.rfind(self.newline) + 1
        if len(data) - end > limits.MAX_LINE:
            raise limits.long_line(self.blob.name)
        record = cut(data, end)
        return record if record and end - record <= limits.MAX_LINE else end

    def _check_lines(self, block: LineBlock) -> None:
        start = 0
        while block.end - start > limits.MAX_LINE:
            start = block.data.rfind(self.newline, start, start + limits.MAX_LINE + 1) + 1
            if not start:
                raise limits.long_line(self.blob.name)

    def as_utf8(self, block: LineBlock) -> LineBlock:
        self._check_lines(block)
        if self.encoding.name == "utf-8" or self.encoding.is_wide or block.data.isascii():
            return block
        data = self._decoded(block.content()).encode()
        return LineBlock(data, len(data), block.is_last)

    def _decoded(self, data: bytes) -> str:
        try:
            return data.decode(self.encoding.name)
        except UnicodeDecodeError as error:
            raise self.wrong_encoding(data[max(error.start - 20, 0) : error.end + 20]) from None

    def wrong_encoding(self, data: bytes) -> InputError:
        shown = re.sub(r"\s+", " ", self.decode(data[:80]))
        return InputError(
            f"{self.blob.name} is not all {self.encoding.name}: see {shown!r}. Name its encoding, "
            "as in --encoding cp1252, or save it as UTF-8."
        )


class LineTable(Table):
    """A table with a record on each line, so that any block of lines can be parsed alone."""

    def __init__(self, text: Text, names: list[str], kind: str, skip: int = 0) -> None:
        super().__init__(text.blob.name, names, kind)
        self.text, self.skip = text, skip
        self.can_split = text.can_seek
        self.facts["encoding"] = text.encoding.name
        if text.blob.codec:
            self.facts["compression"] = text.blob.codec

    @property
    def is_large(self) -> bool:  # type: ignore[override]
        return self.can_split and self.text.blob.size > _LOOK_THROUGH

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        for block in self.text.blocks(self.skip, span, self._cut):
            yield self.parse(block, wanted)

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        for block in self.text.sample(self.skip, self._cut, self.can_split):
            yield self.parse(block, wanted)

    def parse_block(self, block: LineBlock, wanted: Wanted) -> Batch:
        """Parses lines of this file that something else has fetched."""
        batch = self.parse(self.text.as_utf8(block), self._stored(wanted))
        return self.completed(batch, wanted)

    def _cut(self, data: bytes, end: int) -> int:
        return end

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        raise NotImplementedError


def _windows(start: int, stop: int) -> list[tuple[int, int]]:
    """Returns byte ranges to sample. They never overlap, or a row would seem to be repeated."""
    if stop - start <= _WINDOWS * _WINDOW:
        return [(start, stop)] if stop > start else []
    ends = (start + (stop - start) * window // _WINDOWS for window in range(1, _WINDOWS + 1))
    return [(end - _WINDOW, end) for end in ends]
