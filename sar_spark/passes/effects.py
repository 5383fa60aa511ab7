"""The passes of `effect`: the local projection over all the rows, and each person's effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from sar_spark.effects.answer import Inquiry
from sar_spark.effects.controls import Extent
from sar_spark.effects.of_model import ModelEffects
from sar_spark.effects.projection import Projection, ProjectionSums
from sar_spark.effects.question import Question
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.outputs.labels import shown, subject_columns
from sar_spark.passes.application import Application
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.likelihood import span_pass
from sar_spark.passes.people.gathering import FullPass, PersonData, PersonResult
from sar_spark.results.effects import Effect, Posed, effect_of
from sar_spark.series.daily import with_daily_waves

_PERSONAL_EFFORT = 1 / 2


def projection_pass(dataset: Dataset, spec: Spec, projection: Projection) -> ProjectionSums:
    """Return the local projection's sums over all the rows."""
    preparation, spec = with_daily_waves(dataset.preparation, spec)
    context = projection.lags, projection.horizon
    waved = replace(dataset, preparation=preparation)
    return span_pass(waved, spec, projection.sums, "Local projection", *context)


def personal_pass(
    dataset: Dataset, application: Application, posed: Posed, question: Question, horizon: int
) -> list[dict[str, Any]]:
    """Return the record of each subject that has windows, from its own rows and its own model."""
    preparation, spec = with_daily_waves(dataset.preparation, application.pooled.spec)
    work = _PersonalEffects(application, posed, question, horizon)
    people = FullPass(replace(dataset, preparation=preparation), spec)
    parts = people.run("Each subject's effect", work, {})
    return sorted((record for part in parts for record in part), key=lambda r: r["subject"])


@dataclass(frozen=True)
class _PersonalEffects:
    application: Application
    posed: Posed
    question: Question
    horizon: int
    skips_idle = False

    def map(self, person: PersonData) -> PersonResult:
        return PersonResult(person.spans)

    def pack(self, labels: pa.StringArray, results: list[Spans]) -> list[dict[str, Any]]:
        """Answer here, since only the label tells whose model it is."""
        application, records = self.application, []
        own: Mapping[str, Parameters] = application.own or {}
        names = pa.table(
            subject_columns(labels, application.layout, Effect.__annotations__)
        ).to_pylist()
        for label, name, spans in zip(shown(labels).to_pylist(), names, results, strict=True):
            if not spans.windows:
                continue
            parameters, transform = (
                own.get(label, application.pooled),
                application.preparation.transform,
            )
            model = ModelEffects(parameters, spans, transform, effort=_PERSONAL_EFFORT)
            answer = Inquiry(model, Extent(spans.windows, 1), True).answer(
                self.question, self.horizon
            )
            records.append({**name, **effect_of(self.posed, answer), "own_model": label in own})
        return records
