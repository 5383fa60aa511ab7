"""Chooses an epoch for rows that lie on no one grid, and finds the columns that hold events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sar_spark.errors import UnsettledError
from sar_spark.io import meanings
from sar_spark.io.columns import bare
from sar_spark.model.arrays import Floats
from sar_spark.options.command_line import as_flags
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.reading.checks import (
    IRREGULAR_SHARE,
    LINKED_SHARE,
    SPARSEST_JOIN,
    is_irregular,
)
from sar_spark.series.clock import JITTER
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.sampling import Sampling, distances_in, rows_with
from sar_spark.series.stats import ReadStats
from sar_spark.shell import command_text

_PLAIN_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
_BROKEN = 0.1  # of the epochs may follow an empty one
_LONE = 0.15  # of the rows may lie over a step from both their neighbours, and so be in no window


class Grid(NamedTuple):
    """An epoch that the rows need, and the reason to give the user."""

    epoch: str
    cause: str
    is_sure: bool  # else another option may be what is wrong, and the user must choose


def grid_for(
    dataset: Dataset, options: Options, read: Callable[[], Totals], is_read: bool = False
) -> Grid | None:
    """Returns the epoch that the rows need, or None if they need none or one was given.

    `read` makes a pass over the data. It is called only where the first rows leave a doubt, or
    `is_read` says that it costs nothing.
    """
    if options.epoch:
        return None
    head, preparation = dataset.source.head(), dataset.preparation
    own, is_stacked = preparation.sampling.of_column(0), bool(preparation.sampling.steps)
    period, cause, is_sure, are_events = own.step, "", True, 0 in preparation.events
    is_open = not (own.stated or own.workdays)
    in_doubt = (
        is_read
        or preparation.events
        or _look_uneven(rows_with(head, 0) if is_stacked else head, own)
    )
    if are_events or (is_open and in_doubt):
        totals, preparation = read(), dataset.preparation  # which may have found another step
        own = preparation.sampling.of_column(0)
        period, are_all_of_y = own.step, preparation.sides or not (is_stacked or preparation.events)
        is_sparse = own.axis.is_clock and totals.work.lone > _LONE * totals.stats.counts["samples"]
        if are_events or is_sparse or (are_all_of_y and is_irregular(totals.stats, own)):
            period, cause = _covering(totals.work.distances(), own), "The rows are irregular"
            is_sure = own.axis.is_clock or are_events
    readings = [n for n in range(1, preparation.measured) if n not in preparation.events]
    steps = {n: preparation.sampling.of_column(n).step for n in readings}
    coarsest = max(steps, key=steps.__getitem__, default=None)
    if coarsest and steps[coarsest] > (1 + JITTER) * period:
        name, step = preparation.columns[coarsest], own.describe(steps[coarsest])
        is_sure &= SPARSEST_JOIN * steps[coarsest] <= period
        period, cause = steps[coarsest], f"{name!r} has a row only every {step}"
    elif finer := [n for n, step in steps.items() if step < own.shortest]:
        cause = cause or f"{preparation.columns[finer[0]]!r} has more rows than y"
    elif preparation.events:
        cause = cause or "Events need a grid"
    elif not cause and _are_apart(head, preparation):
        counts = read().stats.counts
        is_apart = 2 * counts["unmatched"] > counts["distinct"] or not preparation.sides
        cause = "The columns have their rows at different times" * is_apart
    return Grid(_spelled(period, own), cause, is_sure) if cause else None


def may_be_sparse(stats: ReadStats, sampling: Sampling) -> bool:
    """Whether `grid_for` could find in all the rows what the first ones did not show."""
    distances = stats.counts["distinct"] - stats.counts["subjects"]
    is_open = sampling.axis.is_clock and not (sampling.stated or sampling.workdays)
    return is_open and stats.counts["linked"] < (1 - _LONE) * distances


def _look_uneven(head: Sequence[Rows], sampling: Sampling) -> bool:
    if len(distances := distances_in(head)) < 2:
        return False
    linked = np.mean((distances >= sampling.shortest) & (distances <= sampling.longest))
    off = np.mean(distances < 2 * sampling.shortest) - linked
    return bool(
        off > IRREGULAR_SHARE or linked < (1 - _LONE if sampling.axis.is_clock else LINKED_SHARE)
    )


def _are_apart(head: Sequence[Rows], preparation: Preparation) -> bool:
    """Whether a column's first rows seldom share their time with those of y."""

    def times(position: int) -> np.ndarray:
        return np.concatenate([[0], *(rows.time for rows in rows_with(head, position))])

    others = range(1, preparation.measured) if preparation.sampling.steps else ()
    pairs = ((times(0), times(position)) for position in others)
    return any(
        2 * len(np.intersect1d(*pair)) < min(map(len, map(np.unique, pair))) for pair in pairs
    )


