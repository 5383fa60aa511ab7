"""The record of a run, as `report.json` holds it, and back."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

WITHHELD = "withheld"


class ColumnRoles(NamedTuple):
    y: str
    u: Sequence[str]
    time: Sequence[str]
    subject: Sequence[str]


class PastRun(NamedTuple):
    """A line of a state's history."""

    number: int  # from 1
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
        """With no file's name, and of the terms that stand for a value of text, only those kept."""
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


def write_run(run: RunRecord) -> dict[str, Any]:
    """Only the parts that are there."""
    parts: dict[str, Any] = {
        "inputs": run.inputs,
        "input_count": run.input_count,
        "columns": run.columns and _write_columns(run.columns),
        "notes": run.notes,
        "engine": run.engine,
        "versions": run.versions,
        "history": run.history and [write_past_run(line) for line in run.history],
    }
    return {key: part for key, part in parts.items() if part is not None}


def read_run(stored: Mapping[str, Any]) -> RunRecord:
    columns, history = stored.get("columns"), stored.get("history")
    return RunRecord(
        inputs=stored.get("inputs"),
        input_count=stored.get("input_count"),
        columns=_read_columns(columns) if columns else None,
        notes=stored.get("notes"),
        engine=stored.get("engine"),
        versions=stored.get("versions"),
        history=history and [read_past_run(line) for line in history],
    )


def _write_columns(columns: ColumnRoles) -> dict[str, Any]:
    return {"y": columns.y, "u": columns.u, "time": columns.time, "subject": columns.subject}


def _read_columns(stored: Mapping[str, Any]) -> ColumnRoles:
    return ColumnRoles(y=stored["y"], u=stored["u"], time=stored["time"], subject=stored["subject"])


def write_past_run(line: PastRun) -> dict[str, Any]:
    return {
        "run": line.number,
        "time": line.time,
        "files_read": line.files_read,
        "rows_read": line.rows_read,
        "windows": line.windows,
        "rebuilt": line.rebuilt,
        "verdict": line.verdict,
        "largest_change": line.largest_change,
        "names": line.names,
        "coefficients": line.coefficients,
        "noise_variance": line.noise_variance,
    }


def read_past_run(stored: Mapping[str, Any]) -> PastRun:
    return PastRun(
        number=stored["run"],
        time=stored["time"],
        files_read=stored["files_read"],
        rows_read=stored["rows_read"],
        windows=stored["windows"],
        rebuilt=stored["rebuilt"],
        verdict=stored["verdict"],
        largest_change=stored["largest_change"],
        names=stored["names"],
        coefficients=stored["coefficients"],
        noise_variance=stored["noise_variance"],
    )
