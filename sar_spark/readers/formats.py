"""Opening a file as the table that its content shows it to be."""

from __future__ import annotations

from sar_spark.errors import InputError
from sar_spark.readers import devices
from sar_spark.readers.blob import Blob
from sar_spark.readers.columnar import OrcTable, ParquetTable
from sar_spark.readers.delimited import DelimitedTable
from sar_spark.readers.dialect import sniff
from sar_spark.readers.json_files import is_json, open_json
from sar_spark.readers.lines import Text
from sar_spark.readers.matlab import open_matlab
from sar_spark.readers.request import Request
from sar_spark.readers.table import NoTableError, Table
from sar_spark.readers.workbook import open_workbook

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"\x89HDF": "an HDF5 file. Save the table as Parquet or CSV",
    b"PARE": "an encrypted Parquet file. Pass it as a Spark DataFrame",
    b"%PDF": "a PDF document. Export the table as CSV",
}


def open_table(blob: Blob, request: Request) -> Table:
    table = _open(blob, request)
    devices.recognise(table)
    return table


def _open(blob: Blob, request: Request) -> Table:
    name = blob.name.lower()
    if not blob.magic:
        raise NoTableError(f"{blob.name} is empty. Export it again.")
    for magic, advice in _REFUSED.items():
        if blob.magic.startswith(magic) and not blob.magic.decode("latin-1")[4:5].isalpha():
            raise InputError(f"{blob.name} is {advice}.")
    if blob.magic.startswith(b"PAR1\x15") or name.endswith(".parquet"):
        return ParquetTable(blob)
    if blob.magic.startswith(b"ORC") and not blob.head(64).decode("latin-1").isprintable():
        if b"\0" in blob.head(4096) or name.endswith(".orc"):
            return OrcTable(blob)
    if blob.magic.startswith(b"PK\x03\x04"):
        return open_workbook(blob, request)
    if name.endswith(".mat") or (
        blob.magic.startswith(b"MATLAB ") and b"MAT-file" in blob.head(20)
    ):
        return open_matlab(blob, request)
    if name.endswith(".gz") and not blob.codec and not blob.head(64).isascii():
        raise InputError(f"{blob.name} is damaged: it is not in gzip form. Copy it again.")
    text = Text(blob, request)
    if is_json(text):
        return open_json(text)
    return devices.open_export(text, request) or DelimitedTable(text, sniff(text, request), request)
