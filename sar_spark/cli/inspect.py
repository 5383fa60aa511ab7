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
        facts = inspect(inputs, call.given, engine)
    if as_json:
        print(dumps(facts).decode(), end="")
        return 0
    print("\n".join(f"{label + ':':12}{text}" for label, text in _lines(facts)))
    if not facts["command"]:
        print("\nThere is no command to start from yet. Inspect it again with what the notes name.")
    else:
        print(f"\nTo let the checks find the lags, modes and terms:\n  {facts['refine']}")
        print(f"\nStart from:\n  {facts['command']}")
    return 0


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Recognised", ", ".join(f"{key} {value}" for key, value in facts["recognised"].items())
    yield "Files", f"{facts['files']:,}"
    yield "Columns", ", ".join(f"{c['name']} ({c['kind']})" for c in facts["columns"])
    if facts["rows"] is not None:
        yield from _figures(facts)
    for note in facts["notes"]:
        yield "Note", note


def _figures(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Rows", f"{facts['rows']:,}"
    yield "Subjects", f"{facts['subjects']:,}" + _from(facts["subject"])
    zone = Timing(clock=facts["clock"] or "").zone_note
    span = facts["start"] and f"{facts['start']} to {facts['end']}{zone}{_from(facts['time'])}"
    yield "Time", span or "the order of the rows"
    period = length_of_time(facts["period"], Timing(unit=facts["period_unit"]))
    yield "Period", period if facts["regular"] else f"irregular, most often about {period}"
    yield "Gaps", f"{facts['gaps']:,}"
    values = f"{facts['y']}: {facts['values']:,} values"
    if facts["values"]:
        values += f" from {facts['min']:.6g} to {facts['max']:.6g}, sum {facts['sum']:,.12g}"
        values += f", {facts['zero_share']:.1%} zeros"
    yield "Output", values
    yield "Inputs", ", ".join(facts["u"]) or "none"
    yield "Duplicates", f"{facts['duplicates']:,}"
    for name, text in LEFT_OUT.items():
        if name != "duplicates" and facts.get(name):
            yield "Left out", f"{facts[name]:,} {text}"
    for name, text in REMARKED.items():
        if facts[name]:
            yield "Reading", f"{facts[name]:,} {text}"


def _from(columns: list[str]) -> str:
    return f", from {' and '.join(columns)}" if columns else ""
