"""`--per-subject`: which subjects are fitted, and how their table joins the model."""

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.model.diagnostics import Diagnostics
from sar_spark.options.definition import Options
from sar_spark.outputs.labels import subject_columns
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.subjects import subject_pass
from sar_spark.pipeline.estimation import likelihood_settings
from sar_spark.readers.base.request import Layout
from sar_spark.results.diagnostics import write_diagnostics
from sar_spark.results.subject_table import count_subjects
from sar_spark.results.wording import counted


def check_subjects(layout: Layout, options: Options) -> None:
    if options.per_subject and not layout.has_subject:
        raise InputError("--per-subject needs --subject COL or --subject-from-filename.")


def fit_subjects(dataset: Dataset, pooled: Model, options: Options) -> list[pa.Table]:
    return subject_pass(dataset, pooled, likelihood_settings(options))


def refit_subjects(
    everything: Dataset, touched: pa.StringArray, pooled: Model, options: Options, stored: pa.Table
) -> list[pa.Table]:
    """The stored rows, with new fits in place of those of the subjects that have new rows."""
    log.info("%s with new rows.", counted(len(touched), "subject"))
    names = subject_columns(touched, everything.source.layout, ())["subject"]
    kept = stored.filter(pc.invert(pc.is_in(stored["subject"], names)))
    if not len(touched):
        return [kept]
    fits = subject_pass(everything, pooled, likelihood_settings(options), touched)
    return [kept.cast(fits[0].schema), *fits]


def attach_subjects(model: Model, parts: list[pa.Table]) -> None:
    table = pa.concat_tables(parts).sort_by([("subject", "ascending"), ("mode", "ascending")])
    counts = Diagnostics(
        subjects=count_subjects(table, "status"), subject_verdicts=count_subjects(table, "verdict")
    )
    model.diagnostics.update(write_diagnostics(counts))
    model._attached.subjects = table
