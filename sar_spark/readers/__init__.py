"""Files, folders and DataFrames to batches of rows."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sar_spark.readers.files import open_files
    from sar_spark.readers.input_file import InputFile
    from sar_spark.readers.listing import Listing, Paths, as_paths, list_files
    from sar_spark.readers.opening import needs_spark, open_source
    from sar_spark.readers.previews import Preview, preview

__all__ = [
    "InputFile",
    "Listing",
    "Paths",
    "Preview",
    "as_paths",
    "list_files",
    "needs_spark",
    "open_files",
    "open_source",
    "preview",
]

# Imported when first used, so that `readers.base.request` alone brings in no reader.
_HOMES = {
    "files": ("open_files",),
    "input_file": ("InputFile",),
    "listing": ("Listing", "Paths", "as_paths", "list_files"),
    "opening": ("needs_spark", "open_source"),
    "previews": ("Preview", "preview"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
