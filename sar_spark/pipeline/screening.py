"""Screens the data before a fit, for collinear terms and for a stuck sensor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.likelihood.fitting.full_data import OverAll
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Regressor, values_of
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import untransform
from sar_spark.options.definition import Options
from sar_spark.passes.scan import Totals
from sar_spark.series.clock import format_time
from sar_spark.series.labels import describe_label
from sar_spark.series.preparation import Preparation, StuckRule
from sar_spark.series.stats import ReadStats
from sar_spark.series.stuck import has_long_runs, may_be_stuck, rests_at_zero, stuck_rule

_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix
_INVOLVED = 1e-3  # an entry of its eigenvector


@dataclass
class _Products:
    """The sum of v vᵀ over the windows, for v = (1, the variables less an origin)."""

    sums: Floats

    def merge(self, other: _Products) -> None:
        self.sums = self.sums + other.sums


def check_terms(spec: Spec, sample: Spans, over_all: OverAll | None) -> None:
    """Raise InputError, with their names, if some terms are collinear.

    A model of lags alone is not refused here: the verdict judges it.
    """
    if spec.is_basic:
        return
    design = spec.design
    for variables, constant, kind in (
        (design.regressors[design.varying], spec.intercept, "terms"),
        (design.drivers, True, "drivers of the switching"),
    ):
        origin = values_of(variables, sample.values, sample.first[:1]) * constant
        products = partial(_products, variables, origin)
        involved = _involved(products(sample).sums, constant)
        if len(involved) and over_all:  # the sample may have missed a rare value
            involved = _involved(over_all(products).sums, constant)
        shown = ["the constant", *(spec.variable(v, spec.outputs[0]) for v in variables)]
        if len(involved) == 1:
            raise InputError(f"{shown[involved[0]]} is 0 in every window. Leave it out.")
        if len(involved):
            raise InputError(
                f"These {kind} are collinear, so their effects cannot be told apart: "
                f"{', '.join(shown[place] for place in involved)}. Leave one of them out."
            )


def _products(variables: Sequence[Regressor], origin: Floats, spans: Spans) -> _Products:
    values = values_of(variables, spans.values, spans.owned_rows()) - origin
    values = np.vstack([np.ones(values.shape[1]), values])
    with np.errstate(over="ignore", invalid="ignore"):
        return _Products(values @ values.T)


def _involved(sums: Floats, constant: bool) -> Integers:
    """Return the places of the variables that some combination cancels. The constant's is 0."""
    if len(sums) == 1 or not np.isfinite(sums).all():  # the estimators refuse what overflows
        return np.empty(0, np.int64)
    moments = sums[1:, 1:] - constant * np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]
    if len(flat := np.flatnonzero(moments.diagonal() <= 0)):
        return np.append(np.zeros(int(constant), np.int64), 1 + flat)
    size = np.sqrt(moments.diagonal())
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    return 1 + np.flatnonzero((np.abs(vectors[:, values < _SINGULAR]) > _INVOLVED).any(axis=1))


def rule_to_apply(totals: Totals, options: Options) -> StuckRule | None:
    """Return the rule for a stuck sensor if the data must be read again with it, or else None.

    They must if the pass behind these totals applied none, and some run of one value may meet it.
    """
    preparation, sample = totals.work.preparation, totals.work.sample
    if options.keep_stuck or preparation.stuck or not sample.parts:
        return None
    series, transform = sample.series(), preparation.transform
    if not has_long_runs(series, preparation, totals.stats):
        return None
    y = untransform(series.values[0], transform)
    rule = stuck_rule(series, preparation, totals.work.spec.family.has_zeros or rests_at_zero(y))
    stats = None if sample.is_everything else totals.stats
    return rule if rule and may_be_stuck(rule, series, preparation, stats) else None


def stuck_findings(stats: ReadStats, preparation: Preparation) -> Iterator[Finding]:
    """Yield the finding of a stuck sensor, if any samples were left out for that.

    Only the log says whose and when, since a model holds nothing of any individual.
    """
    if not (preparation.stuck and stats.counts["stuck"]):
        return
    for subject, start in stats.first_stuck:
        whose = f" of {describe_label(subject)}" * bool(subject)
        time = format_time(start, axis := preparation.sampling.axis) + " UTC" * stats.is_in_utc(
            axis
        )
        log.warning("Column %r%s is stuck from time %s on.", preparation.columns[0], whose, time)
    figures = stats.counts["stuck"], stats.counts["stuck_runs"], preparation.stuck.samples
    yield warning(Problem.STUCK, *figures)
