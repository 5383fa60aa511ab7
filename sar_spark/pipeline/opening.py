"""From the options and an input to a dataset, and the checks that its first pass makes possible."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Protocol, TypeVar

from sar_spark.engine.flow import Engine, Flow, Input, Message, Stage
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.options.definition import MAX_MODES, Options
from sar_spark.passes.dataset import Dataset
from sar_spark.readers.base.request import Layout
from sar_spark.readers.base.source import Source
from sar_spark.readers.values.selection import unmet
from sar_spark.series.admitting.intake import levels_in
from sar_spark.series.admitting.repeats import watched
from sar_spark.series.clock import JITTER, parse_time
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
    round_step,
    rows_with,
    settle_sampling,
    with_sides,
    with_stacked,
    with_workdays,
)
from sar_spark.series.tally import Tally
from sar_spark.shell import option_text

# Sampling is irregular if more of the distances than this fit no whole number of steps,
IRREGULAR_SHARE = 0.05
# or if the step is a guess that fewer than this bear out.
LINKED_SHARE = 0.25
GUESSES = 3
# With no --epoch, a joined input must have a row for this share of the steps.
SPARSEST_JOIN = 0.4


class _HasTally(Protocol):
    @property
    def tally(self) -> Tally: ...


Counted = TypeVar("Counted", bound=_HasTally)


def open_dataset(
    engine: Engine,
    source: Source,
    options: Options,
    sampling: Sampling | None = None,
    levels: tuple[str, ...] | None = None,
    stuck: StuckRule | None = None,
) -> Dataset:
    """`sampling` and `levels` are found from the data, unless an earlier run settled them."""
    layout = source.layout
    sampling = _sampling_of(source, options, sampling)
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
    return Dataset(engine, source, preparation, options.partitions)


def _sampling_of(source: Source, options: Options, known: Sampling | None) -> Sampling:
    head, layout = cache(source.head), source.layout

    def of_y() -> list[Rows]:
        return rows_with(head(), 0) if source.sides else head()

    sampling = known or settle_sampling(layout.axis, options.step, of_y)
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
    def moment(text: str | None, flag: str) -> int | None:
        return None if text is None else parse_time(text, layout.axis, flag)

    def length(text: str | None, flag: str) -> int | None:
        return None if text is None else sampling.ticks(text, flag)

    since, until = moment(options.since, "--since"), moment(options.until, "--until")
    if since is not None and until is not None and since >= until:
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
        cycles=cycles_of(options, sampling),
        bridge=bridge,
        has_series=layout.series is not None,
        repeats=options.repeats,
        texts=tuple(_text_columns(layout, levels)),
    )


def _text_columns(layout: Layout, modes: tuple[str, ...]) -> Iterator[TextColumn]:
    position = 1 + len(layout.u)
    for extra in layout.extras:
        if extra.levels:
            yield TextColumn(extra.name, position, len(extra.levels))
        position += len(extra.names)
    if layout.mode and modes:
        yield TextColumn(layout.mode, position, len(modes), is_numbered=True)


def cycles_of(options: Options, sampling: Sampling) -> tuple[Cycle, ...]:
    return tuple(Cycle(sampling.ticks(d, "--cycle"), n) for d, n in options.cycles)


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


def find_levels(engine: Engine, source: Source) -> tuple[str, ...]:
    """The known modes' labels."""
    found = distinct_labels(engine, source, MAX_MODES)
    if not 1 <= len(found) <= MAX_MODES:
        raise InputError(
            f"Column {source.layout.mode!r} holds {'too many' if found else 'no'} different "
            f"values for --mode-by, which takes 1 to {MAX_MODES} modes. Name another column."
        )
    return found


def distinct_labels(engine: Engine, source: Source, most: int) -> tuple[str, ...]:
    """Of the mode column, or over `most` of them: by value if all are numbers, else as text."""
    few = partial(_few_levels, most)
    levels_of_rows = partial(_levels_of_rows, source.layout.axis, most)
    reading = Input(source.tasks(engine.cores), source.frames, levels_of_rows)
    found = set().union(*engine.collect(Flow("Finding the labels", reading, [Stage(1, few)])))
    try:
        return tuple(sorted(found, key=lambda level: (float(level), level)))
    except ValueError:
        return tuple(sorted(found))


def _levels_of_rows(axis: TimeAxis, most: int, batches: Iterator[Rows]) -> Iterator[Message]:
    return _few_levels(most, map(levels_in, watched(batches, axis)))


def _few_levels(most: int, sets: Iterator[set[str]]) -> Iterator[Message]:
    found: set[str] = set()
    for levels in sets:
        found |= levels
        if len(found) > most:
            break
    yield 0, set(sorted(found)[: most + 1])


