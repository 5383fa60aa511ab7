"""How many tasks a cluster can run at once."""

from __future__ import annotations

from typing import Any

# Dynamic allocation often has no limit, or a huge one. Tasks and shuffles still grow with the data.
MOST_EXPECTED = 64


def cores_of(context: Any) -> int:
    """Spark counts only the executors that it has now, and adds more only while tasks wait."""
    present: int = context.defaultParallelism
    get = context.getConf().get
    is_dynamic = get("spark.dynamicAllocation.enabled", "").lower() == "true"
    if (
        not is_dynamic
        or get("spark.default.parallelism")
        or context.master.split("[")[0] == "local"
    ):
        return present
    executors = int(get("spark.dynamicAllocation.maxExecutors") or MOST_EXPECTED)
    return max(present, min(executors * int(get("spark.executor.cores") or 1), MOST_EXPECTED))
