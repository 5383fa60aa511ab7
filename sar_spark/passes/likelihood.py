"""A function of spans, such as the likelihood's gradient, summed over all the data."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sar_spark.engine.flow import Message
from sar_spark.engine.progress import log
from sar_spark.model.spans import BLOCK, Spans, context_for
from sar_spark.model.spec import Spec
from sar_spark.passes.dataset import Dataset
from sar_spark.series.edges import reach_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.stats import Recount
from sar_spark.series.windows import find_windows


@dataclass
class SpanSum:
    """Work that sums a function of spans. The function's results must have a method `merge`."""

    preparation: Preparation
    spec: Spec
    function: Callable[[Spans], Any]
    context: tuple[int, int]  # rows before and after each block
    total: Any = None

    def map(self, samples: Samples) -> Iterable[Message]:
        windows = find_windows(samples, self.preparation, self.spec).bridged()
        spans = windows.spans(BLOCK, *self.context)
        if spans.windows:
            self.reduce(replace(self, total=self.function(spans)))
        return ()

    def reduce(self, other: SpanSum) -> None:
        if self.total is None:
            self.total = other.total
        elif other.total is not None:
            self.total.merge(other.total)


def likelihood_pass(dataset: Dataset, spec: Spec, function: Callable[[Spans], Any]) -> Any:
    """Makes a `span_pass` with the context in which a filter forgets its start."""
    log.info("A likelihood pass over all the data.")
    before = context_for(dataset.preparation.bridge)
    return span_pass(dataset, spec, function, "Likelihood pass", before, 0)


def span_pass(
    dataset: Dataset,
    spec: Spec,
    function: Callable[[Spans], Any],
    label: str,
    before: int,
    after: int,
) -> Any:
    """Returns the sum of the function over all the windows, or None if there are none."""
    preparation = dataset.preparation
    reach = reach_of(preparation, spec.history + before, after, BLOCK)
    work = partial(SpanSum, preparation, spec, function, (before, after))
    return dataset.total(label, reach, work, Recount).work.total
