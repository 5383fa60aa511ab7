"""spark-submit faulty_job.py DATA OUT: identify once under each fault, into OUT/<fault>.json.

Each attempt at the afflicted task leaves a file in OUT that says where its package came from.
"""

import sys
import time
from functools import partial
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.sql import SparkSession

import sar_spark
from sar_spark import readers
from sar_spark.readers import tasks

data, out = sys.argv[1], Path(sys.argv[2])


def executor_dies():
    mine = next(p for p in psutil.Process().parents() if "ExecutorBackend" in str(p.cmdline()))
    mine.kill()
    sys.exit(1)


def task_fails():
    raise OSError("a passing fault")


def task_stalls():
    while not (out / "task_stalls-1").exists():  # until its speculative copy runs as well
        time.sleep(0.1)


def afflicted(task, fault):
    attempt = TaskContext.get().attemptNumber()
    (out / f"{fault.__name__}-{attempt}").write_text(sar_spark.__file__)
    yield from task()
    if attempt == 0:  # by now its rows are summed
        fault()


def open_source(fault, *arguments, real=readers.open_source):
    source = real(*arguments)
    *sound, last = source.tasks(4)
    assert len(sound) == 3
    source.tasks = lambda cores: [*sound, partial(afflicted, last, fault)]
    return source


tasks.SMALLEST_TASK = 1
spark = SparkSession.builder.getOrCreate()
for fault in (task_fails, task_stalls, executor_dies):
    readers.open_source = partial(open_source, fault)
    model = sar_spark.identify(data, method="weighted", engine="spark", partitions=2)
    model.save(out / f"{fault.__name__}.json")
spark.stop()
