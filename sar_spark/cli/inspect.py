"""Show how an input is read and what it holds, and suggest an `identify` command.

Columns that are not named are guessed.
"""

from argparse import ArgumentParser
from collections.abc import Iterator
from typing import Any

from sar_spark.cli.arguments import add_inputs, add_json, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.pipeline.inspection import INSPECT_GROUPS, inspect
from sar_spark.report.phrases import LEFT_OUT, REMARKED, length_of_time
from sar_spark.results.model import Timing
from sar_spark.store.model_file import dumps

USAGE = "INPUT... [--json] [options]"
EXAMPLE = "sar-spark inspect data.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    add_json(parser)
    add_options(parser, *INSPECT_GROUPS)


def run(call: Invocation) -> int:
    inputs, as_json = call.inputs(), call.take("json")
    with call.engine_reading(inputs) as engine:
        found = inspect(inputs, call.given, engine)
    if as_json:
        print(dumps(found).decode(), end="")
        return 0
    print("\n".join(f"{label + ':':12}{text}" for label, text in _lines(found)))
    if not found["command"]:
        print("\nThere is no command to start from yet. Inspect it again with what the notes name.")
    else:
        print(f"\nTo let the search also change these options:\n  {found['refine']}")
        print(f"\nStart from:\n  {found['command']}")
    return 0


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Recognised", ", ".join(f"{key} {value}" for key, value in found["recognised"].items())
    yield "Files", f"{found['files']:,}"
    yield "Columns", ", ".join(f"{c['name']} ({c['kind']})" for c in found["columns"])
    if found["rows"] is not None:
        yield from _figures(found)
    for note in found["notes"]:
        yield "Note", note


def _figures(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Rows", f"{found['rows']:,}"
    yield "Subjects", f"{found['subjects']:,}" + _from(found["subject"])
    zone = Timing(clock=found["clock"] or "").zone_note
    span = found["start"] and f"{found['start']} to {found['end']}{zone}{_from(found['time'])}"
    yield "Time", span or "the order of the rows"
    period = length_of_time(found["period"], Timing(unit=found["period_unit"]))
    yield "Period", period if found["regular"] else f"irregular, most often about {period}"
    yield "Gaps", f"{found['gaps']:,}"
    values = f"{found['y']}: {found['values']:,} values"
    if found["values"]:
        values += f" from {found['min']:.6g} to {found['max']:.6g}, sum {found['sum']:,.12g}"
        values += f", {found['zero_share']:.1%} zeros"
    yield "Output", values
    yield "Inputs", ", ".join(found["u"]) or "none"
    yield "Duplicates", f"{found['duplicates']:,}"
    for name, text in LEFT_OUT.items():
        if name != "duplicates" and found.get(name):
            yield "Left out", f"{found[name]:,} {text}"
    for name, text in REMARKED.items():
        if found[name]:
            yield "Reading", f"{found[name]:,} {text}"


def _from(columns: list[str]) -> str:
    return f", from {' and '.join(columns)}" if columns else ""
