"""A folder that gains a file each night, and what the tests of the state ask of it."""

import json
import os

from benchmarks import as_given
from sar_spark.report.verdict import verdict_of


class Nights:
    def __init__(self, folder, days, form="parquet"):
        self.data, self.state, self.output = folder / "data", folder / "state", folder / "model"
        self.days, self.form = days, form
        self.data.mkdir()

    def file(self, day):
        return self.data / f"day-{day:02}.{self.form}"

    def add(self, *days):
        for day in days:
            if self.form == "csv":
                self.days[day].to_csv(self.file(day), index=False)
            else:
                self.days[day].to_parquet(self.file(day))
        return self

    def run(self, data=None, **options):
        options = {"method": "algebraic", "output": self.output, "state": self.state} | options
        return as_given.identify(data or self.data, **options)

    def full(self, data=None, **options):
        return as_given.identify(data or self.data, **{"method": "algebraic"} | options)

    def history(self):
        return [
            json.loads(line) for line in (self.state / "history.jsonl").read_text().splitlines()
        ]

    def snapshot(self):
        found = [*self.state.rglob("*"), *self.output.rglob("*")]
        return {path: path.read_bytes() for path in found if path.is_file()}


def skip_checks_and_charts(monkeypatch):
    """They take most of a small night's time, and play no part in the state's bookkeeping.

    The verdict is then that of the fit's own findings.
    """

    def unchecked(assessment, wording, reported, earlier):
        findings = [*assessment.findings, *reported.findings]
        return verdict_of(findings, assessment.spec, reported.model.settings), {}

    monkeypatch.setattr("sar_spark.pipeline.concluding.judge", unchecked)
    monkeypatch.setattr("sar_spark.pipeline.concluding.with_effects", lambda model, _: (model, []))
    monkeypatch.setattr("sar_spark.report.views._sample_views", lambda *_: {})


def manifest(state):
    return json.loads(max(state.glob("commit-*.json")).read_text())


def blocks_of(state):
    return manifest(state)["timeline"]["blocks"]


def assert_tidy(state):
    """The state holds what its commit names, and nothing else."""
    last = manifest(state)
    blocks = [block for block in blocks_of(state) if block["folder"]]
    named = {".lock", "history.jsonl", f"commit-{last['number']:06}.json", last["folder"]}
    assert {path.name for path in state.iterdir()} == named | {b["folder"] for b in blocks}
    edges = {state / block["folder"] / file["name"] for block in blocks for file in block["files"]}
    assert set(state.glob("*/edges-*")) == edges


def killed_at(step, run):
    """Run in a child that dies, with no clean-up, before its nth change to a file."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    from sar_spark.filesystem import files

    steps = iter(range(step))

    def fatal(function):
        def change(*arguments):
            if next(steps, None) is None:
                os._exit(9)
            return function(*arguments)

        return change

    try:
        for name in ("overwrite", "_move", "remove"):
            setattr(files, name, fatal(getattr(files, name)))
        run()
    finally:
        os._exit(0)
