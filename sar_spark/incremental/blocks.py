"""The state's open edges are stored by block of time, so that a night rewrites only a few.

A block holds every piece within reach of its times, and the totals of the open rows at those
times. It therefore needs no other block. Blocks are cut where the nights end, whatever the period.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sar_spark.series.edges import Reach
from sar_spark.series.series import Series
from sar_spark.store.state_schema import Block

# A shorter block would hold mostly its neighbours' rows.
SHORTEST_IN_REACHES = 4


def divided(blocks: Sequence[Block], next_rows: Sequence[int], reach: Reach) -> list[Block]:
    """Empty blocks that cover these, cut so that rows from each given time on miss all before.

    Where two cuts are too close, the one given first wins.
    """
    shortest = SHORTEST_IN_REACHES * (reach.before + reach.after + reach.unit)
    cuts = [(time - reach.after) // reach.unit * reach.unit for time in next_rows]
    parts = []
    for block in blocks:
        bounds = [block.start, block.stop]
        for cut in cuts:
            place = bisect_right(bounds, cut)
            if 0 < place < len(bounds) and (
                min(cut - bounds[place - 1], bounds[place] - cut) >= shortest
            ):
                bounds.insert(place, cut)
        parts += [Block(start, stop) for start, stop in pairwise(bounds)]
    return parts


def shares(pieces: Series, blocks: Sequence[Block], reach: Reach) -> Iterator[tuple[int, Series]]:
    """For each block by its index, the pieces within its reach, with only the rows it needs."""
    first, last = pieces.first_times, pieces.last_times
    for index, block in enumerate(blocks):
        low, high = block.reached_from(reach)
        near = np.flatnonzero((last >= low) & (first < high))
        if len(near):
            share = pieces.take_groups(near)
            needed = (share.time >= low) & (share.time < high)
            # The first and last row give a piece's extent, wherever they lie.
            needed[share.offsets[:-1]] = needed[share.offsets[1:] - 1] = True
            yield index, share if needed.all() else share.take_rows(np.flatnonzero(needed))
