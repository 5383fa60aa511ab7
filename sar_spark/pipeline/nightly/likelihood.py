"""Updates the likelihood's estimate in a scheduled run, from stored sums and the new rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sar_spark.engine.progress import log
from sar_spark.incremental.learning import Learned
from sar_spark.likelihood.fitting.full_data import (
    OverAll,
    full_data_sums,
    is_within_reach,
    updated_estimate,
    with_new_rows,
)
from sar_spark.model.diagnostics import StoredSample
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import SAMPLE_WINDOWS, Spans
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.likelihood import likelihood_pass
from sar_spark.passes.moments import MomentSums
from sar_spark.pipeline.estimation import estimate_from
from sar_spark.series.sample import SampledWindows
from sar_spark.store.state_schema import Block

# A model from fewer windows may sit on a poor maximum, so fresh starts race against it.
TRUSTED_WINDOWS = 2**15
# A window that needs rows of two runs is in neither's sums. Rows are kept and read together, night
# after night, until they lose at most this share of their windows that way.
LOST_SHARE = 0.005
JOINED_SHARE = 0.98


@dataclass(frozen=True)
class LikelihoodUpdate:
    """One night's estimate from all the nights so far.

    It goes on from the stored sums while they hold, and otherwise reads every file again.
    """

    sums: MomentSums
    sample: SampledWindows

    earlier: Model | None
    everything: Callable[[], Dataset] | None  # None once files are gone
    recent: Callable[[Learned], Dataset]  # tonight's rows, and those that wait to be summed
    keep: Callable[[Dataset], Block]
    holds_modes: bool = False  # the subjects' sums are of the last model's, and cannot be remade

    def estimate(self, last: Learned | None) -> tuple[Estimate, Learned | None]:
        """Return the estimate, and the sums to store. The moment methods have none."""
        if self.sums.spec.method != "likelihood":
            return self._fitted(self.sample.spans, None), None
        if self.sample.is_everything:
            return self._anew(None)
        cause = "its maximum has moved far" if last else "the state has no sums of it yet"
        if last:
            # This fit only checks, for which as many windows do as in a run with no state.
            spans = self.sample.spans
            spans = spans.select(slice(1 + np.searchsorted(np.cumsum(spans.sizes), SAMPLE_WINDOWS)))
            estimate = self._fitted(spans, None)
            if is_within_reach(last.summed, estimate, spans):
                found = self._resumed(last, estimate)
                fit, is_joined = found[0].diagnostics.likelihood, self.sums.preparation.sides
                used = fit.stored_sample.windows if fit and fit.stored_sample else 0
                # Rows whose partners are in older files are in no sum, however long they wait.
                if not (is_joined and self.everything) or used >= JOINED_SHARE * self.sums.windows:
                    return found
                cause = "new rows have their partners in older files"
        if self.everything is None:
            log.warning(
                "Files are gone, so the likelihood goes on from the stored sample: %s.", cause
            )
            return self._anew(None)
        if self.earlier:
            log.info("The likelihood reads every file, because %s.", cause)
        return self._anew(self._over(self.everything()))

    def _fitted(self, spans: Spans, over_all: OverAll | None) -> Estimate:
        """Fit from last night's model, against which fresh starts race unless it is trusted."""
        earlier = self.earlier
        trusted = self.holds_modes or (
            earlier is not None
            and earlier.verdict.status != "unreliable"
            and earlier.data.windows >= TRUSTED_WINDOWS
        )
        start = earlier.parameters if earlier else None
        return estimate_from(self.sums, spans, over_all, start, trusted)

    def _anew(self, over_all: OverAll | None) -> tuple[Estimate, Learned]:
        """Fit and sum afresh: over all the data or, with no `over_all`, over the sample."""
        spans = self.sample.spans
        estimate = self._fitted(spans, over_all)
        summed = full_data_sums(estimate, spans, over_all)
        used = self.sums.windows if over_all or self.sample.is_everything else spans.windows
        return self._noted(estimate, used), Learned(summed, self.sums.windows)

    def _resumed(self, last: Learned, estimate: Estimate) -> tuple[Estimate, Learned]:
        """Add the recent rows to the stored sums, and return the estimate that they give."""
        spans, windows, recent = self.sample.spans, self.sums.windows, self.recent(last)
        estimate, summed = updated_estimate(
            with_new_rows(last.summed, spans, self._over(recent)), estimate, spans
        )
        used = summed.total.counted.windows
        added = used - last.summed.total.counted.windows
        is_whole = abs(windows - last.windows - added) <= LOST_SHARE * added
        learned = Learned(summed, windows) if is_whole else Learned(*last[:2], self.keep(recent))
        return self._noted(estimate, used), learned

    def _over(self, dataset: Dataset) -> OverAll:
        return partial(likelihood_pass, dataset, self.sums.spec)

    def _noted(self, estimate: Estimate, windows: int) -> Estimate:
        """Record in the estimate's diagnostics how many windows it used."""
        fit = estimate.diagnostics.likelihood
        assert fit is not None
        used = StoredSample(self.earlier is not None, windows)
        estimate.add_diagnostics(likelihood=replace(fit, stored_sample=used))
        return estimate
