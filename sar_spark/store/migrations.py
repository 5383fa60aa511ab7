"""Brings what the releases of formats 1 and 2 stored to the present format.

No other module knows an old format. Each function takes a document of plain values, of any format,
and returns it as the present schema reads it. Where an old file cannot say what a new one does, a
key says what it lacks, such as a manifest's `is_indexed`, and the program goes by that key.

The defaults here are those that the old releases had. They are spelled out, and not imported, so
that they stay as they are when the program's own change.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Document = dict[str, Any]

# A run says this when it gives a state of format 1 the index that it lacks.
INDEXING_NOTE = "The state moves to the present format, which earlier releases cannot open."

_EARLIEST, _LATEST = -(2**63), 2**63 - 1

_FINDINGS = {
    "LACKS_INTERCEPT": "INTERCEPT",
    "LACKS_INPUT_LAG": "INPUT_LAGS",
    "LACKS_OUTPUT_LAG": "OUTPUT_LAGS",
    "HAS_SPIKES": "TAILS",
    "EXPLODES": "STABILITY",
    "FORECASTS_WORSE": "FORECASTS",
}


def upgrade_manifest(manifest: Document) -> Document:
    """Upgrades a state's commit-N.json, one format at a time."""
    if manifest["format_version"] == 1:
        manifest = _manifest_to_2(manifest)
    if manifest["format_version"] == 2:
        manifest = _manifest_to_3(manifest)
    return manifest


def upgrade_model(model: Document) -> Document:
    """Upgrades model.json. Format 1 kept some options apart, and neither always bridged gaps."""
    if model.get("format_version", 3) >= 3:
        return model
    settings = {**(model.get("settings") or {}), **(model.get("added_settings") or {})}
    timing, was_fitted = model.get("timing") or {}, bool((model.get("data") or {}).get("windows"))
    return {
        # A fit without the key started anew at each gap, and must score as it did.
        "bridges": not was_fitted,
        **model,
        "settings": settings,
        "timing": {"clock": "utc" if timing.get("form") == "unix" else "", **timing},
    }


# The other files of a state have no version of their own, and a commit may share them with
# older commits. So they are known by the keys that they lack.


def upgrade_counts(counts: Mapping[str, Any]) -> Document:
    """Upgrades counts.json. Formats 1 and 2 did not note who has a value or lacks a partner."""
    return {"holders": {}, "unmatched_labels": [], **counts}


def upgrade_sample(columns: Mapping[str, Any]) -> Document:
    """Upgrades the arrays of sample.parquet, which at first did not count the idle windows."""
    return {"idle": 0 * columns["windows"], **columns}


def upgrade_likelihood_sums(arrays: Mapping[str, Any]) -> Document:
    """Upgrades likelihood.npz. Of rows that wait, format 2 kept only their files' numbers."""
    if "pending" not in arrays:
        return dict(arrays)
    return {"pending_names": [], "pending_rows": [], "pending_inputs": arrays["pending"], **arrays}


def upgrade_finding(name: str) -> str:
    """Upgrades the name of a finding in people.parquet. A subject's checks had their own names."""
    return _FINDINGS.get(name, name)


def upgrade_settings(settings: Mapping[str, Any]) -> Document:
    """Drops the options that the fits of formats 1 and 2 passed over, and that are now refused."""
    method, has_moments = settings.get("method", "auto"), bool(settings.get("noise_moments"))
    is_gaussian = settings.get("noise", "gaussian") == "gaussian"
    by_likelihood = method == "likelihood" or (method == "auto" and is_gaussian and not has_moments)
    ignored = {
        "noise": not is_gaussian and (has_moments or by_likelihood),
        "shared_variance": not (by_likelihood or settings.get("per_subject")),
    }
    return {name: value for name, value in settings.items() if not ignored.get(name)}


def _manifest_to_2(old: Document) -> Document:
    """Format 1 kept all the edges in the data folder, and did not count their rows."""
    files = [{"name": name, "rows": 0} for name in old["edge_files"]]
    return old | {
        "format_version": 2,
        "blocks": [{"start": _EARLIEST, "stop": _LATEST, "folder": old["folder"], "files": files}],
        "newest": _EARLIEST,
        "summed_blocks": 0,
        "is_indexed": False,
        "uris_may_lack_slash": True,
    }


def _manifest_to_3(old: Document) -> Document:
    """Format 2 left out the keys at their defaults. Its `structure` is what --select chose."""
    layout, settings = _layout_to_3(old["layout"]), upgrade_settings(old["settings"])
    timeline = {key: old[key] for key in ("blocks", "newest", "summed_blocks")}
    orders = ("na", "nc", "modes")[: 3 - ("mode_by" in settings)] if settings.get("select") else ()
    selected = {name: old["structure"][name] for name in orders}
    return {
        "choice": {"options": selected, "windows": None},
        **{key: old[key] for key in ("number", "folder", "levels", "history")},
        "format_version": 3,
        "settings": settings,
        "given": settings,
        "layout": layout,
        "sampling": _sampling_to_3(old["sampling"], layout["axis"]),
        "stuck": old.get("stuck"),
        "files": [_file_to_3(file, number) for number, file in enumerate(old["files"])],
        "tables": None,
        "timeline": timeline | {"is_indexed": old.get("is_indexed", True)},
        "conventions": dict.fromkeys(
            ("reads_offsets", "codes_are_groups", "tells_owners_apart"), False
        ),
        "anchors": None,
        "uris_may_lack_slash": old.get("uris_may_lack_slash", False),
    }


def _layout_to_3(old: Document) -> Document:
    series, integer_series = old.get("series", (None, False))
    clock = "written" if old["axis"]["form"] in ("timestamp", "unix") else "local"
    return {
        "date_order": None,
        "extras": [],
        "time_unit": None,
        "of_day": False,
        "uniform": [],
        "side_orders": [],
        "never_zero": [],
        **old,
        "axis": old["axis"] | {"clock": clock},
        "series": series,
        "integer_series": integer_series,
    }


def _sampling_to_3(old: Document, axis: Document) -> Document:
    return {
        **{key: old[key] for key in ("step", "stated", "step_seconds")},
        "axis": axis,
        "steps": old.get("steps", []),
        "is_stacked": old.get("stacked", False),
        "workdays": {"days": old["workdays"]} if "workdays" in old else None,
        "may_jitter": False,
    }


def _file_to_3(old: Document, number: int) -> Document:
    """Format 2 listed the files in the order of their numbers, and kept no counts or hashes."""
    unknown: Document = {"extent": None, "contents": [], "skipped": {}, "is_gone": False}
    return {"side": 0, "number": number, **unknown, **old}
