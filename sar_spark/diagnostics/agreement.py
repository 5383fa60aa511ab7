"""A refit's usual effects, on the validation sample: against the direct ones, and another's."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics.refits import Refit
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.effects.answer import Inquiry
from sar_spark.effects.controls import DAILY_HARMONICS, Extent
from sar_spark.effects.of_model import ModelEffects
from sar_spark.effects.question import usual_question
from sar_spark.model.spec import Spec

_AFTER = 36  # lags after the dose
_EFFORT = 0.5


def dosed_columns(spec: Spec) -> list[int]:
    """Return the columns whose effects a model reports."""
    names = (name for name in (*spec.inputs, *spec.others) if spec.source_of(name) == name)
    return [spec.names.index(name, 1) for name in names]


def effects_of(refit: Refit, sample: ValidationSample) -> ModelEffects:
    """Return its effects. The spans also have the time of day, by which inputs are often timed."""
    spans = sample.spans_for(refit.spec)
    spans = spans.select(np.argsort(spans.first))  # the local projection takes rising rows
    for day in sample.calendar.usual_periods[:1]:
        if harmonics := min(DAILY_HARMONICS, (day - 1) // (2 * sample.period)):
            waves = sample.calendar.waves([(sample.calendar.name(day), harmonics)])
            spans = spans._replace(values=np.vstack([spans.values, waves]))
    return ModelEffects(refit.residuals.parameters, spans, refit.spec.transform, effort=_EFFORT)


def missed_effects(refit: Refit, sample: ValidationSample) -> float:
    """Return by how much its effects miss the direct ones that refute them, in all."""
    if not (columns := dosed_columns(refit.spec)):
        return 0.0
    model = effects_of(refit, sample)
    inquiry = Inquiry(model, Extent(model.spans.windows, sample.people), True)
    questions = [usual_question(sample.spans, column) for column in columns]
    return sum(inquiry.miss(asked, asked.duration + _AFTER) for asked in questions)
