"""Limits how deeply a parsed JSON or TOML document may nest."""

from typing import Any

from sar_spark.errors import InputError

# Far above what any document needs, and far below where Python's recursion ends.
MAX_DEPTH = 64


def too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested more deeply than the limit of {MAX_DEPTH} levels.")


def check_depth(document: Any, name: str) -> None:
    """Raises an InputError if the document's lists and tables nest more than `MAX_DEPTH` deep."""
    level = [document]
    for _ in range(MAX_DEPTH + 1):
        parts = (
            p.values() if isinstance(p, dict) else p for p in level if isinstance(p, dict | list)
        )
        if not (level := [item for part in parts for item in part]):
            return
    raise too_deep(name)
