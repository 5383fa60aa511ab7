"""A whole run of `identify`: with or without state, then the output folder."""

from __future__ import annotations

from typing import Any

from sar_spark.engine.flow import Engine
from sar_spark.options import Options
from sar_spark.pipeline.identification import identify
from sar_spark.results.folder import write_folder
from sar_spark.results.model import Model
from sar_spark.storage.files import check_writable
from sar_spark.storage.lock import exclusive
from sar_spark.storage.resolve import locate


def run_identify(data: Any, options: Options, engine: Engine, output: Any) -> Model:
    folder = None if output is None else locate(output, engine.spark)
    if folder:
        check_writable(folder)

    def published(model: Model) -> Model:
        if options.shareable:  # so that a later `save` keeps to it
            model._attached.run["shareable"] = True
        if folder:
            write_folder(model, folder, options.shareable)
        return model

    if options.state is None:
        return published(identify(data, options, engine))
    from sar_spark.pipeline.scheduled import identify_with_state, state_inputs

    paths, state = state_inputs(data), locate(options.state, engine.spark)
    with exclusive(state) as lock:
        return published(identify_with_state(paths, options, engine, state, lock))
