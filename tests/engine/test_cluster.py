"""What Spark's settings tell of where the tasks run, and what they mean for a run."""

from types import SimpleNamespace

import pytest

from sar_spark.engine.cluster import task_heap
from sar_spark.engine.spark import SparkEngine
from tests.helpers import command

DYNAMIC = {"spark.dynamicAllocation.enabled": "true", "spark.executor.cores": "4"}


@pytest.mark.parametrize(
    ("master", "settings", "cores"),
    [
        ("yarn", {}, 2),
        ("yarn", DYNAMIC, 64),
        ("yarn", DYNAMIC | {"spark.dynamicAllocation.maxExecutors": "5"}, 20),
        ("yarn", DYNAMIC | {"spark.dynamicAllocation.maxExecutors": "10000"}, 64),
        ("yarn", DYNAMIC | {"spark.default.parallelism": "2"}, 2),
        ("local[2]", DYNAMIC, 2),
    ],
)
def test_work_is_cut_for_the_executors_that_will_come(master, settings, cores):
    context = SimpleNamespace(defaultParallelism=2, master=master, getConf=lambda: settings)
    assert SparkEngine(SimpleNamespace(sparkContext=context)).cores == cores


def test_a_config_that_the_driver_lacks_points_to_files(monkeypatch):
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "0")  # by which spark-submit shows
    result = command("identify", "days", "--config", "conf/absent.toml")
    assert result.code == 2
    assert "--files conf/absent.toml ... --config absent.toml" in result.err


@pytest.mark.parametrize(
    ("master", "heap"),
    [("local", 2**31), ("local[*]", 2**31), ("local-cluster[2,1,1024]", 2**29), (None, None)],
)
def test_only_a_local_master_runs_tasks_in_the_drivers_heap(master, heap):
    settings = {"spark.master": master, "spark.driver.memory": "2G", "spark.executor.memory": "512"}
    assert task_heap(settings.get) == heap
