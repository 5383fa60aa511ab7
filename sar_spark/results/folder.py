"""The output folder."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.errors import InputError
from sar_spark.results.document import FORMAT_VERSION, dumps, from_document, loads, to_document
from sar_spark.results.model import Model
from sar_spark.storage.files import exists, is_folder, read_bytes, replacing, write_bytes
from sar_spark.storage.location import Location

MODEL, SUBJECTS, REPORT_DATA, REPORT = (
    "model.json",
    "subjects.parquet",
    "report.json",
    "report.html",
)
OWNED = (MODEL, SUBJECTS, REPORT_DATA, REPORT)
REPORT_FORMAT_VERSION = 1


def save(model: Model, place: Location) -> None:
    if place.name.endswith(".json"):
        write_bytes(place, dumps(to_document(model)))
    else:
        write_folder(model, place, shareable=False)


def write_folder(model: Model, folder: Location, shareable: bool) -> None:
    from sar_spark.report.page import render

    with replacing(folder, OWNED) as staging:
        write_bytes(staging.stage(REPORT), render(model, shareable).encode())
        for name, content in stored_files(model, shareable):
            write_bytes(staging.stage(name), content)


def stored_files(model: Model, shareable: bool) -> Iterator[tuple[str, bytes]]:
    """All that `load` reads. The model comes last, so that it marks a finished run."""
    from sar_spark.report.views import views_of

    attached = model._attached
    if attached.subjects is not None:
        yield SUBJECTS, parquet_bytes(attached.subjects)
    report = {"shareable": shareable, "run": attached.run, "views": views_of(model, shareable)}
    yield REPORT_DATA, dumps({"format_version": REPORT_FORMAT_VERSION, **report})
    yield MODEL, dumps(to_document(model))


def load(place: Location) -> Model:
    """An output folder, or a model file. A `model.json` brings what lies beside it."""
    file = place / MODEL if is_folder(place) else place
    if not exists(file):
        raise InputError(
            f"There is no model at {place}. Give the --output folder of `identify`, or its {MODEL}."
        )
    model = from_document(loads(read_bytes(file), str(file), FORMAT_VERSION), str(file))
    if file.name == MODEL:
        if "subjects" in model.diagnostics and exists(file.parent / SUBJECTS):
            model._attached.subjects = read_parquet(file.parent / SUBJECTS)
        if exists(stored := file.parent / REPORT_DATA):
            report = loads(read_bytes(stored), str(stored), REPORT_FORMAT_VERSION)
            model._attached.run = {**report["run"], "shareable": report["shareable"]}
            model._attached.views = report["views"]
    return model


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd")
    return sink.getvalue().to_pybytes()


def read_parquet(file: Location) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(read_bytes(file))).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is damaged: {error}") from None
