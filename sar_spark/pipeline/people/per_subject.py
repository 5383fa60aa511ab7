"""Runs `--per-subject`: fits each subject on its own, and attaches their table to the model."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io.request import Layout
from sar_spark.model.diagnostics import Diagnostics
from sar_spark.model.parameters import Parameters
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.people.gathering import PeoplePass
from sar_spark.passes.people.subjects import OwnFits
from sar_spark.results.subjects import SubjectTable, count_subjects, with_all_columns
from sar_spark.store.model_schema import write_diagnostics


def check_subjects(layout: Layout, options: Options) -> None:
    """Refuse to fit each subject where nothing names the subjects."""
    if options.per_subject and not layout.has_subject:
        flag = "--compare" if options.compare else "--pool" if options.pool else "--per-subject"
        raise InputError(f"{flag} needs --subject COL or --subject-from-filename.")


def by_likelihood(model: Model) -> Parameters:
    """Return the model of all as the subjects' fits start from it, whatever its own method."""
    return replace(model.parameters, spec=model.spec.by_likelihood())


def with_own_fits(model: Model, people_pass: PeoplePass, earlier: pa.Table | None = None) -> Model:
    """Fit each subject that the pass reads, and return the model with their table.

    The rows of `earlier` stand for the subjects that are not fitted now.
    """
    layout = people_pass.dataset.source.layout
    work = OwnFits(
        layout, by_likelihood(model), SubjectTable(model.spec, model.timing.period), model.settings
    )
    log.info("Fitting each subject%s.", "" if earlier is None else " that has new rows")
    parts = people_pass.run("Fitting each subject", work, {})
    if earlier is not None and parts:
        fitted = pa.concat_tables(parts)["subject"].combine_chunks()
        kept = earlier.filter(pc.invert(pc.is_in(earlier["subject"], fitted)))
        parts.append(with_all_columns(kept).select(parts[0].column_names).cast(parts[0].schema))
    return with_subjects_table(model, pa.concat_tables(parts or [earlier]))


def with_subjects_table(model: Model, table: pa.Table) -> Model:
    """Return the model with the subjects' table, and their counts in its diagnostics."""
    table = table.sort_by([("subject", "ascending"), ("mode", "ascending")])
    counts = Diagnostics(
        subjects=count_subjects(table, "status"), subject_verdicts=count_subjects(table, "verdict")
    )
    return replace(
        model,
        diagnostics=model.diagnostics | write_diagnostics(counts),
        _attached=replace(model._attached, subjects=table),
    )
