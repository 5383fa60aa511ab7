"""Converts columns to float64, whatever their decimal mark and their words for a missing value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import arrays
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.values import cells
from sar_spark.model.arrays import Floats
from sar_spark.shell import option_text

_PLAIN_INTEGERS = 6  # fewer different ones could be codes for a missing value
_SPELLINGS = (
    (r"^\((.*)\)$|^(.*\d)[-−]$", r"-\1\2"),
    (r"[−–]", "-"),
    (r"^([-+]) +", r"\1"),
    (r"(?i)^(true|wahr|vrai|waar|verdadero)$", "1"),
    (r"(?i)^(false|falsch|faux|onwaar|falso)$", "0"),
    (r"∞", "inf"),
)
_NUMBER = (
    r"(?i)^[-+]?(((\d+|[1-9]\d{0,2}([T'’ ]\d{2,3})*[T'’ ]\d{3})(D\d*)?|D\d+)(e[-+]?\d+)?"
    r"|inf|infinity|nan)$"
)


def without_missing(column: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    """Trims text, and puts null for each of these spellings in any letter case."""
    column = pc.utf8_trim_whitespace(column)
    absent = pc.is_in(pc.utf8_lower(column), value_set=_lower_case(spellings))
    return arrays.blank_out(column, absent) if absent.true_count else column


@lru_cache(maxsize=16)
def _lower_case(spellings: tuple[str, ...]) -> pa.Array:
    return arrays.strings([spelling.strip().lower() for spelling in spellings])


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


class Numbers:
    """Reads the numbers of one table, which has one decimal mark."""

    def __init__(self, table: Table, request: Request, columns: Sequence[int]) -> None:
        self._table = table
        self._columns = columns  # where to look for the mark
        self._missing = cells.NO_VALUE + request.missing
        self._missing += tuple(word for word, value in table.codes.items() if np.isnan(value))
        self.counts: Counter[str] = Counter()  # of the values that were not taken as written
        self.mark = request.decimal or table.decimal
        spelled = [text.replace(",", ".") for text in request.missing]
        self._sentinels = [float(text) for text in spelled if re.fullmatch(r"-?\d+\.?\d*", text)]

    def fill(self, out: Floats, column: pa.Array, place: int) -> None:
        """Writes the column into `out`, with NaN for what is missing."""
        if column.type != pa.float64():
            column = self.as_doubles(arrays.plain(column), place)
        out[:] = arrays.view(column, np.float64)
        if column.null_count:
            out[arrays.nulls(column)] = np.nan
        if place in self._table.limits:
            at_limit = np.isin(out, self._table.limits[place]) & ~np.isin(out, self._sentinels)
            self.counts["out_of_range"] += int(np.count_nonzero(at_limit))
        own = self._table.placeholders
        for sentinel in self._sentinels + ([own[place]] if place in own else []):
            out[out == sentinel] = np.nan

    def as_doubles(self, column: pa.Array, place: int) -> pa.Array:
        kind = column.type
        if pa.types.is_string(kind):
            text = without_missing(column, self._missing)
            return (
                self._with_codes(text, place) if self._table.codes else self._from_text(text, place)
            )
        if pa.types.is_decimal(kind):  # by way of text, as the direct cast is off by a bit
            return column.cast(pa.string()).cast(pa.float64())
        if is_numeric(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
            return column.cast(pa.float64(), safe=False)
        raise UnsettledError(
            f"{self._where(place)} holds {kind}, not numbers. Name a column of numbers.", "y"
        )

    def _with_codes(self, text: pa.Array, place: int) -> pa.Array:
        codes = self._table.codes
        which = pc.index_in(pc.utf8_lower(text), value_set=arrays.strings(list(codes)))
        if place not in self._table.limits:  # else they are counted with the numbers
            self.counts["out_of_range"] += len(which) - which.null_count
        meant = arrays.from_numpy(np.array(list(codes.values()), np.float64)).take(which)
        return pc.coalesce(meant, self._from_text(arrays.blank_out(text, which.is_valid()), place))

    def _from_text(self, text: pa.Array, place: int) -> pa.Array:
        content = arrays.text_bytes(text)[1].tobytes()
        usual = self.mark is None and self._table.points_are_decimal and b"," not in content
        marked = not usual and (b"," in content or b"." in content)
        mark = self._settle_mark(text, place) if marked else "."
        other = "," if mark == "." else "."
        if other.encode() not in content:
            try:
                return _with_points(text, mark).cast(pa.float64())
            except pa.ArrowInvalid:
                pass
        tidy = text if content.isascii() else pc.utf8_normalize(text, "NFKC")
        for pattern, replacement in _SPELLINGS:
            tidy = pc.replace_substring_regex(tidy, pattern, replacement)
        number = _NUMBER.replace("D", re.escape(mark)).replace("T", other)
        wrong = pc.invert(pc.match_substring_regex(tidy, number))
        if wrong.true_count:
            raise self._not_a_number(arrays.first_value(text, arrays.mask(wrong)), place, mark)
        tidy = pc.replace_substring_regex(tidy, f"[{other}'’ ]", "")
        return _with_points(tidy, mark).cast(pa.float64())

    def _settle_mark(self, text: pa.Array, place: int) -> str:
        if self.mark is not None:
            return self.mark
        doubtful = pc.match_substring_regex(text, r"^\D?\d{1,3}[.,]\d{3}\D?$")
        implied = None
        for column in (place, *(other for other in self._columns if other != place)):
            for values in self._table.survey(column):
                if marks := _proven_marks(values):
                    self.mark = marks[0]
                    return self.mark
                implied = implied or _implied_mark(values)
        if implied:
            self.mark = implied
            return implied
        if not doubtful.true_count:
            return (_proven_marks(text) or ["."])[0]
        value = arrays.first_value(text, arrays.mask(doubtful))
        raise InputError(
            f"{self._where(place)} holds {value!r}, and nothing in the file tells whether that is "
            "a decimal mark or a thousands separator. Name the decimal mark: "
            "--decimal . or --decimal ,"
        )

    def _not_a_number(self, value: str, place: int, mark: str) -> InputError:
        if any(proven != mark for proven in cells.proven_marks([value])):
            return InputError(
                f"{self._where(place)} holds {value!r}, but the decimal mark is taken to be "
                f"{mark!r}. Write all numbers alike, or name the mark with --decimal."
            )
        shown = value[:80]
        return UnsettledError(
            f"{self._where(place)} holds the text {shown!r} where a number should be. "
            f"If it stands for a missing value, add {option_text('--missing', shown)}.",
            "y",
            {"missing": [value]},
        )

    def _where(self, place: int) -> str:
        return f"{self._table.name}: column {self._table.names[place]!r}"


def _with_points(text: pa.Array, mark: str) -> pa.Array:
    return text if mark == "." else pc.replace_substring(text, mark, ".")


def _implied_mark(column: pa.Array) -> str | None:
    """Infers the decimal mark from a column that has both whole and separated numbers.

    Beside 373, 1,250 is a thousand: what keeps a decimal's last zero would write 373,000.
    """
    if not pa.types.is_string(column.type):
        return None
    whole = column.filter(pc.match_substring_regex(column, r"^\s*-?\d{1,3}\s*$"))
    if (
        len(whole.unique()) < _PLAIN_INTEGERS
        or pc.match_substring_regex(column, r"\d{4}").true_count
    ):
        return None
    for separator, mark in (".,", ",."):
        if pc.match_substring_regex(column, rf"\d[{separator}]\d\d0\s*$").true_count:
            return mark
    return None


def _proven_marks(column: pa.Array) -> list[str]:
    """Returns the marks that some value proves, the commonest first."""
    if not pa.types.is_string(column.type):
        return []
    counts = {
        mark: pc.match_substring_regex(column, proof).true_count
        for mark, proof in cells.PROOFS.items()
    }
    return sorted((mark for mark in counts if counts[mark]), key=lambda mark: -counts[mark])
