"""What a file's name tells."""

import posixpath

PACKED = (".gz", ".gzip", ".bz2", ".zst")
DATA_EXTENSIONS = {".csv", ".tsv", ".tab", ".parquet", ".parq", ".pq", ".orc", ".jsonl", ".ndjson"}
DATA_EXTENSIONS |= {".xlsx", ".xlsm", ".mat"}
# A folder's files of these kinds count only where it has no others. They are often copies.
OTHER_EXTENSIONS = {".feather", ".arrow", ".arrows", ".ipc", ".awd", ".agd", ".zip"}
OTHER_EXTENSIONS |= {".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"}
_HIDDEN = (".", "_", "~$")


def split_name(name: str) -> tuple[str, str]:
    """The stem and the extension, under any compression."""
    if name.lower().endswith(PACKED):
        name = posixpath.splitext(name)[0]
    stem, extension = posixpath.splitext(name)
    return stem, extension.lower()


def stem_of(name: str) -> str:
    return split_name(name)[0]


def is_hidden(name: str) -> bool:
    return (name.startswith(_HIDDEN) and "=" not in name) or name.endswith((".crc", "_$folder$"))
