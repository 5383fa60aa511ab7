"""The moment pass: one reading of the data gives the moment tables and a bounded sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from sar_spark.algebra.table import FOLD_BLOCK, MAX_TABLE_SIZE, MomentTable, table_size
from sar_spark.engine.flow import Message
from sar_spark.errors import InputError
from sar_spark.model.design import Structure
from sar_spark.options.definition import Options
from sar_spark.results import advice
from sar_spark.results.advice import advised, feasible
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.sample import Sample
from sar_spark.series.tally import Tally
from sar_spark.series.windows import find_windows
from sar_spark.switching.blocks import BLOCK

MAX_COEFFICIENTS = 400
# A larger table costs more than the start that it gives the likelihood is worth.
LARGEST_STARTING_TABLE = 2000


@dataclass
class MomentSums:
    preparation: Preparation
    structure: Structure
    tables: list[MomentTable]  # none, one, or one for each known mode
    sample: Sample
    windows: int = 0

    def map(self, samples: Samples) -> Iterable[Message]:
        windows = find_windows(samples, self.preparation, self.structure)
        self.windows += self.sample.add(windows)
        for mode, table in enumerate(self.tables):
            owned = samples.owned
            if self.preparation.levels:
                owned = owned & (samples.series.values[-1] == mode)
            table.add(windows._replace(samples=samples._replace(owned=owned)).spans(FOLD_BLOCK))
        return ()

    def reduce(self, other: MomentSums) -> None:
        self.windows += other.windows
        self.sample.merge(other.sample)
        for table, more in zip(self.tables, other.tables, strict=True):
            table.merge(more)


def new_sums(
    preparation: Preparation, structure: Structure, capacity: int, method: str | None = None
) -> Callable[[], MomentSums]:
    """Makes empty surveys, with the tables that the method needs and a sample of that size."""
    shapes = table_shapes(structure, bool(preparation.levels), method) if method else []
    return partial(_empty_sums, preparation, structure, shapes, capacity)


def _empty_sums(
    preparation: Preparation, structure: Structure, shapes: list[Structure], capacity: int
) -> MomentSums:
    tables = [MomentTable(shape) for shape in shapes]
    return MomentSums(preparation, structure, tables, Sample(capacity, BLOCK))


def table_shapes(structure: Structure, modes_are_known: bool, method: str) -> list[Structure]:
    shapes = [replace(structure, modes=1)] * structure.modes if modes_are_known else [structure]
    size = table_size(shapes[0])
    if method == "likelihood":
        return shapes if size <= LARGEST_STARTING_TABLE else []
    if size > MAX_TABLE_SIZE:
        cause = f"This structure needs a table of {size:,} moments, and the limit is "
        text = advised(f"{cause}{MAX_TABLE_SIZE:,}.", *advice.SMALLER, advice.LIKELIHOOD)
        raise InputError(_feasible(text, structure, modes_are_known))
    return shapes


def structure_for(options: Options, preparation: Preparation) -> Structure:
    known, inputs = len(preparation.levels), preparation.inputs
    if known and options.modes not in (None, known) and not options.select:
        raise InputError(
            f"--mode-by {options.mode_by} gives {known} modes, not {options.modes}. Drop --modes."
        )
    nc = options.nc if inputs else 0
    structure = Structure(known or options.modes or 2, options.na, nc, inputs, options.intercept)
    moments = len(options.noise_moments or ())
    if 0 < moments < (needed := 2 if known else 2 * structure.modes) and not options.select:
        raise InputError(
            f"--noise-moments needs the first {needed} moments (twice the number of modes), and "
            f"{moments} were given. Give more, or use --noise-variance."
        )
    if not structure.width:
        raise InputError(
            "With --na 0 and no input there is nothing to fit. Raise --na, or add --intercept to "
            "fit a level for each mode."
        )
    if structure.modes * structure.width > MAX_COEFFICIENTS:
        cause = (
            f"This structure has {structure.modes * structure.width} coefficients, and the limit "
            f"is {MAX_COEFFICIENTS}."
        )
        text = advised(cause, *advice.SMALLER, advice.FEWER_INPUTS)
        raise InputError(_feasible(text, structure, bool(known)))
    return structure


def _feasible(text: str, structure: Structure, modes_are_known: bool) -> str:
    return feasible(text, structure, {"mode_by": True} if modes_are_known else {})


def check_windows(sums: MomentSums, tally: Tally, needed: int) -> None:
    if sums.windows >= needed:
        return
    counts, preparation = tally.counts, sums.preparation
    causes = [
        f"{counts[name]:,} {text}"
        for name, text in [
            ("missing", "rows have a missing value"),
            ("non_wear", "rows are non-wear"),
            ("partial_epochs", "epochs are only partly filled"),
        ]
        if counts[name]
    ]
    cause = (
        f"The data is too short: its {counts['distinct']:,} rows in {counts['subjects']:,} series "
        f"give {sums.windows} windows, fewer than the {needed} needed"
        f"{''.join('; ' + cause for cause in causes)}. A window is {sums.structure.lags + 1} "
        f"samples in a row, {preparation.sampling.describe(preparation.period)} apart. Check "
        "--time, --subject and --step."
    )
    # A model that is being applied needs only one window, and its structure is fixed.
    remedies = advice.SMALLER if needed > 1 else ()
    text = advised(cause, *remedies)
    raise InputError(_feasible(text, sums.structure, bool(preparation.levels)))


def check_signals(tally: Tally, preparation: Preparation) -> None:
    for position, name in enumerate(preparation.columns[: 1 + preparation.inputs]):
        low, high = tally.ranges[str(position)]
        if low == high:
            advice = "Leave it out (--nc 0 uses no input)" if position else "Check --y"
            raise InputError(
                f"Column {name!r} is constant (always {low:g}), so nothing can be learnt from "
                f"it. {advice}."
            )
