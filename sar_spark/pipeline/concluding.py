"""The last steps of `identify` and of a night: the usual effects, and then the verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.diagnostics.refits import Refitter
from sar_spark.engine.progress import progress
from sar_spark.model.findings import Finding
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.checking import validation_sample
from sar_spark.pipeline.usual_effects import with_effects
from sar_spark.report.diagnoses import Wording
from sar_spark.report.verdict import Reported, judge
from sar_spark.results.model import CheckResult
from sar_spark.series.keys import person_keys
from sar_spark.series.sample import SampledWindows


@dataclass(frozen=True)
class Conclusion:
    """Judges the model that was fitted to these totals."""

    totals: Totals
    sample: SampledWindows
    options: Options  # that give the model with no search
    earlier: Sequence[CheckResult] | None = None  # last night's checks, which spare the refits

    def of(
        self,
        model: Model,
        own: Mapping[str, Parameters] | None = None,
        findings: Sequence[Finding] = (),
    ) -> Model:
        """Return the model with its effects and its verdict.

        A pooled one has its subjects' `own` models tested, and the `findings` of its population.
        """
        estimate, sums = model.parameters, self.totals.work
        assert isinstance(estimate, Estimate)
        keys = person_keys(pa.array(list(own or ()), pa.string())).tolist()
        by_key = dict(zip(keys, (own or {}).values(), strict=True))
        model, answers = with_effects(model, by_key)
        sample = validation_sample(self.totals, self.sample)
        found = findings_of(estimate, sums.windows)
        assessment = Assessment(Refitter(sample), estimate, found, by_key or None)
        lengths = sums.preparation.sampling.describe, sample.length
        wording, reported = (
            Wording(self.options, model.spec, *lengths),
            Reported(model, answers, findings),
        )
        with progress("Checking the model"):
            verdict, pictures = judge(assessment, wording, reported, self.earlier)
        return replace(
            model, verdict=verdict, _attached=replace(model._attached, pictures=pictures)
        )
