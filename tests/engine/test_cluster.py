"""What Spark's settings tell of where the tasks run."""

import pytest

from sar_spark.engine.cluster import task_heap


@pytest.mark.parametrize(
    ("master", "heap"),
    [("local", 2**31), ("local[*]", 2**31), ("local-cluster[2,1,1024]", 2**29), (None, None)],
)
def test_only_a_local_master_runs_tasks_in_the_drivers_heap(master, heap):
    settings = {"spark.master": master, "spark.driver.memory": "2G", "spark.executor.memory": "512"}
    assert task_heap(settings.get) == heap
