"""The paper's pass. One reading of the data gives M̂, and M̂ gives the modes.

    map      each task sums the monomials of the windows that lie within its own rows
    stitch   the rows at the tasks' boundaries meet, and the same map sums the windows across them
    reduce   the sums add up, in a tree
    M̂        on the driver: their mean, less the noise, goes to Algorithm 1 or 2

The sums are those of y itself, so one pass serves every noise that Algorithm 2 tries. A bounded
sample of the rows travels with them, for the likelihood and the report.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from sar_spark.engine.flow import Message
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import BLOCK
from sar_spark.model.spec import Spec
from sar_spark.moments.algebraic import fit_algebraic
from sar_spark.moments.known import fit_known_modes
from sar_spark.moments.matrix import corrected_matrix
from sar_spark.moments.table import FOLD_BLOCK, MAX_TABLE_SIZE, MomentTable, table_size
from sar_spark.moments.weighted import fit_weighted
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Totals
from sar_spark.series.edges import Reach, reach_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.sample import Sample
from sar_spark.series.series import Series
from sar_spark.series.windows import find_windows

# A larger table costs more than the start that it gives the likelihood is worth.
LARGEST_STARTING_TABLE = 2000


@dataclass
class MomentSums:
    """The work of the paper's pass: the moment tables, a sample and the number of windows."""

    preparation: Preparation
    spec: Spec
    tables: list[MomentTable]  # none, one, or one for each known mode
    sample: Sample
    windows: int = 0

    def map(self, samples: Samples) -> Iterable[Message]:
        """Adds each monomial of degree up to 2n, over the windows that these samples own."""
        windows = find_windows(samples, self.preparation, self.spec)
        self.windows += self.sample.add(windows)
        for mode, table in enumerate(self.tables):
            owned = samples.owned
            if self.preparation.levels:
                owned = owned & (samples.series.values[-1] == mode)
            table.add(windows._replace(samples=samples._replace(owned=owned)).spans(FOLD_BLOCK))
        return ()

    def with_openings(self, preparation: Preparation) -> Preparation:
        """Returns the preparation of later passes, which know where each series opens."""
        return replace(preparation, openings=self.sample.openings)

    def reduce(self, other: MomentSums) -> None:
        """Adds the sums of another task."""
        self.windows += other.windows
        self.sample.merge(other.sample)
        for table, more in zip(self.tables, other.tables, strict=True):
            table.merge(more)


def stitched_rows(preparation: Preparation, spec: Spec) -> Reach:
    """Returns how many rows the boundary stitch takes from each end of a piece.

    A window needs its lags, which another task may have read. So each task sends on these rows, and
    `Scan.stitch` joins a subject's ends and maps the windows that cross them. Every window counts
    once.
    """
    return reach_of(preparation, spec.history)


def moment_pass(dataset: Dataset, spec: Spec, capacity: int, with_tables: bool = False) -> Totals:
    """Maps, stitches and reduces. The totals' `work` is the `MomentSums` of all the data."""
    empty = new_sums(dataset.preparation, spec, capacity, with_tables)
    return dataset.total("Reading", stitched_rows(dataset.preparation, spec), empty)


def estimate_from_moments(sums: MomentSums) -> Estimate:
    """Finds the modes from M̂: by Algorithm 1 if the noise is known, and else by Algorithm 2."""
    spec, noise = sums.spec, sums.spec.noise
    if spec.is_known:  # with the modes given, there is no polynomial to factor
        return fit_known_modes(sums.tables, spec)
    matrix = corrected_matrix(sums.tables[0])  # M̂
    estimate = fit_algebraic(matrix, noise)
    return fit_weighted(matrix, noise, estimate) if spec.method == "weighted" else estimate


def new_sums(
    preparation: Preparation, spec: Spec, capacity: int, with_tables: bool = False
) -> Callable[[], MomentSums]:
    """Returns a maker of empty sums, with a sample of that capacity and the method's tables."""
    shapes = _table_shapes(spec) if with_tables else []
    return partial(_empty_sums, preparation, spec, shapes, capacity)


def starting_tables(preparation: Preparation, spec: Spec, sample: Series) -> list[MomentTable]:
    """Returns the moment tables of a sample, which are enough to give the likelihood a start."""
    sums = new_sums(preparation, spec, 0, True)()
    if sums.tables:
        sums.map(Samples.whole(sample))
    return sums.tables


def _empty_sums(
    preparation: Preparation, spec: Spec, shapes: list[Spec], capacity: int
) -> MomentSums:
    tables = [MomentTable(shape) for shape in shapes]
    return MomentSums(preparation, spec, tables, Sample(capacity, BLOCK))


def _table_shapes(spec: Spec) -> list[Spec]:
    shapes = [replace(spec, modes=1)] * spec.modes if spec.is_known else [spec]
    size = table_size(shapes[0])
    if spec.method == "likelihood":
        # Spikes and zeros mislead that start, and other regressors make it dear. Among the many
        # maxima of sharp borders, its rounding would make the answer depend on the partitioning.
        is_dear = spec.covariates or spec.waves or spec.memories
        helps = spec.family.is_gaussian and not (is_dear or spec.by_state or spec.has_levels)
        return shapes if helps and size <= LARGEST_STARTING_TABLE else []
    if size > MAX_TABLE_SIZE:
        raise InfeasibleError(Obstacle.TABLE_TOO_LARGE, size, MAX_TABLE_SIZE, spec=spec)
    return shapes
