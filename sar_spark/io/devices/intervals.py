"""Any table of steps or calories with a start and an end, as phones' health stores export them."""

from sar_spark.io import columns, meanings
from sar_spark.io.request import Request
from sar_spark.io.table import Table

_DATE_OR_TIME = "(date|time|timestamp|at)+"


def recognise(table: Table, request: Request) -> None:
    if table.end or not (ends := columns.named_like(table, f"(end|stop){_DATE_OR_TIME}")):
        return
    starts = columns.named_like(table, f"(start|begin){_DATE_OR_TIME}")
    if len(starts) == len(ends) == 1 and not columns.has(table, "time"):
        table.events |= columns.named_like(table, meanings.COUNTED.pattern)
        table.end = table.names[min(ends)]
        sources = columns.named_like(table, "(data)?(source|origin|device|app)(name|id)?")
        table.source = min(sources, default=None)