def _covering(histogram: tuple[Floats, Floats], sampling: Sampling) -> int:
    """Returns the shortest plain epoch that most of the recording fills, beyond its dense parts."""
    (distance, count), tick = histogram, sampling.tick_seconds
    lengths = [sampling.step * 2**power for power in range(24)]
    if tick is not None and (seconds := sampling.step * tick) <= _PLAIN_SECONDS[-1]:
        plain = [round(s / tick) for s in _PLAIN_SECONDS if s >= (1 - JITTER) * seconds]
        lengths = [length for length in lengths if length * tick < 1 - JITTER] + plain
    ratios = distance / np.array(lengths, np.float64)[:, None]
    broken = (ratios - 1).clip(0, 1) @ count / np.maximum(ratios.clip(max=1) @ count, 1)
    return lengths[int(np.argmin(broken.clip(min=_BROKEN)))]


def _spelled(ticks: int, sampling: Sampling) -> str:
    text = sampling.describe(ticks)
    is_exact = sampling.tick_seconds is None or sampling.ticks(text, "--epoch") == ticks
    return text if is_exact else f"{float(ticks * (sampling.tick_seconds or 1))!r}s"


def check_events(dataset: Dataset, options: Options, grid: Grid | None) -> None:
    """Raises an UnsettledError if a column looks like events but was not named in `--events`.

    Meals and doses would be averaged, or leave most samples without a value. Under a `grid` that no
    option asked for, so would steps that are logged as they are taken.
    """
    preparation, found = dataset.preparation, []
    epoch = grid.epoch if grid and grid.is_sure else None if grid else options.epoch
    period = preparation.sampling.ticks(epoch, "--epoch") if epoch else preparation.period
    told = {rule.rpartition("=")[0].casefold() for rule in options.aggregate}
    for position, name in enumerate(preparation.columns[: preparation.measured]):
        is_logged = meanings.EVENT.fullmatch(bare(name)) and (position or options.epoch)
        is_counted = grid and meanings.COUNTED.fullmatch(bare(name))
        is_joined = position and preparation.sides and position not in preparation.sides[0]
        is_settled = name in options.events or name.casefold() in told
        if is_settled or not (is_logged or is_counted or is_joined):
            continue
        if position and not is_joined and _goes_with_y(dataset.source.head(), position):
            continue
        head = [_with_finite(rows, position) for rows in rows_with(dataset.source.head(), position)]
        if len(distances := distances_in(head)) < 2:
            continue
        usual = np.median(distances)
        is_irregular = np.mean(np.abs(distances - usual) <= JITTER * usual) < 0.5
        is_sparse = SPARSEST_JOIN * usual > period
        if (is_irregular and (is_logged or is_counted or is_sparse)) or (is_logged and is_sparse):
            found.append(name)
    if found:
        flags = command_text(as_flags({"events": found}))
        raise UnsettledError(
            f"{' and '.join(map(repr, found))} {'have' if found[1:] else 'has'} values only now "
            f"and then. For amounts such as meals or doses, add {flags}, and --end COL if they "
            "last. For readings, give an --epoch that most often has one, and "
            f"{command_text(as_flags({'aggregate': [f'{found[0]}=mean']}))}.",
            "events",
            {"events": found},
        )


def _goes_with_y(head: Sequence[Rows], position: int) -> bool:
    present = np.hstack([np.zeros((2, 0)), *(np.isfinite(r.values[[0, position]]) for r in head)])
    return bool(2 * present.all(axis=0).sum() >= present[0].sum())


def _with_finite(rows: Rows, position: int) -> Rows:
    kept = np.isfinite(rows.values[position])
    return rows._replace(
        subject=rows.subject[kept], time=rows.time[kept], values=rows.values[:, kept]
    )
