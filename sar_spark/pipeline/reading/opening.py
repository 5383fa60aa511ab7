"""Makes a dataset of the options and a source: its sampling, preparation and known modes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Protocol, TypeVar

import numpy as np

from sar_spark.engine.flow import Engine, Flow, Input, Message, Stage
from sar_spark.engine.progress import log
from sar_spark.errors import InputError, UnsettledError
from sar_spark.io.request import Layout, Source
from sar_spark.io.values.clocks import ZONE_EXAMPLE
from sar_spark.model.spec import MAX_MODES
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.series.clock import Bound, is_zone, parse_time
from sar_spark.series.ingest import levels_in, refusing_repeats
from sar_spark.series.preparation import (
    BRIDGE,
    WEEKEND_LEVELS,
    Cycle,
    Preparation,
    StuckRule,
    TextColumn,
)
from sar_spark.series.rows import Rows, TimeAxis
from sar_spark.series.sampling import (
    Sampling,
    find_sampling,
    round_step,
    rows_with,
    with_sides,
    with_stacked,
    with_workdays,
)
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

GUESSES = 3


class _HasStats(Protocol):
    @property
    def stats(self) -> ReadStats: ...


Counted = TypeVar("Counted", bound=_HasStats)


def open_dataset(
    engine: Engine,
    source: Source,
    options: Options,
    sampling: Sampling | None = None,
    levels: tuple[str, ...] | None = None,
    stuck: StuckRule | None = None,
) -> Dataset:
    """Returns the dataset on which passes run.

    `sampling` and `levels` are found from the data, unless an earlier run gives them.
    """
    layout = source.layout
    if options.zone and not layout.axis.is_clock:
        raise InputError("--zone needs dates, and time here has none. Name them with --time.")
    if sampling is None:
        sampling = _for_epochs(_sampling_of(source, options, None), options)
    else:
        sampling = _sampling_of(source, options, replace(sampling, axis=layout.axis))
    if options.mode_by == "weekend":
        if not layout.axis.is_clock:
            raise InputError(
                "--mode-by weekend needs dates, and time here is a plain number. Name a column "
                "of timestamps with --time, or a column of modes with --mode-by."
            )
        levels = WEEKEND_LEVELS
    elif levels is None:
        levels = find_levels(engine, source) if layout.mode else ()
    preparation = replace(
        preparation_for(options, layout, sampling, levels), stuck=stuck, sides=source.sides
    )
    _check_epochs_alike(source, preparation)
    return Dataset(engine, source, preparation, options.partitions)


def _for_epochs(sampling: Sampling, options: Options) -> Sampling:
    if not options.epoch:
        return sampling
    epoch = sampling.ticks(options.epoch, "--epoch")
    steps = tuple(step or sampling.step for step in sampling.steps)
    is_near = any(epoch <= 4 * step for step in steps or [sampling.step])
    sampling = replace(sampling, may_jitter=is_near and sampling.axis.counts_nanoseconds)
    if options.y in options.events:  # they have no step of their own
        return replace(sampling.with_step(epoch), steps=steps and (0, *steps[1:]))
    return sampling


def _check_epochs_alike(source: Source, preparation: Preparation) -> None:
    """Checks that joined inputs share a clock, where their epochs start by it."""
    if not (source.sides and preparation.epoch and source.layout.axis.clock == "offset"):
        return
    found = [rows_with(source.head(), side[0]) for side in source.sides]
    shifts = [
        {t for r in own for t in np.unique(preparation.shift(r.offset)).tolist()} for own in found
    ]
    if any(shifts[0] and other and not shifts[0] & other for other in shifts[1:]):
        raise UnsettledError(
            "The input and --join have different offsets from UTC, so their epochs would start "
            f"at different instants. Say whose clock counts: {ZONE_EXAMPLE}.",
            "zone",
        )


def _sampling_of(source: Source, options: Options, known: Sampling | None) -> Sampling:
    head, layout = cache(source.head), source.layout

    def of_y() -> list[Rows]:
        return rows_with(head(), 0) if source.sides or options.events else head()

    sampling = known or find_sampling(layout.axis, options.step, of_y)
    if not (known or sampling.stated or options.epoch or options.mode_by == "weekend"):
        sampling = with_workdays(sampling, of_y())
    if source.sides and not sampling.steps:
        return with_sides(sampling, head(), source.sides)
    if known or source.sides or not (layout.time and layout.measured_after_y):
        return sampling
    if options.epoch:
        return with_stacked(sampling, head())
    return (
        sampling if sampling.stated else replace(with_stacked(sampling, head()), is_stacked=False)
    )


def preparation_for(
    options: Options, layout: Layout, sampling: Sampling, levels: tuple[str, ...]
) -> Preparation:
    """Converts the options to a `Preparation`, with every time and duration in ticks."""

    def moment(text: str | None, flag: str) -> Bound | None:
        return None if text is None else parse_time(text, layout.axis, flag)

    def length(text: str | None, flag: str) -> int | None:
        return None if text is None else sampling.ticks(text, flag)

    since, until = moment(options.since, "--since"), moment(options.until, "--until")
    if since and until and since.tick >= until.tick:
        raise InputError(
            f"{option_text('--since', options.since)} is not before "
            f"{option_text('--until', options.until)}."
        )
    signals, epoch = (layout.y, *layout.measured_after_y), length(options.epoch, "--epoch")
    bridge = BRIDGE
    if options.bridge is not None:
        ticks = 0 if options.bridge == "0" else sampling.ticks(options.bridge, "--bridge")
        bridge = ticks // (epoch or sampling.step)
    return Preparation(
        sampling,
        columns=signals + ((layout.mode,) if layout.mode else ()),
        inputs=len(layout.u),
        since=since,
        until=until,
        non_wear=length(options.non_wear, "--non-wear"),
        epoch=epoch,
        summed=_summed(options.aggregate, signals),
        transform=options.transform,
        levels=levels,
        extras=len(signals) - 1 - len(layout.u),
        cycles=cycles_of(options.cycles, sampling),
        bridge=bridge,
        has_series=layout.series is not None,
        repeats=options.repeats,
        texts=tuple(_text_columns(layout, levels)),
        events=_events(options, signals),
        zone=options.zone if options.zone and is_zone(options.zone) else None,
    )


def prepare_anew(dataset: Dataset, options: Options) -> bool:
    """Gives the dataset the preparation of other options. Returns whether that differs."""
    old = dataset.preparation
    new = preparation_for(options, dataset.source.layout, old.sampling, old.levels)
    if (new := replace(new, sides=old.sides)) == replace(old, stuck=None):
        return False
    dataset.preparation = new
    return True


def _text_columns(layout: Layout, modes: tuple[str, ...]) -> Iterator[TextColumn]:
    position = 1 + len(layout.u)
    for extra in layout.extras:
        if extra.levels:
            yield TextColumn(extra.name, position, len(extra.levels))
        position += len(extra.names)
    if layout.mode and modes:
        yield TextColumn(layout.mode, position, len(modes), is_numbered=True)


def cycles_of(cycles: Sequence[tuple[str, int]], sampling: Sampling) -> tuple[Cycle, ...]:
    return tuple(Cycle(sampling.ticks(d, "--cycle"), n) for d, n in cycles)


def _events(options: Options, signals: tuple[str, ...]) -> tuple[int, ...]:
    if options.end and not options.events:
        raise InputError("--end says how long events last, so it needs --events.")
    for name in (name for name in options.events if name not in signals):
        raise InputError(
            f"--events names {name!r}, which is no column of the model. They are: "
            f"{', '.join(signals)}. Add it with --u."
        )
    return tuple(n for n, name in enumerate(signals) if name in options.events)


def _summed(rules: tuple[str, ...], signals: tuple[str, ...]) -> tuple[bool, ...]:
    ways: dict[str, str] = {}
    for rule in rules:
        column, _, how = rule.rpartition("=")
        alike = [name for name in signals if name.casefold() == column.casefold()]
        if not alike:
            raise InputError(
                f"--aggregate names {column!r}, which is no column of the model. "
                f"They are: {', '.join(signals)}."
            )
        if ways.setdefault(column if column in signals else alike[0], how) != how:
            raise InputError(f"--aggregate gives {column!r} both the sum and the mean. Keep one.")
    return tuple(ways.get(name) == "sum" for name in dict.fromkeys(signals))


def first_pass(dataset: Dataset, options: Options, run: Callable[[], Counted]) -> Counted:
    """Runs a pass, and repeats it while the rows contradict the guessed step or calendar."""
    totals = run()
    for _ in range(GUESSES):
        preparation, sampling = dataset.preparation, dataset.preparation.sampling
        if refutes_step(totals.stats, sampling):
            step = round_step(totals.stats.usual_close_distance())
            sampling = replace(sampling, step=step)
            log.info("The step is %s, not as the first rows had it.", sampling.describe(step))
        elif sampling.stated or not totals.stats.counts["days_off"]:
            break
        layout, sampling = dataset.source.layout, replace(sampling, workdays=None)
        anew = preparation_for(options, layout, sampling, preparation.levels)
        dataset.preparation = replace(anew, sides=preparation.sides)
        totals = run()
    return totals


def refutes_step(stats: ReadStats, sampling: Sampling) -> bool:
    """Whether most rows lie closer together than the step that was guessed."""
    counts = stats.counts
    return not sampling.stated and counts["close"] > counts["linked"] + counts["between"]


def find_levels(engine: Engine, source: Source) -> tuple[str, ...]:
    """Returns the labels of the known modes, by a pass over the data."""
    found = distinct_labels(engine, source, MAX_MODES)
    if not 1 <= len(found) <= MAX_MODES:
        raise InputError(
            f"Column {source.layout.mode!r} holds {'too many' if found else 'no'} different "
            f"values for --mode-by, which takes 1 to {MAX_MODES} modes. Name another column."
        )
    return found


def distinct_labels(engine: Engine, source: Source, most: int) -> tuple[str, ...]:
    """Returns the distinct values of the mode column, or else of the last one, by a pass.

    It stops at `most` + 1. They are sorted by value if all are numbers.
    """
    few, labels = partial(_few_levels, most), levels_in if source.layout.mode else numbers_in
    levels_of_rows = partial(_levels_of_rows, source.layout.axis, most, labels)
    reading = Input(source.tasks(engine.cores), source.frames, levels_of_rows)
    found = set().union(*engine.collect(Flow("Finding the labels", reading, [Stage(1, few)])))
    try:
        return tuple(sorted(found, key=lambda level: (float(level), level)))
    except ValueError:
        return tuple(sorted(found))


def numbers_in(rows: Rows) -> set[str]:
    """Returns the smallest few values of the last column, as labels."""
    values = np.unique(rows.values[-1][np.isfinite(rows.values[-1])])[:100]
    return {str(int(value)) if value.is_integer() else repr(value) for value in values.tolist()}


def _levels_of_rows(
    axis: TimeAxis, most: int, labels: Callable[[Rows], set[str]], batches: Iterator[Rows]
) -> Iterator[Message]:
    return _few_levels(most, map(labels, refusing_repeats(batches, axis)))


def _few_levels(most: int, sets: Iterator[set[str]]) -> Iterator[Message]:
    found: set[str] = set()
    for levels in sets:
        found |= levels
        if len(found) > most:
            break
    yield 0, set(sorted(found)[: most + 1])