def first_pass(dataset: Dataset, options: Options, run: Callable[[], Counted]) -> Counted:
    """Run a pass, again with a shorter step or all the days, while the rows refute a guess."""
    totals = run()
    for _ in range(GUESSES):
        preparation, sampling = dataset.preparation, dataset.preparation.sampling
        if refutes_step(totals.tally, sampling):
            step = round_step(totals.tally.usual_close_distance())
            sampling = replace(sampling, step=step)
            log.info("The step is %s, not as the first rows had it.", sampling.describe(step))
        elif sampling.stated or not totals.tally.counts["days_off"]:
            break
        layout, sampling = dataset.source.layout, replace(sampling, workdays=None)
        anew = preparation_for(options, layout, sampling, preparation.levels)
        dataset.preparation = replace(anew, sides=preparation.sides)
        totals = run()
    return totals


def refutes_step(tally: Tally, sampling: Sampling) -> bool:
    counts = tally.counts
    return not sampling.stated and counts["close"] > counts["linked"] + counts["between"]


def check_not_empty(tally: Tally) -> None:
    counts = tally.counts
    if not counts["rows"]:
        raise InputError("The input has no rows.")
    unmet(counts, tally.values)
    if not counts["distinct"]:
        causes = {
            "excluded": "fail a condition of --where",
            "other_records": "are of another record type",
            "days_off": "are on a day that the model does not count",
            "unmatched_joined": "are of --join",
        }
        more = "".join(
            f"{counts[name]:,} {text}, " for name, text in causes.items() if counts[name]
        )
        raise InputError(
            f"None of the {counts['rows']:,} rows is left: {more}{counts['outside']:,} lie outside "
            f"--since and --until, and {counts['unplaced']:,} have no time or no subject."
        )


def check_rows(tally: Tally, preparation: Preparation) -> None:
    check_not_empty(tally)
    if (workdays := preparation.sampling.workdays) and (count := tally.counts["days_off"]):
        raise InputError(
            f"The model counts in business days, but {count:,} rows fall on a {workdays.days_off}. "
            "Remove them, or add --step 1d to count every day."
        )
    if tally.counts["distinct"] > tally.counts["subjects"]:
        _check_lengths(preparation)
        if not preparation.epoch and is_irregular(tally, preparation.sampling):
            raise _irregular(tally, preparation.sampling)


def is_irregular(tally: Tally, sampling: Sampling) -> bool:
    counts = tally.counts
    distances = counts["distinct"] - counts["subjects"]
    unconfirmed = not sampling.stated and counts["linked"] < LINKED_SHARE * distances
    return unconfirmed or counts["close"] + counts["between"] > IRREGULAR_SHARE * distances


def _irregular(tally: Tally, sampling: Sampling) -> InputError:
    counts = tally.counts
    return InputError(
        f"The sampling is irregular: of the {counts['distinct'] - counts['subjects']:,} distances "
        f"between rows, {counts['linked']:,} are the step of {sampling.describe(sampling.step)}, "
        f"{counts['close']:,} are shorter and {counts['between']:,} lie between one step and two. "
        "Put the rows on a regular grid with --epoch, or give the true period with --step."
    )


def check_cycles(preparation: Preparation) -> None:
    describe = preparation.sampling.describe
    for period, harmonics in preparation.cycles:
        if harmonics > (most := (period - 1) // (2 * preparation.period)):
            fewer = option_text("--cycle", f"{describe(period)}:{most}")
            remedy = f"Write {fewer}" if most else "Choose a longer one"
            raise InputError(
                f"Samples {describe(preparation.period)} apart cannot show {harmonics} harmonic(s) "
                f"of {option_text('--cycle', describe(period))}: they would be collinear. {remedy}."
            )


def _check_lengths(preparation: Preparation) -> None:
    sampling, epoch, non_wear = preparation.sampling, preparation.epoch, preparation.non_wear
    step = sampling.describe(sampling.step)
    hint = " A number with no unit is seconds; write 60min for an hour." * sampling.axis.is_clock
    if non_wear and non_wear <= (of_y := sampling.of_column(0)).longest:
        raise InputError(
            f"{option_text('--non-wear', sampling.describe(non_wear))} is no longer than the step "
            f"of {sampling.describe(of_y.step)}, so every zero would be non-wear.{hint}"
        )
    if epoch and epoch < sampling.shortest:
        raise InputError(
            f"{option_text('--epoch', sampling.describe(epoch))} is shorter than the step of "
            f"{step}.{hint}"
        )
    check_cycles(preparation)
    for position, summed in enumerate(preparation.summed):
        own = sampling.of_column(position)
        steps, step = preparation.period / own.step, sampling.describe(own.step)
        if preparation.sides and steps < (1 - JITTER if epoch else SPARSEST_JOIN):
            raise InputError(
                f"{preparation.columns[position]!r} has a row every {step}, so most samples of "
                f"{sampling.describe(preparation.period)} would lack it. Give "
                f"{option_text('--epoch', step)}."
            )
        if summed and abs(steps - round(steps)) > 0.01 * steps:
            raise InputError(
                f"{option_text('--epoch', sampling.describe(preparation.period))} is not a whole "
                f"number of steps of {step}, so its sums would differ in length. Choose a "
                "multiple, or aggregate by the mean."
            )
