"""Writes and reads the output folder: the model, the subjects' table and the report."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.errors import InputError
from sar_spark.filesystem import recognition
from sar_spark.filesystem.files import (
    check_writable,
    exists,
    is_folder,
    read_bytes,
    replacing,
    write_bytes,
)
from sar_spark.filesystem.guard import MODEL as IN_USE
from sar_spark.filesystem.guard import Guard, Recogniser, is_expendable
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.permissions import EVERYONE, Privacy, audience_of
from sar_spark.outputs.spreadsheet import csv_bytes
from sar_spark.results.model import ModelRecord, counts_subjects
from sar_spark.store.model_file import FORMAT_VERSION, dumps, from_document, loads, to_document
from sar_spark.store.report_file import ReportData, read_report_data, write_report_data

MODEL, SUBJECTS, REPORT_DATA, REPORT = (
    "model.json",
    "subjects.parquet",
    "report.json",
    "report.html",
)
SPREADSHEET, INDIVIDUALS = "subjects.csv", "report-individuals.html"


def _is_untouched_spreadsheet(file: Location) -> bool:
    """Return whether `subjects.csv` is still a true copy of the Parquet table beside it.

    Users are meant to work in it, so no other may be replaced.
    """
    table = file.parent / SUBJECTS
    if not (recognition.is_subject_spreadsheet(file) and recognition.is_subject_table(table)):
        return False
    try:
        return read_bytes(file) == csv_bytes(read_parquet(table))
    except InputError:
        return False


_RECOGNISERS: dict[str, Recogniser] = {
    MODEL: recognition.is_model,
    SUBJECTS: recognition.is_subject_table,
    SPREADSHEET: _is_untouched_spreadsheet,
    REPORT_DATA: recognition.is_report_data,
    REPORT: recognition.is_report,
    INDIVIDUALS: recognition.is_report,
}


def save(model: ModelRecord, place: Location) -> None:
    """Write an output folder or, to a name that ends in `.json`, the model alone."""
    guard = Guard(model._attached.made_from or {})
    if not place.name.endswith(".json"):
        write_folder(model, place, False, guard)
    elif is_folder(place):
        raise InputError(f"Cannot write {place}: it is a folder. Give the name of a file.")
    else:
        guard.check(place)
        with replacing(place.parent) as staging:
            draft = staging.stage(place.name, model._attached.privacy.at(place))
            write_bytes(draft, dumps(to_document(model)))
            guard.make_way(place, recognition.is_model)


def check_folder(folder: Location, written: Collection[str], guard: Guard) -> list[str]:
    """Check that a model may be written here, and return the files it would replace or remove.

    `written` names those of the optional files that this model has.
    """
    check_writable(folder)
    names = [REPORT, REPORT_DATA, MODEL]
    # An earlier run's would be outdated. Anyone else's are not in the way.
    for name in SUBJECTS, SPREADSHEET, INDIVIDUALS:
        if name in written or is_expendable(folder / name, _RECOGNISERS[name]):
            names.append(name)
    for name in names:
        guard.check(folder / name)
    return names


def write_folder(
    model: ModelRecord, folder: Location, shareable: bool, guard: Guard | None = None
) -> None:
    """Write all of a model's files, and remove an earlier run's that would be out of date."""
    guard, subjects = guard or Guard(), model._attached.subjects
    contents = _pages(model, shareable)
    contents |= {} if subjects is None else {SPREADSHEET: csv_bytes(subjects)}
    contents |= stored_files(model, shareable)
    _write(folder, contents, check_folder(folder, contents, guard), model, guard)


def rebuild_report(place: Location, shareable: bool) -> list[Location]:
    """Write the pages anew beside a stored model, and return where. Nothing else is touched."""
    model, folder = read_folder(place), place if is_folder(place) else place.parent
    try:
        contents = _pages(model, shareable)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"The files in {folder} hold something that cannot be drawn ({error!r}). If they were "
            f"edited, remove {REPORT_DATA} and the model's `diagnostics`, or run `identify` again."
        ) from error
    guard = Guard(dict.fromkeys(model._attached.loaded_from, IN_USE))
    for name in contents:
        guard.check(folder / name)
    _write(folder, contents, list(contents), model, guard)
    return [folder / name for name in contents]


def _is_cohort(model: ModelRecord) -> bool:
    return model.data.subjects > 1


def _pages(model: ModelRecord, shareable: bool) -> dict[str, bytes]:
    """Return the pages by file name.

    A cohort's `report.html` is the one that gets mailed around, so it is always the shareable one.
    """
    from sar_spark.report.page.render import render
    from sar_spark.report.sharing import is_shareable

    is_cohort, shareable = _is_cohort(model), is_shareable(model, shareable)
    pages = {REPORT: render(model, shareable or is_cohort).encode()}
    if is_cohort and not shareable:
        pages[INDIVIDUALS] = render(model, False).encode()
    return pages


def _write(
    folder: Location,
    contents: Mapping[str, bytes],
    replaced: Collection[str],
    model: ModelRecord,
    guard: Guard,
) -> None:
    """Stage the files, each with its permissions, and put them in place of those `replaced`."""
    private = model._attached.privacy.at(folder)
    # A file that is new to the folder is as closed as the results that were there.
    unseen = private & audience_of(folder / REPORT) & audience_of(folder / REPORT_DATA)
    with replacing(folder, replaced) as staging:
        for name, content in contents.items():
            is_public = name == REPORT and _is_cohort(model)  # it tells of no one person
            audience = EVERYONE if is_public else private if exists(folder / name) else unseen
            write_bytes(staging.stage(name, audience), content)
        for name in replaced:
            guard.make_way(folder / name, _RECOGNISERS[name])


def stored_files(model: ModelRecord, shareable: bool) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each file that `load` reads.

    The model comes last, so that it marks a finished run.
    """
    from sar_spark.report.sharing import is_shareable, shareable_run
    from sar_spark.report.views import views_of

    attached = model._attached
    if attached.subjects is not None:
        yield SUBJECTS, parquet_bytes(attached.subjects)
    shareable = is_shareable(model, shareable)
    run = shareable_run(model) if shareable else attached.run
    report = ReportData(shareable, run, views_of(model, shareable))
    yield REPORT_DATA, write_report_data(report, model)
    yield MODEL, dumps(to_document(model))


