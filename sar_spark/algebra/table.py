"""The moment table: all that the algebraic estimators need to know of the data."""

from __future__ import annotations

from collections.abc import Mapping
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sar_spark.algebra import kernel, monomials
from sar_spark.errors import InputError
from sar_spark.records import Floats, RegressorSpread, Spans, Structure

FOLDS = 256
FOLD_BLOCK = 64  # samples in a time block
MAX_TABLE_SIZE = 15_000  # moments; 31 MB over all folds


def table_size(structure: Structure) -> int:
    """The number of monomials of degree at most 2n in y[k] and the regressors."""
    return comb(2 * structure.modes + monomials.variable_count(structure) - 1, 2 * structure.modes)


class MomentTable:
    """Sums over windows of the monomials of degree at most 2n in z - centre, in each fold.

    z is (y[k], its lags, the lags of each input). `sums` is (FOLDS, table_size), in the order of
    `monomials.exponents`, so its last column counts windows. With an intercept, `centre` comes from
    the first data seen, which keeps the digits of high powers; without one it is zero.
    """

    def __init__(self, structure: Structure) -> None:
        size = table_size(structure)
        if size > MAX_TABLE_SIZE:
            raise InputError(
                f"This structure needs {size:,} moments and the limit is {MAX_TABLE_SIZE:,}. "
                "Lower --modes, --na or --nc, or use --method likelihood."
            )
        self.structure = structure
        self.centre: Floats = np.zeros(monomials.variable_count(structure) - 1)
        self.sums: Floats = np.zeros((FOLDS, size))

    @property
    def windows(self) -> int:
        return int(self.sums[:, -1].sum())

    def add(self, spans: Spans) -> None:
        """Add the windows of span i to fold key[i] % FOLDS."""
        owners = np.flatnonzero(spans.stop > spans.first)
        if not len(owners):
            return
        plan = kernel.plan_for(self.structure)
        values = np.require(spans.values, np.float64, ["C", "W"])  # one compiled signature
        inside = spans.first[owners].min() >= self.structure.lags
        if not inside or spans.stop.max() > values.shape[1] or len(values) <= self.structure.inputs:
            raise ValueError("The spans reach outside their rows.")  # the kernel does not check
        if self.structure.intercept and not self.windows:
            channel, lag = plan.sources[:, :1], plan.sources[:, 1:2]
            self.centre = values[channel, spans.first[owners] - lag].mean(axis=1)
        fold = (spans.key % FOLDS).astype(np.int16)  # NumPy sorts short integers in linear time
        order = owners[np.argsort(fold[owners], kind="stable")]
        ranges = np.stack([fold[order], spans.first[order], spans.stop[order]], 1, dtype=np.int64)
        kernel.accumulate(self.sums, values, ranges, self.centre, plan)

    def merge(self, other: MomentTable) -> None:
        """Add another table of the same structure, about the centre of the fuller of the two."""
        if other.structure != self.structure:
            raise ValueError(f"Cannot merge tables of {self.structure} and {other.structure}.")
        centre = other.centre if other.windows > self.windows else self.centre
        self.sums = self.sums_about(centre) + other.sums_about(centre)
        self.centre = centre.copy()

    def sums_about(self, centre: Floats) -> Floats:
        """What `sums` would be with another centre."""
        if np.array_equal(centre, self.centre):
            return self.sums
        filled = np.flatnonzero(self.sums[:, -1])
        by_moment = np.ascontiguousarray(self.sums[filled].T)
        moved = np.zeros_like(self.sums)
        moved[filled] = monomials.shift(by_moment, 2 * self.structure.modes, self.centre - centre).T
        return moved

    def second_moments(self) -> Floats:
        """The mean of w wᵀ over the windows, for w = (z - centre, 1)."""
        variables, degree = len(self.centre) + 1, self.structure.modes
        linear = monomials.linear_terms(variables, degree)
        entries = monomials.products(variables, degree, degree)[linear[:, None], linear]
        return self.sums.sum(axis=0)[entries] / max(self.windows, 1)

    def spread(self) -> RegressorSpread:
        second = self.second_moments()
        offset = second[-1, 1:-1]
        covariance = second[1:-1, 1:-1] - np.outer(offset, offset)
        return RegressorSpread(self.centre[1:] + offset, covariance)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The lasting form: the centre, the numbers of the folds in use, and their sums."""
        filled = np.flatnonzero(self.sums[:, -1])
        return {"centre": self.centre.copy(), "folds": filled, "sums": self.sums[filled]}

    @classmethod
    def from_arrays(cls, structure: Structure, arrays: Mapping[str, NDArray[Any]]) -> MomentTable:
        table = cls(structure)
        try:
            folds = arrays["folds"]
            table.centre[:] = arrays["centre"].reshape(table.centre.shape)
            table.sums[folds] = arrays["sums"].reshape(len(folds), table.sums.shape[1])
        except (KeyError, IndexError, ValueError) as error:
            raise InputError(
                "The stored moment table is damaged or belongs to another structure. "
                "Use a new --state folder."
            ) from error
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return MomentTable.from_arrays, (self.structure, self.to_arrays())
