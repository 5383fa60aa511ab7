"""Turns the arrays that `fit`, `decode`, `forecast` and `score` take into a source of rows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io.request import Extra, Layout, Source
from sar_spark.model.arrays import Floats
from sar_spark.options.definition import Options
from sar_spark.pipeline.reading.extras import extras_named, extras_of
from sar_spark.report.phrases import counted
from sar_spark.results.model import ModelRecord
from sar_spark.series.chunks import CHUNK_ROWS
from sar_spark.series.rows import Rows, TimeAxis


def are_arrays(data: Any, u: Any) -> bool:
    """Return whether these are the values of y and u, and not a table and its columns' names."""
    if not hasattr(data, "__len__") or isinstance(data, Mapping) or _are_names(data):
        return False
    if hasattr(type(data), "columns"):  # a table, unless it is y alone with the values of u beside
        return u is not None and not _are_names(u) and len(data.columns) == 1
    return True


def _are_names(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) else [given]
    return all(isinstance(item, str | os.PathLike) for item in items)


def array_source(
    y: Any, u: Any, output_name: str = "y", wanted: Sequence[str] | None = None
) -> Source:
    """Return the arrays as a source. Each array of a list is a subject, named by its place.

    `wanted` names a model's inputs, to which those of `u` are matched.
    """
    several = isinstance(y, list | tuple) and any(np.ndim(item) for item in y[:1])
    outputs = list(y) if several else [y]
    given = _for_each_series(u, len(outputs)) if several else [u]
    batches, names = [], set()
    for number, (output, inputs) in enumerate(zip(outputs, given, strict=True)):
        where = f"[{number}]" * several
        output = _vector(output, f"y{where}")
        columns = _inputs(inputs, len(output), f"u{where}")
        if wanted is not None:
            columns = _matched(columns, wanted, _has_names(inputs), f"u{where}")
        names.add(tuple(columns))
        if len(names) > 1:
            raise InputError(f"u{where} does not have the same inputs as u[0].")
        batches += _batches(str(number) * several, [output, *columns.values()])
    subject = ("subject",) * several
    layout = Layout(
        output_name, names.pop(), (), subject, several, (True,) * several, None, TimeAxis("row")
    )
    size = sum(rows.values.nbytes for rows in batches)
    return Source(layout, lambda cores: [partial(iter, batches)], [], list, size)


def with_extras(source: Source, extras: Sequence[Extra]) -> Source:
    """Return the source with its last inputs in the role of these covariates and drivers."""
    layout = source.layout
    inputs = layout.u[: len(layout.u) - len(extras)]
    return replace(source, layout=replace(layout, u=inputs, extras=tuple(extras)))


def fitted_source(y: Any, u: Any, options: Options) -> Source:
    """Return the source for `fit`.

    Covariates are among the arrays of `u`, by name. A driver is y, or one of those arrays.
    """
    if not options.covariate and not options.driver_columns:
        return array_source(y, u if options.nc else None)
    names = array_source(y, u).layout.u
    drivers = [name for name, _ in options.driver_columns if not options.is_output(name)]
    for name in (*options.covariate, *drivers):
        if name not in names:
            raise InputError(
                f"There is no array {name!r}. Pass it in a dict as u, or pass a table to identify."
            )
    inputs = [name for name in names if options.nc and name not in options.covariate]
    layout = Layout("y", tuple(inputs), (), (), False, (), None, TimeAxis("row"))
    extras = extras_named(options, layout)
    wanted = [*inputs, *(extra.name for extra in extras)]
    by_name = _has_names(u[0] if isinstance(u, list | tuple) else u)
    if not by_name and wanted != list(names):
        raise InputError("With a covariate, or a driver that is no input, pass u as a dict.")
    return with_extras(array_source(y, u if wanted else None, wanted=wanted), extras)


def applied_source(y: Any, u: Any, options: Options, model: ModelRecord) -> Source:
    """Return the source for applying a model, with its inputs and extras in the model's order."""
    extras = extras_of(model)
    if any(extra.levels for extra in extras):
        raise InputError("Arrays hold no text, which this model has among its terms. Pass a table.")
    wanted = [*model.inputs, *(extra.name for extra in extras)]
    return with_extras(
        array_source(y, u if options.nc or extras else None, options.y, wanted), extras
    )


def _for_each_series(u: Any, count: int) -> list[Any]:
    """Split `u` into the inputs of each of `count` series."""
    if u is None:
        return [None] * count
    lists = list(u.values()) if isinstance(u, Mapping) else [u]
    if not all(isinstance(item, list | tuple) and len(item) == count for item in lists):
        raise InputError(f"y is a list of {count} series, so u must be a list of {count} too.")
    if isinstance(u, Mapping):
        return [{name: arrays[number] for name, arrays in u.items()} for number in range(count)]
    return list(u)


def _numbers(values: Any, name: str) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError(f"it holds {np.asarray(values).dtype}")
        if hasattr(values, "to_numpy") and hasattr(values, "isna"):  # pandas, with its own NA
            return values.to_numpy(np.float64, na_value=np.nan)
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def _vector(values: Any, name: str) -> Floats:
    numbers = _numbers(values, name)
    if numbers.ndim != 1 and numbers.shape[1:] != (1,):
        raise InputError(
            f"{name} has the shape {numbers.shape}, but a series is one-dimensional. "
            "Pass several series as a list of arrays."
        )
    return numbers.ravel()


def _inputs(u: Any, samples: int, name: str) -> dict[str, Floats]:
    """Return one series' inputs by name. Those with no names become u, or u1, u2 and so on."""
    if u is None:
        return {}
    if _has_names(u):
        columns = {str(key): _vector(u[key], f"{name}[{key!r}]") for key in u}
    else:
        numbers = np.atleast_2d(_numbers(u, name))
        lines = numbers.T if len(numbers) == samples else numbers
        keys = ["u"] if len(lines) == 1 else [f"u{place + 1}" for place in range(len(lines))]
        columns = dict(zip(keys, lines, strict=True))
    if any(column.shape != (samples,) for column in columns.values()):
        raise InputError(f"{name} must have a value of each input for each of the {samples} of y.")
    return columns


def _has_names(u: Any) -> bool:
    return isinstance(u, Mapping) or hasattr(u, "columns")


def _matched(
    columns: dict[str, Floats], wanted: Sequence[str], by_name: bool, name: str
) -> dict[str, Floats]:
    """Return the wanted columns, found by their names or else by their order."""
    if by_name and wanted and set(wanted) <= set(columns):
        return {key: columns[key] for key in wanted}
    if not by_name and len(columns) == len(wanted):
        return dict(zip(wanted, columns.values(), strict=True))
    has = ", ".join(columns) if by_name else len(columns)
    raise InputError(
        f"The model has {counted(len(wanted), 'input')} ({', '.join(wanted) or 'none'}), but "
        f"{name} has {has or 'none'}. Pass them in that order, or in a dict under those names."
    )


def _batches(label: str, columns: list[Floats]) -> list[Rows]:
    subjects, count = pa.array([label], pa.string()), len(columns[0])
    return [
        Rows(
            subjects,
            np.zeros(min(CHUNK_ROWS, count - first), np.int32),
            np.arange(first, min(first + CHUNK_ROWS, count)),
            np.stack([column[first : first + CHUNK_ROWS] for column in columns]),
        )
        for first in range(0, count, CHUNK_ROWS)
    ]
