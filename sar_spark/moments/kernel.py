"""The compiled sum of every monomial of degree at most 2n over windows, fold by fold.

Windows of one fold are gathered into a block that fits the cache, however short their spans. The
block holds the monomials of degree at most n, a row each. Any moment is then the dot product of two
rows: with its factors sorted, the first n and the last n. The products are taken in tiles of two
rows by four, which share their loads and give the processor eight independent sums.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark._jit.lanes import LANES, aligned_zeros, as_lanes, each, running
from sar_spark._jit.traced import traced_step
from sar_spark._jit.vectors import has_wide_registers
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.spec import Spec
from sar_spark.moments import monomials

BLOCK = 96  # windows; the 56 rows of three modes with two lags then fit a 48 kB cache
STRIDE = BLOCK // LANES + 1  # vectors in a row; the spare one spreads rows over the cache's sets
GROUP = 4  # vectors in one turn of a loop
# The parts of a tile's products. Narrower registers cannot hold eight running sums.
_PARTS = [range(8)] if has_wide_registers() else [range(4), range(4, 8)]


class Plan(NamedTuple):
    """A spec's monomials as index arrays, so that one compiled kernel serves every spec."""

    rows: int  # of the block
    sources: Integers  # (variables, 3): row of the data, lag, row of the block
    steps: Integers  # (steps, 3): a row of the block, and the two whose product it is
    tiles: Integers  # (tiles, 6): two rows, and four that each of them multiplies
    places: Integers  # (moments,) where each stands among the tiles' products


@cache
def plan_for(spec: Spec) -> Plan:
    variables, degree = monomials.variable_count(spec), spec.modes
    linear = monomials.linear_terms(variables, degree)
    lags = [(OUTPUT, 0), *zip(spec.design.column, spec.design.lag, strict=True)]
    powers, factors = monomials.exponents(variables, degree), monomials.factors(variables, degree)
    unit = np.eye(variables, dtype=np.int64)

    rows = np.flatnonzero(powers[:, -1] < degree - 1)[::-1]  # a row's factors stand after it
    factor = factors[rows, 0]
    rest = monomials.position(powers[rows] - unit[factor] + unit[-1])
    tiles = np.array(list(_tiles(factors)))
    moments = monomials.products(variables, degree, degree)[tiles[:, :2, None], tiles[:, None, 2:]]
    return Plan(
        len(powers),
        np.column_stack([lags, linear[:-1]]),
        np.column_stack([rows, rest, linear[factor]]),
        tiles,
        np.unique(moments, return_index=True)[1],
    )


def _tiles(factors: Integers) -> Iterator[Integers]:
    """Yield tiles that cover each row times the rows that start with its last factor or later.

    Those rows are a tail of the block. A tile that falls short repeats rows.
    """
    tails = np.searchsorted(factors[:, 0], factors[:, -1])
    waiting = np.argsort(tails, kind="stable")
    while len(waiting):
        tail = np.arange(tails[waiting[0]], len(factors))
        if len(tail) <= 2:
            yield np.append(np.resize(tail, 2), np.resize(waiting, 4))
            waiting = waiting[4:]
            continue
        for start in range(0, len(tail), 4):
            yield np.append(np.resize(waiting, 2), np.resize(tail[start:], 4))
        waiting = waiting[2:]


def accumulate(sums: Floats, values: Floats, spans: Integers, centre: Floats, plan: Plan) -> None:
    """Add to sums (folds, moments) the windows of spans (spans, 3): fold, first, stop.

    Spans of one fold should be adjacent.
    """
    block = aligned_zeros((plan.rows, STRIDE * LANES))
    totals = aligned_zeros((8 * len(plan.tiles), LANES))
    block[-1] = 1  # the constant
    _accumulate(sums, values, spans, centre, block, totals, *plan[1:])


@compiled(allocates=False)
def _accumulate(
    sums: Floats,
    values: Floats,
    spans: Integers,
    centre: Floats,
    block: Floats,
    totals: Floats,
    sources: Integers,
    steps: Integers,
    tiles: Integers,
    places: Integers,
) -> None:
    filled = 0
    for i in range(len(spans)):
        fold, first, stop = spans[i, 0], spans[i, 1], spans[i, 2]
        fold_ends = i + 1 == len(spans) or spans[i + 1, 0] != fold
        while first < stop:
            count = stop - first if stop - first < BLOCK - filled else BLOCK - filled
            for v in range(len(centre)):
                channel, lag, row = sources[v, 0], sources[v, 1], sources[v, 2]
                source, target, offset = np.uint64(first - lag), np.uint64(filled), centre[v]
                for k in range(np.uint64(count)):  # signed indices might wrap, and so not vectorise
                    block[row, target + k] = values[channel, source + k] - offset
            first += count
            filled += count
            if filled < BLOCK and not (fold_ends and first == stop):
                continue
            groups = -(-filled // (GROUP * LANES))
            for k in range(filled, groups * GROUP * LANES):  # windows of zeros fill the last group
                block[-1, k] = 0
                for v in range(len(centre)):
                    block[sources[v, 2], k] = 0
            _add_block((totals, block, groups, steps, tiles))
            for k in range(filled, groups * GROUP * LANES):
                block[-1, k] = 1
            filled = 0
        for moment in range(len(places) if fold_ends else 0):
            total, place = 0.0, np.uint64(places[moment])
            for lane in range(LANES):
                total += totals[place, lane]
                totals[place, lane] = 0.0
            sums[fold, moment] += total


@traced_step
def _add_block(totals: Any, block: Any, groups: Any, steps: Any, tiles: Any) -> None:
    """Fill in the block's products of variables, and add each tile's dot products to `totals`."""
    sums, rows = as_lanes(totals), as_lanes(block, (block.shape[0], STRIDE))
    for s in each(steps.shape[0]):
        row, left, right = (rows[steps[s, place]] for place in range(3))
        for group in each(groups):
            for k in _vectors_of(group):
                row[k] = left[k] * right[k]
    for t in each(tiles.shape[0]):
        lines = [rows[tiles[t, place]] for place in range(6)]
        for part in _PARTS:
            products = {place: running(0.0) for place in part}
            for group in each(groups):
                for k, place in product(_vectors_of(group), part):
                    products[place] += lines[place // 4][k] * lines[2 + place % 4][k]
            for place, total in products.items():
                sums[8 * t + place] += total


def _vectors_of(group: Any) -> list[Any]:
    return [GROUP * group + place for place in range(GROUP)]
