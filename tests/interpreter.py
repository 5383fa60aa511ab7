"""Under NUMBA_DISABLE_JIT=1 the kernels are thousands of times slower, so large tests skip.

SAR_SPARK_INTERPRETED_WORK raises the limit, and `inf` lifts it.
"""

import os

import pytest

IN_USE = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
LIMIT = float(os.environ.get("SAR_SPARK_INTERPRETED_WORK", 5e6))  # operations on lanes, roughly
FIT = 50  # a fit runs its filter at least so often, and a hopeless test should skip at once

spent = []


def limit_work():
    from sar_spark.likelihood.filters import gpb2, hamilton
    from sar_spark.likelihood.filters import packing as packer
    from sar_spark.moments import kernel

    def sums(sums, values, spans, centre, plan):
        _spend((spans[:, 2] - spans[:, 1]).sum() * len(plan.tiles) * 4)

    def packing(rows, *_):
        _spend(rows.size, times=20)

    def filtering(job):
        pairs = 1 if job.design.known else len(job.tables) ** 2
        step = 20 * job.tables.shape[1] + 30 * pairs * (1 + job.design.hidden) ** 2
        _spend(job.bounds[-1] * step, times=FIT if len(job.out.outer) else 1)

    _charge(kernel, "accumulate", sums)
    _charge(packer, "_fill", packing)
    _charge(gpb2, "run", filtering)
    _charge(hamilton, "run", filtering)


def _charge(module, name, spend):
    function = getattr(module, name)

    def charged(*arguments):
        spend(*arguments)
        return function(*arguments)

    setattr(module, name, charged)


def _spend(work, times=1):
    if sum(spent) + times * work > LIMIT:
        pytest.skip("too large to interpret; SAR_SPARK_INTERPRETED_WORK=inf runs it")
    spent.append(work)
