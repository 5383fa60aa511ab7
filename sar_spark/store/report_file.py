"""What the report needs beside the model, as `report.json`, and back."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

from sar_spark.errors import InputError
from sar_spark.results.model import ModelRecord
from sar_spark.results.run import RunRecord
from sar_spark.store.model_file import dumps, loads
from sar_spark.store.records import read_record, write_record

FORMAT_VERSION = 1


class ReportData(NamedTuple):
    shareable: bool
    run: RunRecord
    views: dict[str, Any] | None


def write_report_data(report: ReportData, model: ModelRecord) -> bytes:
    """Returns the bytes of `report.json`. What the run's record lacks or withholds has no key."""
    run = write_record(report.run)
    return dumps(
        {
            "format_version": FORMAT_VERSION,
            "model": _fingerprint(model),
            "shareable": report.shareable,
            "run": {key: part for key, part in run.items() if part is not None},
            "views": report.views,
        }
    )


def read_report_data(data: bytes, name: str, model: ModelRecord) -> ReportData:
    """Reads `report.json`. If it belongs to another model, its record and views are left out."""
    stored = loads(data, name, FORMAT_VERSION)
    damaged = InputError(f"{name} is damaged. Remove it, or run `identify` again.")
    if not all(isinstance(stored.get(key), dict) for key in ("run", "views")):
        raise damaged
    shareable = bool(stored.get("shareable"))
    # A model that was edited or saved over the old one must not be drawn with the old one's views.
    if stored.get("model") != _fingerprint(model):
        return ReportData(shareable, RunRecord(), None)
    try:
        run = read_record(write_record(RunRecord()) | stored["run"], RunRecord)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise damaged from None
    return ReportData(shareable, run, stored["views"])


def _fingerprint(model: ModelRecord) -> str:
    numbers = [[mode.a, mode.c, float(mode.intercept)] for mode in model.modes]
    return hashlib.sha256(dumps(numbers)).hexdigest()[:16]
