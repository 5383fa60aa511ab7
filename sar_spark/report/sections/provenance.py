"""The section on the data and settings: what was read and left out, and how to reproduce it."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.options.command_line import identify_command
from sar_spark.report import phrases
from sar_spark.report.blocks import Block, Command, Row, TextTable
from sar_spark.report.conclusions import input_paths, settings_of
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import clipped, fixed

_LONGEST_NOTE = 600
_LONGEST_COMMAND = 50_000


def blocks(content: ReportContent) -> Iterator[Block]:
    if not content.model.data.rows:
        return
    caption = "A window is a sample together with the earlier ones that its equation needs."
    yield TextTable("Read, used and left out", [], list(_counts(content)), caption)
    yield TextTable("The run", [], list(_run(content)), numeric=False)
    if notes := content.run.notes:
        rows = [Row([clipped(note, _LONGEST_NOTE)]) for note in notes]
        yield TextTable("Notes from reading", [], rows, numeric=False, wide=True)
    yield _command(content)


def _counts(content: ReportContent) -> Iterator[Row]:
    data = content.model.data
    counts = {"Rows read": data.rows, "Subjects": data.subjects, "Windows used": data.windows}
    if data.series:
        counts["Series"] = data.series
    counts["Gaps in time"] = data.gaps
    if data.irregular:
        counts["Rows off the step"] = data.irregular
    omitted = {f"Left out: {text}": count for count, text in phrases.left_out(data)}
    counts |= omitted or {"Rows left out": 0}
    remarks = phrases.remarked(data, "join" in content.model.settings)
    for name, count in (counts | {text[0].upper() + text[1:]: n for n, text in remarks}).items():
        yield Row([name, f"{count:,}"])


def _run(content: ReportContent) -> Iterator[Row]:
    model, run = content.model, content.run
    lines = {}
    if columns := run.columns:
        lines = {
            "Output": columns.y,
            "Inputs": ", ".join(columns.u),
            "Time": ", ".join(columns.time),
            "Subject": ", ".join(columns.subject),
        }
    lines |= {
        "Step": phrases.length_of_time(model.timing.period, model.timing),
        "Times": f"{model.data.start} to {model.data.end}{model.timing.zone_note}"
        if model.data.start
        else "",
        "Method": phrases.method_sentence(model),
        "Sample": phrases.likelihood_data_sentence(model) or "",
        "Log-likelihood": "" if model.log_likelihood is None else fixed(model.log_likelihood, 1),
        "Engine": run.engine or "",
        "Versions": ", ".join(f"{name} {v}" for name, v in (run.versions or {}).items()),
    }
    return (Row([name, clipped(text, _LONGEST_NOTE)]) for name, text in lines.items() if text)


def _command(content: ReportContent) -> Command:
    run = content.run
    inputs, notes = input_paths(content), ["Put a folder for the results in place of DIR."]
    if not inputs:
        source = f", which was {run.inputs[0]}," if run.inputs else ""
        notes = [f"Put a file of the data{source} in place of INPUT, and a folder in place of DIR."]
    elif run.input_count and run.input_count > len(inputs):
        notes.append(f"These are the first {len(inputs)} of {run.input_count:,} inputs.")
    if run.history:
        notes.append("It reads all the files at once; the scheduled runs added --state.")
    text = identify_command(inputs or ["INPUT"], settings_of(content), "DIR")
    if len(text) > _LONGEST_COMMAND:
        text = "sar-spark identify INPUT... --output DIR"
        notes = ["The whole command is too long to show; model.json has the options as `settings`."]
    return Command("To reproduce it", text, " ".join(notes))
