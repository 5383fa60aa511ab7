"""Runs `identify` from end to end: the fit, with or without a state, then the output folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sar_spark._jit.compiled import compiling_ahead
from sar_spark.engine.flow import Engine
from sar_spark.engine.threads import one_blas_thread
from sar_spark.filesystem.lock import exclusive
from sar_spark.filesystem.names import HISTORY
from sar_spark.filesystem.resolve import locate
from sar_spark.likelihood.optimising.precompile import KERNELS, precompile
from sar_spark.options.definition import Options
from sar_spark.outputs.folder import SPREADSHEET, SUBJECTS, check_folder, write_folder
from sar_spark.outputs.model import Model
from sar_spark.pipeline.engines import state_inputs
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.identification import identify
from sar_spark.report.advice import wording_refusals


@contextmanager
def fitting() -> Iterator[None]:
    """Set the process up for a fit, and put the refusals of the numerics into words.

    BLAS leaves the cores to the kernels, and those of the search compile while the data is read.
    """
    with one_blas_thread(), compiling_ahead(KERNELS, precompile), wording_refusals():
        yield


@fitting()
def run_identify(
    data: Any, options: Options, engine: Engine, output: Any, config: Any = None
) -> Model:
    """Identify a model, write it to `output` if that is given, and return it.

    The folder is checked first, so that a long fit is not lost to a path that cannot be written.
    """
    if options.state is not None:
        data = state_inputs(data)
    folder = None if output is None else locate(output, engine.spark)
    guard = guard_for(engine.spark, data, config=config, state=options.state, joined=options.join)
    if folder:
        check_folder(folder, [SUBJECTS, SPREADSHEET] * options.per_subject, guard)

    def published(model: Model) -> Model:
        model._attached.made_from = guard.reads
        model._attached.privacy &= guard.privacy
        if options.shareable:  # so that a later `save` keeps to it
            model._attached.shareable = True
        if folder:
            write_folder(model, folder, options.shareable, guard)
        return model

    if options.state is None:
        return published(identify(data, options, engine))
    from sar_spark.pipeline.nightly.run import identify_with_state

    state = locate(options.state, engine.spark)
    guard.check_unread(state / HISTORY)
    with exclusive(state) as lock:
        return published(identify_with_state(data, options, engine, state, lock, guard.privacy))
