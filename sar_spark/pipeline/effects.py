"""The command `effect`: any question, on all the rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from sar_spark.effects.answer import Inquiry
from sar_spark.effects.controls import Extent
from sar_spark.engine.flow import Engine
from sar_spark.engine.threads import one_blas_thread
from sar_spark.model.spans import SAMPLE_WINDOWS
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.effects import personal_pass, projection_pass
from sar_spark.pipeline.inference import open_application
from sar_spark.pipeline.questions import Asked, settle
from sar_spark.pipeline.usual_effects import model_effects
from sar_spark.results.effects import effect_of
from sar_spark.results.subjects import by_person_key
from sar_spark.series.daily import sampled_spans
from sar_spark.store.model_file import plain


def effect(
    model: Model, data: Any, options: Options, engine: Engine, asked: Asked
) -> list[dict[str, Any]]:
    """Return the record of the question's answer or, with `per_subject`, that of each subject."""
    spec, name = model.spec, asked.column_in(model.spec, options)
    dataset, application, totals = open_application(model, data, options, engine, SAMPLE_WINDOWS)
    sample, preparation = totals.work.sample, dataset.preparation
    spans = sampled_spans(sample.series(), preparation, spec)
    posed, question, horizon = settle(asked, name, spec, spans, preparation, totals.stats)
    people = totals.stats.counts["persons" if preparation.has_series else "subjects"]
    is_of_all = application.own is None and "per_subject" in options.stated
    of_model = model_effects(
        replace(model, population=None) if is_of_all else model, spans, preparation.transform
    )
    inquiry = Inquiry(
        replace(of_model, own=by_person_key(application.own, sample.series())),
        Extent(totals.work.windows, people),
        is_everything=True,
        over_all=None if sample.is_everything else partial(projection_pass, dataset, spec),
        was_chosen=model.refinement is not None,
        is_refuted=any(e["input"] == name and e["agree"] is False for e in model.effects),
    )
    with one_blas_thread():
        horizon = inquiry.horizon_for(question) if horizon is None else horizon
        if options.per_subject:
            return plain(personal_pass(dataset, application, posed, question, horizon))
        return plain([effect_of(posed, inquiry.answer(question, horizon))])
