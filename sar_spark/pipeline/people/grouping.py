"""Reads each subject's value of the `--compare` column, and makes the design matrix of them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io.request import Extra, Layout, Source
from sar_spark.io.values.labels import LIKE_A_NUMBER
from sar_spark.model.arrays import Floats
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.groups import Values, table_values, values_pass
from sar_spark.pipeline.reading.extras import are_codes, codes_note, is_amount, warn_of_spellings
from sar_spark.results.population import GroupTerms, Level
from sar_spark.series.labels import describe_label
from sar_spark.shell import option_text

MOST_GROUPS = 20
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)

# Opens the input with this column of labels, or with these extras.
Reopen = Callable[[str | None, tuple[Extra, ...]], Source]


class EarlierValues(NamedTuple):
    """What a scheduled run knows of the groups from earlier nights."""

    values: Mapping[str, str]  # by person, in the rows that were read before
    labels: pa.StringArray  # of all the series, which a table of subjects tells of anew


def grouping_of(
    dataset: Dataset,
    reopen: Reopen,
    options: Options,
    earlier: EarlierValues | None = None,
    codes_are_groups: bool = True,
) -> Grouping | None:
    """Read and check the column of --compare. Returns None without that option.

    Without `codes_are_groups`, any three numbers give a slope, also codes such as 1, 2, 3.
    """
    if (column := options.compare) is None:
        return None
    _check_column(column, dataset.source.layout)
    is_numeric = is_amount(column, options)
    values = _read_values(dataset, reopen, column, earlier, is_numeric)
    grouping = Grouping(column, values, is_numeric, codes_are_groups)
    if codes_are_groups and not is_numeric and grouping.codes:
        log.info("%s", codes_note(column, grouping.codes))
    grouping.check()
    warn_of_spellings(column, () if grouping.is_slope else grouping.levels)
    return grouping


def _check_column(column: str, layout: Layout) -> None:
    """Refuse a column that has another role in the model."""
    roles = {
        "the output": [layout.y],
        "an input": layout.u,
        "the time": layout.time,
        "the subject": layout.subject if len(layout.subject) == 1 else (),
        "--series": [layout.series],
        "--mode-by": [layout.mode],
    }
    for extra in layout.extras:
        roles[extra.flag] = [*roles.get(extra.flag, ()), extra.name]
    for role, names in roles.items():
        if column.casefold() in (name.casefold() for name in names if name):
            raise InputError(
                f"{column!r} is the column of {role}, so the model has taken in what --compare "
                "would test. Give it one of the two roles."
            )


def _read_values(
    dataset: Dataset, reopen: Reopen, column: str, earlier: EarlierValues | None, is_numeric: bool
) -> dict[str, str]:
    """Return the value of each person who has one, and refuse a person with two.

    A blank does not count as a value.
    """
    stored = dict(earlier.values if earlier else {})

    def values_of(source: Source) -> Values:
        if earlier and (told := table_values(source, earlier.labels)) is not None:
            stored.clear()
            return told
        return values_pass(replace(dataset, source=source))

    as_numbers = (Extra(column, "--compare"),)
    found = values_of(reopen(None, as_numbers) if is_numeric else reopen(column, ()))
    labels = set().union(*found.values())
    if all(map(LIKE_A_NUMBER.fullmatch, labels)) and not all(map(_NUMBER.fullmatch, labels)):
        with suppress(InputError):  # the readers know what 1,200 means in this file
            found = values_of(reopen(None, as_numbers))
    for person, value in stored.items():
        found.setdefault(person, set()).add(value)
    for person, values in sorted(found.items()):
        if len(distinct := sorted({_meaning(v): v for v in sorted(values)}.values())) > 1:
            raise InputError(
                f"--compare needs a column that is constant within a subject, but {column!r} is "
                f"both {distinct[0]!r} and {distinct[1]!r} for {describe_label(person)}. "
                "Correct the rows or, for what changes over time, use --covariate."
            )
    return {person: min(values) for person, values in sorted(found.items())}


def _meaning(value: str) -> float | str:
    """Return what a value is compared by, so that 1 and 1.0 are one group."""
    return float(value) if _NUMBER.fullmatch(value) else value


@dataclass(frozen=True)
class Grouping:
    """Each person's value in the column of --compare, which gives groups or a slope."""

    column: str
    values: Mapping[str, str]  # by person
    is_numeric: bool = False
    codes_are_groups: bool = True

    @cached_property
    def levels(self) -> list[str]:
        """The distinct values in order: by size if all are numbers, and otherwise as text."""
        distinct = {_meaning(value): value for value in sorted(self.values.values(), reverse=True)}
        numeric = all(isinstance(meaning, float) for meaning in distinct)
        return sorted(distinct.values(), key=float) if numeric else sorted(distinct.values())

    @cached_property
    def codes(self) -> list[str]:
        """The levels if they are a few whole numbers that people share, unlike ages; or none."""
        if 2 * len(self.levels) > len(self.values) or not all(map(_NUMBER.fullmatch, self.levels)):
            return []
        plain = [f"{float(level):.17g}" for level in self.levels]
        return plain if are_codes(plain) else []

    @cached_property
    def is_slope(self) -> bool:
        """Whether the column is a number to regress on, and not a set of groups."""
        are_numbers = len(self.levels) > 2 and all(map(_NUMBER.fullmatch, self.levels))
        return self.is_numeric or (are_numbers and not (self.codes_are_groups and self.codes))

    def check(self) -> None:
        """Refuse a column with fewer than two values, too many groups, or too few subjects."""
        if len(self.levels) < 2:
            found = f"only {self.levels[0]!r}" if self.levels else "no value in any row"
            raise InputError(f"Column {self.column!r} holds {found}, so --compare has no groups.")
        if len(self.levels) > MOST_GROUPS and not self.is_slope:
            word = next(level for level in self.levels if not _NUMBER.fullmatch(level))
            raise InputError(
                f"Column {self.column!r} holds {len(self.levels):,} different values, and "
                f"--compare takes numbers or up to {MOST_GROUPS} groups. {word!r} is no number; "
                "if it marks a missing value, name it with --missing."
            )
        self.check_sizes(list(self.values))

    def check_sizes(self, people: Sequence[str]) -> None:
        """Refuse the comparison if too few of these people have a value, or are in a group."""
        counts = self._counts(people)
        if self.is_slope and (counts.total() < 4 or len(counts) < 2):
            raise InputError(
                f"A slope on {self.column!r} needs 4 subjects with windows, who differ in it."
            )
        for level in () if self.is_slope else self.levels:
            if (count := counts[_meaning(level)]) < 2:
                raise InputError(
                    f"--compare needs 2 or more subjects with windows in each group, and "
                    f"{self.column} = {level!r} has {count}. Check its spelling or, to leave it "
                    "out of the comparison, name it with --missing."
                    + f" For a slope, add {option_text('--numeric', self.column)}."
                    * bool(self.codes)
                )

    def design(self, people: Sequence[str]) -> tuple[Floats, GroupTerms]:
        """Return the design matrix, with a row for each person, and what its columns mean.

        A person with no value has the mean person's row, and so bears on no difference.
        """
        self.check_sizes(people)
        meanings = [_meaning(self.values[p]) if p in self.values else None for p in people]
        has_value, counts = np.array([m is not None for m in meanings]), self._counts(people)
        columns = np.array([self._columns(meaning) for meaning in meanings if meaning is not None])
        centre, unit = columns.mean(axis=0), float(columns.std()) if self.is_slope else 1.0
        design = np.zeros((len(people), 1 + len(centre)))
        design[:, 0], design[has_value, 1:] = 1.0, (columns - centre) / unit
        if self.is_slope:
            return design, GroupTerms(self.column, int(has_value.sum()), [], float(centre[0]), unit)
        levels = [
            Level(
                name, counts[_meaning(name)], np.append(1.0, self._columns(_meaning(name)) - centre)
            )
            for name in self.levels
        ]
        return design, GroupTerms(self.column, int(has_value.sum()), levels)

    def shown(self, person: str) -> float | str | None:
        """Return a person's value as the table of subjects shows it."""
        value = self.values.get(person)
        if value is None or self.is_slope:
            return value and float(value)
        return next(level for level in self.levels if _meaning(level) == _meaning(value))

    def _columns(self, meaning: float | str) -> Floats:
        if self.is_slope:
            return np.array([meaning], np.float64)
        return np.array([meaning == _meaning(level) for level in self.levels[1:]], np.float64)

    def _counts(self, people: Sequence[str]) -> Counter[float | str]:
        return Counter(_meaning(self.values[person]) for person in people if person in self.values)
