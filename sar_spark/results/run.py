"""The record of a run. The names of its fields are keys in `report.json` and `history.jsonl`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

WITHHELD = "withheld"


class ColumnRoles(NamedTuple):
    """The names of the columns that a run read, by their roles."""

    y: str
    u: Sequence[str]
    time: Sequence[str]
    subject: Sequence[str]


class PastRun(NamedTuple):
    """A line of a state's history."""

    run: int  # its number, from 1
    time: str  # ISO 8601
    files_read: int
    rows_read: int
    windows: int
    rebuilt: str | None  # why every file was read again
    verdict: str
    largest_change: float | None  # of any coefficient, since the run before
    names: Sequence[str]
    coefficients: Sequence[Sequence[float]]  # (modes, names)
    noise_variance: float

    def anonymous(self, kept: Collection[str]) -> PastRun:
        """Returns the line with no file's name, and no term for a value of text but those kept."""
        places = [n for n, name in enumerate(self.names) if name in kept or "=" not in name]
        return self._replace(
            rebuilt=self.rebuilt and WITHHELD,
            names=[self.names[place] for place in places],
            coefficients=[[mode[place] for place in places] for mode in self.coefficients],
        )


@dataclass(frozen=True)
class RunRecord:
    """What reproduces a run, beside the model's settings. None is not known, or is withheld."""

    inputs: Sequence[str] | None = None  # the first few
    input_count: int | None = None
    columns: ColumnRoles | None = None
    notes: Sequence[str] | None = None  # of the readers
    engine: str | None = None
    versions: Mapping[str, str] | None = None
    history: Sequence[PastRun] | None = None  # of scheduled runs
