"""What a file's name tells."""

import posixpath

PACKED = (".gz", ".gzip", ".bz2", ".zst")
DATA_EXTENSIONS = {".csv", ".tsv", ".tab", ".parquet", ".parq", ".pq", ".orc", ".jsonl", ".ndjson"}
DATA_EXTENSIONS |= {".xlsx", ".xlsm", ".mat"}
# Files of these kinds are often copies of others beside them.
OTHER_EXTENSIONS = {".feather", ".arrow", ".arrows", ".ipc", ".awd", ".agd", ".zip"}
OTHER_EXTENSIONS |= {".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"}
# These hold data too, in forms that are not read.
UNREAD_EXTENSIONS = {".xls", ".xlsb", ".ods", ".xml", ".avro", ".h5", ".hdf5", ".npy", ".npz"}
UNREAD_EXTENSIONS |= {".pkl", ".rds", ".rdata", ".rda", ".db", ".sqlite", ".edf", ".fit", ".tcx"}
UNREAD_EXTENSIONS |= {".gt3x", ".cwa", ".bin", ".xz", ".lz4", ".7z", ".rar", ".tar", ".tgz"}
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
