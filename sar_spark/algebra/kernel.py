"""The compiled sum of every monomial of degree at most 2n over windows, fold by fold.

Windows of one fold are gathered into a block that fits the cache, however short their spans. The
block holds the monomials of degree at most n, a row each. Any moment is then the dot product of two
rows: with its factors sorted, the first n and the last n. In lexicographic order, the rows that
can follow a given row are a tail of the block, and the products come out in the table's order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sar_spark.algebra import monomials
from sar_spark.compiled import VECTOR_MATH, compiled
from sar_spark.records import Floats, Integers, Structure

BLOCK = 256  # windows


class Plan(NamedTuple):
    """A structure as index arrays, so that one compiled kernel serves all structures."""

    sources: Integers  # (variables, 3): row of the data, lag, row of the block
    steps: Integers  # (steps, 3): a row of the block, and the two whose product it is
    tails: Integers  # (block rows,) the first row that each row is multiplied by


@cache
def plan_for(structure: Structure) -> Plan:
    variables, degree = monomials.variable_count(structure), structure.modes
    linear = monomials.linear_terms(variables, degree)
    lags = [(0, lag) for lag in range(structure.na + 1)]
    lags += [(1 + i, 1 + lag) for i in range(structure.inputs) for lag in range(structure.nc)]
    powers, factors = monomials.exponents(variables, degree), monomials.factors(variables, degree)
    unit = np.eye(variables, dtype=np.int64)

    rows = np.flatnonzero(powers[:, -1] < degree - 1)[::-1]  # a row's factors stand after it
    factor = factors[rows, 0]
    rest = monomials.position(powers[rows] - unit[factor] + unit[-1])
    return Plan(
        np.column_stack([lags, linear[:-1]]),
        np.column_stack([rows, rest, linear[factor]]),
        monomials.position(degree * unit[factors[:, -1]]),
    )


@compiled(fastmath=VECTOR_MATH)
def accumulate(sums: Floats, values: Floats, spans: Integers, centre: Floats, plan: Plan) -> None:
    """Add to sums (folds, moments) the windows of spans (spans, 3): fold, first, stop.

    Spans of one fold should be adjacent.
    """
    block = np.ones((len(plan.tails), BLOCK + 8))  # the padding spreads rows over the cache's sets
    filled = 0
    for i in range(len(spans)):
        fold, first, stop = spans[i, 0], spans[i, 1], spans[i, 2]
        fold_ends = i + 1 == len(spans) or spans[i + 1, 0] != fold
        while first < stop:
            count = min(stop - first, BLOCK - filled)
            for v in range(len(centre)):
                channel, lag, row = plan.sources[v, 0], plan.sources[v, 1], plan.sources[v, 2]
                source, target, offset = np.uint64(first - lag), np.uint64(filled), centre[v]
                for k in range(np.uint64(count)):  # signed indices might wrap, and so not vectorise
                    block[row, target + k] = values[channel, source + k] - offset
            first += count
            filled += count
            if filled == BLOCK or (fold_ends and first == stop):
                _add_block(sums[fold], block, filled, plan)
                filled = 0


@compiled(fastmath=VECTOR_MATH)
def _add_block(sums: Floats, block: Floats, filled: int, plan: Plan) -> None:
    for step in range(len(plan.steps)):
        row, left, right = plan.steps[step, 0], plan.steps[step, 1], plan.steps[step, 2]
        for k in range(filled):
            block[row, k] = block[left, k] * block[right, k]
    moment = 0
    for left in range(len(block)):
        right = plan.tails[left]
        while right + 4 <= len(block):  # four sums share each load of the left row
            s0 = s1 = s2 = s3 = 0.0
            for k in range(filled):
                shared = block[left, k]
                s0 += shared * block[right, k]
                s1 += shared * block[right + 1, k]
                s2 += shared * block[right + 2, k]
                s3 += shared * block[right + 3, k]
            sums[moment] += s0
            sums[moment + 1] += s1
            sums[moment + 2] += s2
            sums[moment + 3] += s3
            moment += 4
            right += 4
        while right < len(block):
            s0 = 0.0
            for k in range(filled):
                s0 += block[left, k] * block[right, k]
            sums[moment] += s0
            moment += 1
            right += 1
