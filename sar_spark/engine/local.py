"""The engine that runs a flow as a loop in this process."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import pyarrow as pa

from sar_spark.engine.flow import Flow, Input, Message, Stage
from sar_spark.engine.progress import progress
from sar_spark.filesystem.spool import spooling


class LocalEngine:
    """Runs a flow with no Spark. Between stages, large messages wait in a temporary file."""

    name = "local"
    cores = 1
    spark = None

    def collect(self, flow: Flow) -> list[Any]:
        return list(self.stream(flow))

    def stream(self, flow: Flow) -> Iterator[Any]:
        finished: list[None] = []
        messages = _read(flow.input, finished)
        for stage in flow.stages:
            messages = _run(stage, messages)
        parts = len(flow.input.tasks)

        def status() -> str:
            return f"{len(finished)} of {parts} parts read" * (len(finished) < parts)

        with progress(flow.label, status):
            for _, payload in messages:
                yield payload

    def table(self, flow: Flow, schema: pa.Schema) -> pa.RecordBatchReader:
        return pa.RecordBatchReader.from_batches(schema, self.stream(flow))


def _read(source: Input, finished: list[None]) -> Iterator[Message]:
    assert not source.frames, "only Spark reads a Spark DataFrame"

    # One stream, so that one running total serves however many tasks there are.
    def items() -> Iterator[Any]:
        for task in source.tasks:
            yield from task()
            finished.append(None)

    return source.apply(items())


def _run(stage: Stage, messages: Iterator[Message]) -> Iterator[Message]:
    inboxes = defaultdict(list)
    with spooling() as spool:
        for key, payload in chain(messages, _read(stage.joined, []) if stage.joined else ()):
            inboxes[key or 0].append(spool.put(payload))
        for key in sorted(inboxes):
            yield from stage.apply(map(spool.take, inboxes.pop(key)))
