"""Tests of single cells: whether one is a number, a time or a missing value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.io import arrays

# In lower case. Some would be fair labels, so labels know only the first few.
NO_LABEL = ("", "na", "n/a", "nan", "null", "<na>", "#n/a", "\\n")
NO_VALUE = (
    *NO_LABEL,
    *("none", "nil", "nat", "missing", "n.a.", "-nan", "-", "--", "---", "–", "—", ".", "?"),
    *("#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#na"),
    *("1.#inf", "-1.#inf", "1.#ind", "-1.#ind", "1.#qnan", "-nan(ind)", "#nd", "#n/v", "#nb"),
    *("#nv", "#wert!", "#zahl!", "k.a.", "k. a.", "ka", "n.v.", "kz", "fehlt", "fehlend"),
    *("#n/b", "#waarde!", "n.v.t.", "nvt", "n.b.", "ontbreekt", "#saknas!", "#i/t", "#puuttuu!"),
    *("#n/d", "#valeur!", "#¡valor!", "n/d", "n.d.", "nd", "s/o", "s/d", "manquant", "neun"),
    *("#н/д", "н/д", "нет данных", "brak", "欠損", "缺失", "결측"),
)

_NUMBER = re.compile(r"[-+−(]?\s*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)]?")
_DATE_OR_TIME = re.compile(
    r"(\w+\.?,? )?(\d{1,4}[-/.年]\s?\w{1,9}[-/.月]\s?\d|\d{1,2}:\d\d|\d{4}([- ]?Q\d|[-M]\d\d$)"
    r"|Q\d[- /]\d{4}$|\d+ days? \d"
    r"|\d{1,2}\.? ?[^\W\d]{3,9}\.?,? ?\d\d|[^\W\d]{3,9}\.? \d{1,2},? \d{4}|\d{8}T\d{4}"
    r"|\d\d? \d\d? \d{4} \d\d?:)"
)
# Numbers that prove a mark to be the decimal one: 0.123 and 1.23 do, and so does 1,234,567.
_PROOF = (
    r"^\s*[-+−(]?((|0\d*|\d{4,})D\d+|\d+D(\d{1,2}|\d{4,}|\d+[eE][-+]?\d+)"
    r"|\d{1,3}([T'’ \xa0\u202f]\d{2,3})*[T'’ \xa0\u202f]\d{3}D\d+|\d{1,3}(T\d{3}){2,})[-)]?\s*$"
).replace(r"\u202f", "\u202f")
PROOFS = {
    mark: _PROOF.replace("D", re.escape(mark)).replace("T", re.escape(other))
    for mark, other in (".,", ",.")
}
_PROVES = {mark: re.compile(pattern).match for mark, pattern in PROOFS.items()}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


@lru_cache(maxsize=256)  # finding a header asks of each cell several times
def is_value(cell: str) -> bool:
    """Whether a trimmed cell is a number, a date or a time of day."""
    return bool(_NUMBER.fullmatch(cell) or _DATE_OR_TIME.match(cell))


def is_date_or_time(cell: str) -> bool:
    """Whether a trimmed cell starts with a date or a time of day."""
    return _DATE_OR_TIME.match(cell) is not None and not re.fullmatch(r"[\d,]*\.?\d*", cell)


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Returns the marks, "." or ",", that some cell proves to be the decimal one."""
    joined = list(cells)
    return {mark for mark, proves in _PROVES.items() if any(map(proves, joined))}


def column_of(cells: Sequence[Any]) -> pa.Array:
    """Makes a column of a workbook's or JSON's values: numbers if all are, and else text."""
    kinds = set(map(type, cells)) - {type(None)}
    if any(issubclass(kind, np.number | np.bool_) for kind in kinds):
        return column_of([c.item() if isinstance(c, np.number | np.bool_) else c for c in cells])
    rounds = kinds >= {int, float} and any(type(c) is int and abs(c) > 2**53 for c in cells)
    if kinds <= {int, float, bool} and not rounds:
        dtype = np.float64 if float in kinds else np.int64
        missing = np.array([cell is None for cell in cells], np.bool_)
        try:
            return arrays.from_numpy(np.array([cell or 0 for cell in cells], dtype), missing)
        except OverflowError:  # a long identifier
            pass
    return arrays.strings([as_text(cell) for cell in cells])


def as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # not a thousand
    return str(cell).strip()
