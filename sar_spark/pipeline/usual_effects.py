"""The effects that `identify` stores with a model: a usual dose of each input, on the sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sar_spark.diagnostics.agreement import dosed_columns
from sar_spark.diagnostics.trust import Answered
from sar_spark.effects.answer import Inquiry
from sar_spark.effects.controls import Extent
from sar_spark.effects.of_model import ModelEffects
from sar_spark.engine.progress import log, progress
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans
from sar_spark.outputs.model import Model
from sar_spark.pipeline.questions import Asked, settle
from sar_spark.results.effects import effect_of
from sar_spark.series.daily import sampled_spans
from sar_spark.store.model_schema import read_diagnostics


def with_effects(model: Model, own: Mapping[int, Parameters]) -> tuple[Model, list[Answered]]:
    """Return a fitted model with the usual effect of each input and driver, and those answers."""
    spec = model.spec
    names = [spec.names[column] for column in dosed_columns(spec)]
    if not (names and model._attached.sample):
        return model, []
    (sample, preparation), effects, answers = model._attached.sample, [], []
    spans = sampled_spans(sample.series, preparation, spec)
    extent = Extent(spans.windows, model.data.subjects)
    of_model = replace(model_effects(model, spans, preparation.transform), own=own)
    inquiry = Inquiry(
        of_model, extent, sample.is_everything, was_chosen=model.refinement is not None
    )
    try:
        with progress("Finding the effects"):
            for name in names:
                posed, question, _ = settle(Asked(), name, spec, spans, preparation)
                answers.append(Answered(question, inquiry.answer(question)))
                effects.append(effect_of(posed, answers[-1].answer))
    except np.linalg.LinAlgError:  # the fit is not lost for that
        log.warning("The effects are not stored: the model's numbers are too extreme for them.")
        return model, []
    return replace(model, effects=effects), answers


def model_effects(model: Model, spans: Spans, transform: str | None) -> ModelEffects:
    """Return the model whose effects are reported: a population's mean person, if it has one."""
    if mean := model.population:
        return ModelEffects(mean.parameters, spans, transform, True, mean.data.subjects - 1)
    fit = read_diagnostics(model.diagnostics).likelihood
    if not (fit and fit.clusters) or (covariance := model.parameters.covariance) is None:
        return ModelEffects(model.parameters, spans, transform)
    # The jackknife's own factor, which the coefficients' errors leave out to be on the safe side.
    unbiased = replace(model.parameters, covariance=covariance * (1 - 1 / fit.clusters))
    return ModelEffects(unbiased, spans, transform, allows_for_people=True)
