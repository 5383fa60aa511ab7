"""The engine that runs a flow on Spark: a `mapInArrow` for each stage, a shuffle between them.

It runs on Spark 3.5, Spark 4 and Spark Connect, caches nothing and changes no setting. Results
travel as output rows, never in accumulators, so a repeated task counts once.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import count, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark import TaskContext, cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.functions import lit

from sar_spark.engine import messages
from sar_spark.engine.cluster import cores_of
from sar_spark.engine.flow import Flow, Input, Message, Stage, Step
from sar_spark.engine.memory import watching_memory
from sar_spark.engine.progress import progress
from sar_spark.engine.threads import one_blas_thread
from sar_spark.errors import InputError, ReplanError
from sar_spark.filesystem.faults import AccessError, is_transient, store_fault

Batches = Iterator[pa.RecordBatch]
Work = Callable[[Batches], Iterator[Message]]

# Spark Connect does not tell how many cores there are.
ASSUMED_CORES = 8


class _Exit(NamedTuple):
    """What a task's messages become: rows for a shuffle, or the user's table."""

    schema: Any
    write: Callable[[Iterator[Message]], Batches]


class SparkEngine:
    """Runs a flow on a Spark session, classic or Connect."""

    name = "spark"

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark
        self._context = None if is_connect(spark) else spark.sparkContext
        if self._context is not None:
            self.cores = cores_of(self._context)
        else:
            self.cores = int(spark.conf.get("spark.default.parallelism", None) or ASSUMED_CORES)

    def collect(self, flow: Flow) -> list[Any]:
        frame = _union(self._build(flow, _to_shuffle(1, 1)))
        with self.running(flow.label):
            return list(_received(frame.select("key", "fragment").collect()))

    def stream(self, flow: Flow) -> Iterator[Any]:
        # Partitions are fetched one by one; the shuffle lets the work before it run in parallel.
        parts = senders = max(len(flow.input.tasks), 1)
        if flow.stages:
            parts, senders = flow.stages[-1].keys, self._partitions(flow, flow.stages[-1])
        exit = _Exit(messages.SCHEMA, partial(_encode_spread, senders, parts))
        frame = _shuffled(self._build(flow, exit), parts)
        with self.running(flow.label):
            yield from _received(frame.toLocalIterator())

    def table(self, flow: Flow, schema: pa.Schema) -> DataFrame:
        from pyspark.sql.pandas.types import from_arrow_schema

        return _union(self._build(flow, _Exit(from_arrow_schema(schema, True), _payloads)))

    def batches(self, frame: DataFrame) -> Batches:
        """Yields a DataFrame's rows in order, brought to the driver a partition at a time."""
        source = Input(
            (), [plainly_named(frame)], lambda batches: ((0, batch) for batch in batches)
        )
        rows = self._read([source], _to_shuffle(1, 1))[0].select("key", "fragment")
        yield from _received(self._by_partition(rows))

    def _by_partition(self, frame: DataFrame) -> Iterator[Any]:
        """Yields rows a partition at a time.

        It avoids `toLocalIterator`, of which Spark 4.3's JVM keeps every row, except under Connect,
        which has no other way.
        """
        if self._context is None:
            yield from frame.toLocalIterator()
            return
        for partition in range((rows := frame.rdd).getNumPartitions()):
            yield from self._context.runJob(rows, iter, [partition])

    @contextmanager
    def running(self, label: str) -> Iterator[None]:
        """Reports progress during the block, and explains the usual faults of a cluster."""
        try:
            with watching_memory(self._context), progress(label, self._status):
                yield
        except (InputError, ReplanError, MemoryError):
            raise
        except Exception as error:
            if cause := store_fault(str(error)):
                raise OSError(cause) from error
            _, found, rest = str(error).partition("ModuleNotFoundError: No module named ")
            if not found:
                raise
            raise InputError(
                f"The executors' Python lacks the module {rest.split()[0]}. Ship sar-spark and "
                "its dependencies with --py-files or --archives (scripts/bundle builds both), or "
                "set PYSPARK_PYTHON to a Python that has them."
            ) from error

    def _status(self) -> str:
        if self._context is None:
            return ""
        tracker = self._context.statusTracker()
        stages = filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))
        return ", ".join(f"{s.numCompletedTasks} of {s.numTasks} tasks done" for s in stages)

    def _build(self, flow: Flow, last: _Exit) -> list[DataFrame]:
        """Returns the frames whose rows together are the flow's output."""
        exits = [_to_shuffle(stage.keys, self._partitions(flow, stage)) for stage in flow.stages]
        sources, frames = [flow.input], list[DataFrame]()
        for stage, entry, exit in zip(flow.stages, exits, [*exits[1:], last], strict=False):
            frames += self._read([*sources, *filter(None, [stage.joined])], entry)
            inbox = _shuffled(frames, self._partitions(flow, stage))
            sources, frames = [], [_mapped(inbox, partial(_run_stage, stage.apply), exit)]
        return frames + self._read(sources, last)

    def _partitions(self, flow: Flow, stage: Stage) -> int:
        return min(stage.keys, flow.partitions or max(2 * self.cores, stage.keys // 8))

    def _read(self, sources: Sequence[Input], exit: _Exit) -> list[DataFrame]:
        frames = [
            _mapped(frame, partial(_run_frame, convert, source.apply), exit)
            for source in sources
            for frame, convert in source.frames
        ]
        # Pickled one by one, so that a task unpacks only its own. Each frame takes time to plan,
        # so all the sources' tasks share one.
        tasks = [
            (index, cloudpickle.dumps(task))
            for index, source in enumerate(sources)
            for task in source.tasks or ([] if source.frames else [_no_items])
        ]
        if tasks:
            numbers = self.spark.range(0, len(tasks), 1, len(tasks))
            steps = [source.apply for source in sources]
            frames.append(_mapped(numbers, partial(_run_tasks, tasks, steps), exit))
        return frames


def plainly_named(frame: DataFrame) -> tuple[DataFrame, Callable[[Batches], Batches]]:
    """Returns the frame with plain column names, and a function that restores those of batches.

    `mapInArrow` would take a dot in a name for a path into a struct.
    """
    names = frame.columns

    def restored(batches: Batches) -> Batches:
        return (pa.RecordBatch.from_arrays(batch.columns, names) for batch in batches)

    return frame.toDF(*(f"c{place}" for place in range(len(names)))), restored


def is_connect(spark: Any) -> bool:
    return ".connect." in type(spark).__module__


def _union(frames: Iterable[DataFrame]) -> DataFrame:
    return reduce(lambda one, other: one.union(other), frames)


def _shuffled(frames: list[DataFrame], partitions: int) -> DataFrame:
    order = ["key", "place"]
    if len(frames) > 1:
        # Spark may run partitions of two frames as one task, whose number does not tell them apart.
        frames = [frame.withColumn("origin", lit(n)) for n, frame in enumerate(frames)]
        order.insert(1, "origin")
    rows = _union(frames).repartition(partitions, "slot").sortWithinPartitions(*order)
    return rows.select("key", "fragment")


def _mapped(frame: DataFrame, work: Work, exit: _Exit) -> DataFrame:
    write = exit.write

    def task(batches: Batches) -> Batches:
        with one_blas_thread():
            yield from write(work(batches))

    return frame.mapInArrow(task, exit.schema)  # type: ignore[arg-type]


def _run_tasks(
    tasks: list[tuple[int, bytes]], steps: list[Step], numbers: Batches
) -> Iterator[Message]:
    for number in [number for batch in numbers for number in batch.column(0).to_pylist()]:
        source, task = tasks[number]
        yield from steps[source](iter(pickle.loads(task)()))


def _no_items() -> Iterator[Any]:
    yield from ()


def _run_frame(convert: Callable, apply: Step, batches: Batches) -> Iterator[Message]:
    yield from apply(convert(batches))


def _run_stage(apply: Step, batches: Batches) -> Iterator[Message]:
    for key, inbox in groupby(messages.decode(messages.rows_of(batches)), itemgetter(0)):
        payloads = (payload for _, payload in inbox)
        if key == messages.FAILURE_KEY:
            raise next(payloads)
        yield from apply(payloads)


def _to_shuffle(keys: int, partitions: int) -> _Exit:
    return _Exit(messages.SCHEMA, partial(_encode, keys, partitions))


def _encode(keys: int, partitions: int, sent: Iterator[Message]) -> Batches:
    def sent_or_failure() -> Iterator[Message]:
        # As a message, a fault of the data costs no retries and logs no stack trace.
        try:
            yield from sent
        except (InputError, ReplanError) as error:
            if isinstance(error, AccessError) and is_transient(str(error)):
                raise  # Spark tries the task again
            yield messages.FAILURE_KEY, error

    return messages.encode(sent_or_failure(), _task_number(), keys, partitions)


def _encode_spread(senders: int, parts: int, sent: Iterator[Message]) -> Batches:
    """Encodes messages evenly over all the parts, since the driver must hold a part whole."""
    places = count(_task_number(), senders)
    return _encode(parts, parts, ((next(places) % parts, payload) for _, payload in sent))


def _task_number() -> int:
    context = TaskContext.get()
    return context.partitionId() if context else 0


def _payloads(sent: Iterator[Message]) -> Batches:
    return (payload for _, payload in sent)


def _received(rows: Iterable[Any]) -> Iterator[Any]:
    for key, payload in messages.decode(rows):
        if key == messages.FAILURE_KEY:
            raise payload
        yield payload
