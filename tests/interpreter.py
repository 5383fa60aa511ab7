"""Under NUMBA_DISABLE_JIT=1 the kernels are thousands of times slower, so large tests skip.

SAR_SPARK_INTERPRETED_WORK raises the limit, and `inf` lifts it.
"""

import os

import pytest

IN_USE = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
LIMIT = float(os.environ.get("SAR_SPARK_INTERPRETED_WORK", 3e6))  # operations on lanes, roughly
EVALUATIONS = 5  # a kernel is seldom called just once, and a hopeless test should skip early

spent = []


def limit_work():
    from sar_spark.algebra import kernel
    from sar_spark.switching.filters import gpb2, hamilton

    def of_sums(sums, values, spans, centre, plan):
        return (spans[:, 2] - spans[:, 1]).sum() * len(plan.tiles) * 4

    def of_filter(job, per_row):
        pairs = 1 if job.design.known else len(job.tables) ** 2
        return job.bounds[-1] * (100 + pairs * 30 * (1 + job.design.hidden) ** 2)

    kernel.accumulate = _limited(kernel.accumulate, of_sums)
    gpb2.run, hamilton.run = _limited(gpb2.run, of_filter), _limited(hamilton.run, of_filter)


def _limited(function, work_of):
    def limited(*arguments):
        spent.append(work_of(*arguments))
        if max(sum(spent), EVALUATIONS * spent[-1]) > LIMIT:
            pytest.skip("too large to interpret; SAR_SPARK_INTERPRETED_WORK=inf runs it")
        return function(*arguments)

    return limited
