"""The moment table: the sufficient statistics of the moment estimators, which add over any split.

Windows are dealt to *folds* by a hash of their subject and time block. The spread between the folds
gives the standard errors.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.parameters import RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.moments import kernel, monomials

FOLDS = 256
FOLD_BLOCK = 64  # samples in a time block
MAX_TABLE_SIZE = 15_000  # moments; 31 MB over all folds
PREVIEW = 64  # windows of a batch that show where its values lie


def table_size(spec: Spec) -> int:
    """Return the number of monomials of degree at most 2n in y[k] and the regressors."""
    return comb(2 * spec.modes + monomials.variable_count(spec) - 1, 2 * spec.modes)


class MomentTable:
    """Sums over windows of the monomials of degree at most 2n in z - centre, in each fold.

    z is (y[k], its lags, the lags of each input). `sums` is (FOLDS, table_size), in the order of
    `monomials.exponents`, so its last column counts windows. With an intercept, `centre` stays
    near the data's mean, which keeps the digits of high powers; without one it is zero.
    """

    def __init__(self, spec: Spec) -> None:
        size = table_size(spec)
        if size > MAX_TABLE_SIZE:
            raise InfeasibleError(Obstacle.TABLE_TOO_LARGE, size, MAX_TABLE_SIZE, spec=spec)
        self.spec = spec
        self.centre: Floats = np.zeros(monomials.variable_count(spec) - 1)
        self.sums: Floats = np.zeros((FOLDS, size))

    @property
    def windows(self) -> int:
        return int(self.sums[:, -1].sum())

    def add(self, spans: Spans) -> None:
        """Add the windows of span i to fold key[i] % FOLDS."""
        owners = np.flatnonzero(spans.stop > spans.first)
        if not len(owners):
            return
        plan = kernel.plan_for(self.spec)
        values = np.require(spans.values, np.float64, ["C", "W"])  # one compiled signature
        inside = spans.first[owners].min() >= self.spec.lags
        if not inside or spans.stop.max() > values.shape[1] or len(values) <= len(self.spec.inputs):
            raise ValueError("The spans reach outside their rows.")  # the kernel does not check
        if self.spec.intercept:
            channel, lag = plan.sources[:, :1], plan.sources[:, 1:2]
            preview = values[channel, spans.first[owners[:: 1 + len(owners) // PREVIEW]] - lag]
            with np.errstate(all="ignore"):  # the estimators refuse a table that has overflowed
                self._follow(spans.windows, preview.mean(axis=1), preview.var(axis=1))
        fold = (spans.key % FOLDS).astype(np.int16)  # NumPy sorts short integers in linear time
        order = owners[np.argsort(fold[owners], kind="stable")]
        ranges = np.stack([fold[order], spans.first[order], spans.stop[order]], 1, dtype=np.int64)
        kernel.accumulate(self.sums, values, ranges, self.centre, plan)

    def merge(self, other: MomentTable) -> None:
        """Add another table of the same structure."""
        if other.spec != self.spec:
            raise ValueError(f"Cannot merge tables of {self.spec} and {other.spec}.")
        if not self.windows:
            self.centre = other.centre.copy()
        with np.errstate(all="ignore"):
            if self.spec.intercept and other.windows:
                offset, variance = other._offset_and_variance()
                self._follow(other.windows, other.centre + offset, variance)
            self.sums += other._sums_about(self.centre)

    def _follow(self, windows: int, mean: Floats, variance: Floats) -> None:
        """Move each centre that these windows would leave a standard deviation off the mean."""
        own_offset, own_variance = self._offset_and_variance()
        share = windows / (windows + self.windows)
        apart = mean - self.centre - own_offset
        offset = own_offset + share * apart
        joint = share * variance + (1 - share) * (own_variance + share * apart**2)
        centre = self.centre + np.where(offset**2 >= joint, offset, 0)
        self.sums, self.centre = self._sums_about(centre), centre

    def _offset_and_variance(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of z - centre."""
        entries = self._second_entries()
        wanted = np.stack([entries[-1, :-1], entries.diagonal()[:-1]])
        offset, square = self.sums[:, wanted].sum(axis=0) / max(self.windows, 1)
        return offset, square - offset**2

    def _second_entries(self) -> Integers:
        """Return the columns of `sums` that make up w wᵀ, for w = (z - centre, 1)."""
        variables, degree = len(self.centre) + 1, self.spec.modes
        linear = monomials.linear_terms(variables, degree)
        return monomials.products(variables, degree, degree)[linear[:, None], linear]

    def _sums_about(self, centre: Floats) -> Floats:
        """Return what `sums` would be with another centre."""
        if np.array_equal(centre, self.centre):
            return self.sums
        filled = np.flatnonzero(self.sums[:, -1])
        by_moment = np.ascontiguousarray(self.sums[filled].T)
        moved = np.zeros_like(self.sums)
        moved[filled] = monomials.shift(by_moment, 2 * self.spec.modes, self.centre - centre).T
        return moved

    def second_moments(self) -> Floats:
        """Return the mean of w wᵀ over the windows, for w = (z - centre, 1)."""
        return self.sums.sum(axis=0)[self._second_entries()] / max(self.windows, 1)

    def spread(self) -> RegressorSpread:
        """Return the mean and the covariance of the regressors."""
        second = self.second_moments()
        offset = second[-1, 1:-1]
        covariance = second[1:-1, 1:-1] - np.outer(offset, offset)
        return RegressorSpread(self.centre[1:] + offset, covariance)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the stored form: the centre, the numbers of the folds in use, and their sums."""
        filled = np.flatnonzero(self.sums[:, -1])
        return {"centre": self.centre.copy(), "folds": filled, "sums": self.sums[filled]}

    @classmethod
    def from_arrays(cls, spec: Spec, arrays: Mapping[str, NDArray[Any]]) -> MomentTable:
        """Read the form of `to_arrays`. Raises ValueError if it does not suit the spec."""
        table = cls(spec)
        try:
            folds = arrays["folds"]
            table.centre[:] = arrays["centre"].reshape(table.centre.shape)
            table.sums[folds] = arrays["sums"].reshape(len(folds), table.sums.shape[1])
            counts = table.sums[:, -1]
            if not np.array_equal(np.flatnonzero(np.isfinite(counts) & (counts > 0)), folds):
                raise ValueError("The folds do not match their counts.")
        except (KeyError, IndexError, ValueError) as error:
            raise ValueError(
                "The stored moment table is damaged or belongs to another structure"
            ) from error
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return MomentTable.from_arrays, (self.spec, self.to_arrays())
