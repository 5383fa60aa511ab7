"""What Spark's settings tell of where the tasks run."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

# Dynamic allocation often has no limit, or a huge one. Tasks and shuffles still grow with the data.
MOST_EXPECTED = 64


def is_local_master(master: str) -> bool:
    """Whether the driver's JVM runs the tasks too. That of `local-cluster` does not."""
    return master.partition("[")[0] == "local"


def cores_of(context: Any) -> int:
    """Spark counts only the executors that it has now, and adds more only while tasks wait."""
    present: int = context.defaultParallelism
    if is_local_master(context.master):
        return present
    get = context.getConf().get
    is_dynamic = get("spark.dynamicAllocation.enabled", "").lower() == "true"
    if not is_dynamic or get("spark.default.parallelism"):
        return present
    executors = int(get("spark.dynamicAllocation.maxExecutors") or MOST_EXPECTED)
    return max(present, min(executors * int(get("spark.executor.cores") or 1), MOST_EXPECTED))


def task_heap(setting: Callable[[str], str | None]) -> int | None:
    """The bytes of heap in a JVM that runs tasks, or None on a host that does not tell."""
    master = setting("spark.master")
    if not master:
        return None
    heap = setting("spark.driver.memory" if is_local_master(master) else "spark.executor.memory")
    size = re.fullmatch(r"(\d+)([kmgt]?)b?", (heap or "1g").lower())
    return int(size[1]) * 1024 ** " kmgt".index(size[2] or "m") if size else None
