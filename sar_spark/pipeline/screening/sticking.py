"""Whether a run must look for a stuck sensor, and what it tells the user of one."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.engine.progress import log
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.options.definition import Options
from sar_spark.passes.scan import Totals
from sar_spark.series.clock import format_time
from sar_spark.series.labels import describe_label
from sar_spark.series.preparation import Preparation, StuckRule
from sar_spark.series.prepare import untransform
from sar_spark.series.stats import ReadStats
from sar_spark.series.stuck import has_long_runs, may_be_stuck, rests_at_zero, stuck_rule


def rule_to_apply(totals: Totals, options: Options) -> StuckRule | None:
    """A rule that the pass behind these totals did not apply, and that some run may meet."""
    preparation, sample = totals.work.preparation, totals.work.sample
    if options.keep_stuck or preparation.stuck or not sample.parts:
        return None
    series, transform = sample.series(), preparation.transform
    if not has_long_runs(series, preparation, totals.stats):
        return None
    y = untransform(series.values[0], transform) if transform else series.values[0]
    rule = stuck_rule(series, preparation, totals.work.spec.family.has_zeros or rests_at_zero(y))
    stats = None if sample.is_everything else totals.stats
    return rule if rule and may_be_stuck(rule, series, preparation, stats) else None


def stuck_findings(stats: ReadStats, preparation: Preparation) -> Iterator[Finding]:
    """Only the log says where, since a model holds nothing of any individual."""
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
