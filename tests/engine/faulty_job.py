"""spark-submit faulty_job.py DATA OUT STORE: a run under each fault.

`identify` writes OUT/<fault>.json. `decode` writes STORE/early and STORE/late, while a speculative
copy is killed in mid-write and closes its file before the commit or after it.

The attempt that a fault strikes leaves OUT/<fault>-struck, and one that does its work again leaves
OUT/<fault>-repeated. Each says where its package came from.
"""

import sys
import time
from functools import partial
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.sql import SparkSession

import sar_spark
from sar_spark.io import tasks
from sar_spark.pipeline import identification, inference

data, out, store = sys.argv[1], Path(sys.argv[2]), sys.argv[3]


def executor_dies():
    mine = next(p for p in psutil.Process().parents() if "ExecutorBackend" in str(p.cmdline()))
    mine.kill()
    sys.exit(1)


def task_fails():
    raise OSError("a passing fault")


def task_stalls():
    wait_for("task_stalls-repeated")  # by its speculative copy


def afflicted(task, fault):
    """Strikes the first attempt to arrive, and holds the others back until then.

    That need not be attempt 0, whose Python may start so late that a speculative copy overtakes it.
    """
    name = fault.__name__
    try:
        (out / f"{name}-claimed").touch(exist_ok=False)
    except FileExistsError:
        wait_for(f"{name}-struck")
        (out / f"{name}-repeated").write_text(sar_spark.__file__)
        yield from task()
    else:
        yield from task()  # so that its rows are summed
        (out / f"{name}-struck").write_text(sar_spark.__file__)
        fault()


def open_input(fault, *arguments, real=identification.open_input):
    source = real(*arguments)
    *sound, last = source.tasks(4)
    assert len(sound) == 3
    source.tasks = lambda cores: [*sound, partial(afflicted, last, fault)]
    return source


def wait_for(name):
    for _ in range(12_000):
        if (out / name).exists():
            return
        time.sleep(0.05)
    raise TimeoutError(name)


def attempt_at_first_part():
    context = TaskContext.get()
    return context.attemptNumber() if context.partitionId() == 0 else None


def paced(when, batches):
    """The first attempt waits until its copy is writing, and then overtakes it."""
    attempt = attempt_at_first_part()
    if attempt == 0:
        wait_for(f"{when}-writing")
    for batch in batches:
        for first in range(0, len(batch), 500) if attempt else ():
            yield batch.slice(first, 500)
            time.sleep(0.3)
        if not attempt:
            yield batch


def watched(when, write, batches):
    def fed():
        try:
            for batch in batches:
                yield batch
                (out / f"{when}-writing").touch()
        finally:
            if when == "late":
                wait_for("late-committed")

    is_copy = attempt_at_first_part()
    try:
        yield from write(fed() if is_copy else batches)
    finally:
        if is_copy:
            (out / f"{when}-closed").touch()


class Speculated:
    """Stands in for the decoded DataFrame. Spark itself starts the copy, and kills it."""

    def __init__(self, when, frame):
        self.when, self.frame = when, frame.mapInArrow(partial(paced, when), frame.schema)
        self.columns = frame.columns

    def toDF(self, *names):
        self.frame = self.frame.toDF(*names)
        return self

    def mapInArrow(self, write, schema):
        self.frame = self.frame.mapInArrow(partial(watched, self.when, write), schema)
        return self

    def collect(self):
        rows = self.frame.collect()
        if self.when == "early":  # as when other tasks are still at work
            wait_for("early-closed")
        return rows


tasks.SMALLEST_TASK = 1
spark = SparkSession.builder.getOrCreate()
decoded = sar_spark.decode(out / "given.json", data, engine="spark").repartition(2).cache()
for when in ("early", "late"):
    inference.decode = lambda *_, when=when: (Speculated(when, decoded), None)
    sar_spark.decode(out / "given.json", data, engine="spark", output=f"{store}/{when}")
    (out / f"{when}-committed").touch()
    wait_for(f"{when}-closed")
for fault in (task_fails, task_stalls, executor_dies):
    identification.open_input = partial(open_input, fault)
    model = sar_spark.identify(data, method="weighted", engine="spark", partitions=2)
    model.save(out / f"{fault.__name__}.json")
spark.stop()
