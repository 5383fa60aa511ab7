"""GENEActiv's CSV: a hundred lines about the device, then rows with no header."""

from __future__ import annotations

from sar_spark.io.devices.preamble import detail, first_dated, first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header, width
from sar_spark.io.text.lines import Text

_SAMPLES = ["time", "acc_x", "acc_y", "acc_z", "lux", "button", "temperature"]
# An epoch has the means of those, the sum of the vector magnitudes less gravity, and spreads.
_EPOCHS = [*_SAMPLES, "svm", "sd_x", "sd_y", "sd_z", "peak_lux"]


def open_export(text: Text, request: Request) -> Table | None:
    if not is_titled(text, b"device type", b"geneactiv"):
        return None
    dialect = first_dialect(text, request, 160)
    rows, body = dialect.rows, first_dated(dialect.rows)
    count = max(map(width, rows[body:]), default=0)
    names = next((names for names in (_SAMPLES, _EPOCHS) if len(names) == count), None)
    if names is None or width(rows[body - 1]) == count:  # it has a header of its own
        return None
    table = DelimitedTable(text, dialect._replace(header=Header(None, names, body)), request)
    output = "svm" if "svm" in names else None
    table.mark_device("GENEActiv", detail(rows[:body], "subject code"), output)
    table.amounts = {names.index("svm")} if output else set()
    return table
