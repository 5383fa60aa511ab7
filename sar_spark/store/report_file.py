"""What the report needs beside the model, as `report.json`, and back."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

from sar_spark.errors import InputError
from sar_spark.results.model import ModelRecord
from sar_spark.results.run import RunRecord, read_run, write_run
from sar_spark.store.model_file import dumps, loads

FORMAT_VERSION = 1


class ReportData(NamedTuple):
    shareable: bool
    run: RunRecord
    views: dict[str, Any] | None


def write_report_data(report: ReportData, model: ModelRecord) -> bytes:
    return dumps(
        {
            "format_version": FORMAT_VERSION,
            "model": _fingerprint(model),
            "shareable": report.shareable,
            "run": write_run(report.run),
            "views": report.views,
        }
    )


def read_report_data(data: bytes, name: str, model: ModelRecord) -> ReportData:
    stored = loads(data, name, FORMAT_VERSION)
    damaged = InputError(f"{name} is damaged. Remove it, or run `identify` again.")
    if not all(isinstance(stored.get(key), dict) for key in ("run", "views")):
        raise damaged
    shareable = bool(stored.get("shareable"))
    # A model that was edited or saved over the old one must not be drawn with the old one's views.
    if stored.get("model") != _fingerprint(model):
        return ReportData(shareable, RunRecord(), None)
    try:
        return ReportData(shareable, read_run(stored["run"]), stored["views"])
    except (KeyError, TypeError):
        raise damaged from None


def _fingerprint(model: ModelRecord) -> str:
    numbers = [[mode.a, mode.c, float(mode.intercept)] for mode in model.modes]
    return hashlib.sha256(dumps(numbers)).hexdigest()[:16]