def read_folder(place: Location) -> ModelRecord:
    """Read an output folder or a model file. A `model.json` brings what lies beside it."""
    file = place / MODEL if is_folder(place) else place
    if not exists(file):
        raise InputError(
            f"There is no model at {place}. Give the --output folder of `identify`, or its {MODEL}."
        )
    model = from_document(loads(read_bytes(file), str(file), FORMAT_VERSION), str(file))
    read = [file]
    if file.name == MODEL:
        stored = file.parent / SUBJECTS
        if counts_subjects(model) and _may_hold_subjects(stored):
            model._attached.subjects = read_parquet(stored)
            read.append(stored)
        if exists(stored := file.parent / REPORT_DATA):
            _attach_report(model, stored)
            read.append(stored)
    model._attached.loaded_from = tuple(source.uri for source in read)
    model._attached.privacy = Privacy.of(read)
    return model


def _may_hold_subjects(file: Location) -> bool:
    return exists(file) and not is_folder(file) and not recognition.holds_other_rows(file)


def _attach_report(model: ModelRecord, file: Location) -> None:
    report, attached = read_report_data(read_bytes(file), str(file), model), model._attached
    attached.shareable, attached.run, attached.views = report.shareable, report.run, report.views


def parquet_bytes(table: pa.Table) -> bytes:
    """Return the table as Parquet. Equal tables give equal bytes."""
    sink = pa.BufferOutputStream()
    # Neither the table's chunks nor Arrow's names for list items may change the bytes.
    pq.write_table(table.combine_chunks(), sink, compression="zstd", store_schema=False)
    return sink.getvalue().to_pybytes()


def read_parquet(file: Location) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(read_bytes(file))).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is damaged: {error}") from None
