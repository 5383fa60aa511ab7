"""The sizes past which a file is refused."""

from sar_spark.errors import InputError

MEGABYTE = 2**20

MAX_LINE = MEGABYTE
MAX_COLUMNS = 10_000
MAX_WHOLE = 256 * MEGABYTE  # unpacked, of what cannot be read in pieces
MAX_STRIPE_ROWS = 2**24  # on average; one task streams an ORC file with larger stripes


def check_columns(count: int, name: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row for each sample."
        )


def check_whole(
    size: int, name: str, remedy: str = "Save it as CSV or Parquet, or as several files."
) -> None:
    """Refuses a file that must be read whole and unpacks to more than `MAX_WHOLE`."""
    if size > MAX_WHOLE:
        raise InputError(
            f"{name} must be read whole, but unpacks to more than the limit of "
            f"{MAX_WHOLE // MEGABYTE} MB. {remedy}"
        )


def long_line(name: str) -> InputError:
    return InputError(
        f"{name} has a line longer than the limit of {MAX_LINE // MEGABYTE} MB. "
        "Save it with one line for each sample."
    )
