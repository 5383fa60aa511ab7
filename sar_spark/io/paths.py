"""What a file's path tells: its format, its quantity, its date and whom it recorded."""

import posixpath
import re

from sar_spark.io.meanings import QUANTITY_WORD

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
APPLE_PREFIX = r"HK(?:Quantity|Category)TypeIdentifier"
FILE_DATE = "file_date"  # a column of any file with a date in its name, for --time to name
_DAY = r"\d{4}-\d\d-\d\d"
# In the stem of a file that holds one quantity, the first group is that quantity.
_QUANTITIES = (
    re.compile(rf"^(\w+_minutes|\w+_vo2_max|\w+_zones|\w+_variation|sleep|weight)(?=-{_DAY}$)"),
    re.compile(rf"{APPLE_PREFIX}([A-Za-z0-9]+).*"),
    re.compile(rf"(?<=_{_DAY}_)([a-z]+(?:-[a-z]+)+|met|prv)$"),  # Empatica's EmbracePlus
    QUANTITY_WORD,
)
_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d([-_.]?[01]\d[-_.]?[0-3]\d|[-_.][01]\d)|\d\d?[-_.]\d\d?[-_.]20\d\d)"
    r"([-_T ]?\d\d[-_:.]?\d\d([-_:.]?\d\d)?Z?)?(?!\d)"
)
# What programs call their folders and files, for anyone.
_IMPERSONAL = re.compile(
    r"|(raw|my|global|user|site|apple|health|fitbit|garmin|takeout|exports?|data|physical|activity"
    r"|digital|biomarkers|aggregated|per|minute|csv|json|parquet|files?|downloads?|date=|[-_ ])+",
    re.I,
)
# What the pieces of one recording are called.
_PIECE = re.compile(
    r"part-\d.*|(date|day|month|year|hour)=.*|((part|piece|chunk|shard|batch|split|block|file|data"
    r"|export|log|day|night|week|month|year|hour|visit|session|recording|rec|download|upload|old"
    r"|new|early|earlier|late|later|first|second|third|last|rest|copy|backup|again|more|train"
    r"|test|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|jan(uary)?|feb(ruary)?|mar(ch)?"
    r"|apr(il)?|may|june?|july?|aug(ust)?|sep(tember)?|oct(ober)?|(nov|dec)(ember)?"
    r"|[dfnw](?=\d))|[-_ ().\d])*",
    re.I,
)
_PERSON = re.compile(
    r"(?<![a-z])(p|pp|s|id|sub|subj|subject|participant|patient|person|user)[-_ =]?\d+", re.I
)


def split_name(name: str) -> tuple[str, str]:
    """Returns the stem and the lower-case extension, ignoring that of any compression."""
    if name.lower().endswith(PACKED):
        name = posixpath.splitext(name)[0]
    stem, extension = posixpath.splitext(name)
    return stem, extension.lower()


def stem_of(name: str) -> str:
    return split_name(name)[0]


def is_hidden(name: str) -> bool:
    return (name.startswith(_HIDDEN) and "=" not in name) or name.endswith((".crc", "_$folder$"))


def quantity_in(file_name: str) -> tuple[str, str] | None:
    """Returns the quantity that a file's name gives, and the rest of the name without a date."""
    stem = stem_of(file_name)
    for pattern in _QUANTITIES:
        if found := pattern.search(stem):
            return found[1], _undated(stem[: found.start()] + stem[found.end() :])
    return None


def name_at(uri: str, level: int) -> str:
    """Returns one part of a path: at level 0 the stem less quantity and date, at 1 its folder."""
    parts = uri.split("/")[::-1]
    if level:
        return parts[min(level, len(parts) - 1)].removesuffix(".zip")
    return (quantity_in(parts[0]) or ("", _undated(stem_of(parts[0]))))[1]


def subject_of(uri: str, level: int | None, label: str | None = None) -> str:
    """Returns the subject that a path names at this level.

    With no level that is the stem or, if the stem is impersonal, the nearest folder that is not.
    """
    if level is not None:
        return name_at(uri, level) or stem_of(uri.rpartition("/")[2])
    *folders, name = uri.split("/")
    if not (_IMPERSONAL.fullmatch(name_at(uri, 0)) and _undated(stem_of(name))):
        return label or stem_of(name)
    above = [name_at(uri, level) for level in range(1, len(folders) + 1)]
    named = (name for name in above if not _IMPERSONAL.fullmatch(name_at(f"{name}.csv", 0)))
    return next(named, stem_of(name))


def date_in(uri: str) -> str:
    found = re.search(_DAY, uri.rpartition("/")[2])
    return found[0] if found else ""


def own_names(uri: str) -> tuple[str, ...]:
    """Returns the parts of a path that could tell one person from another."""
    *folders, _ = uri.split("/")
    names = (*map(_undated, folders), name_at(uri, 0))
    return tuple(n for n in names if not (_IMPERSONAL.fullmatch(n) or _PIECE.fullmatch(n)))


def persons_in(uri: str) -> tuple[str, ...]:
    """Returns the parts of a path that plainly name a person, such as p07."""
    return tuple(found[0].lower() for found in _PERSON.finditer(uri))


def _undated(name: str) -> str:
    return _DATE.sub("", name).strip(" _-.")
