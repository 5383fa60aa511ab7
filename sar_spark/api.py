"""The functions that `sar_spark` offers. Their keywords are the commands' options."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from sar_spark.engine.flow import Engine
from sar_spark.engine.local import LocalEngine
from sar_spark.engine.session import engine_for, start_session
from sar_spark.errors import InputError, VerdictError
from sar_spark.filesystem.hadoop import active_session
from sar_spark.filesystem.resolve import locate
from sar_spark.io.listing import as_paths
from sar_spark.options.config import with_config
from sar_spark.options.definition import ENGINE, MODEL, NOISE, PREPARATION, RANGE, Options, names_in
from sar_spark.options.names import refuse_unknown
from sar_spark.outputs.model import Model
from sar_spark.outputs.model import load as load_model
from sar_spark.outputs.sorting import sorted_rows
from sar_spark.outputs.tables import Destination, destination, write_table
from sar_spark.passes.forecasting import Horizon
from sar_spark.pipeline import inference, simulation
from sar_spark.pipeline import inspection as inspecting
from sar_spark.pipeline.arrays import applied_source, are_arrays, fitted_source
from sar_spark.pipeline.engines import engine_options, library_session
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.identification import identify_source
from sar_spark.pipeline.running import fitting, run_identify

Path = str | os.PathLike[str]

_FIT_OPTIONS = [*names_in(MODEL, NOISE, PREPARATION), "step", "strict"]
_ARRAY_OPTIONS = [*names_in(RANGE, ENGINE), "step", "per_subject"]


def identify(data: Any, *, output: Path | None = None, **options: Any) -> Model:
    """Identify a model from paths, a table's name, or a Spark, pandas or Arrow table.

    With `output`, the results are also written to that folder.

    >>> model = identify(df, y="hr", u=["steps"], subject="id", na=2, nc=2)
    """
    given = with_config({"output": output, **options})
    output = given.pop("output", None)
    parsed = Options.parse(given)
    data = _readable(data)
    engine = engine_for(library_session(data, parsed, [output, parsed.state]))
    return _checked(run_identify(data, parsed, engine, output, options.get("config")), parsed)


@fitting()
def fit(y: Any, u: Any = None, **options: Any) -> Model:
    """Identify a model from arrays, with no JVM. NaN marks a missing value.

    `y` is an array, or a list of them with one for each series. `u` matches it; several inputs
    are the columns of a 2-D array, or a dict from their names. That dict holds any covariates too.

    >>> model = fit(y, u, modes=2, na=1, nc=1)
    """
    given = with_config(options)
    refuse_unknown(given, _FIT_OPTIONS)
    parsed = Options.parse(given)
    if parsed.mode_by:
        raise InputError("Arrays have no column or clock for mode_by. Pass a table to identify.")
    if parsed.compare:
        raise InputError("Arrays have no column for compare. Pass a table to identify.")
    source = fitted_source(y, u, parsed)
    return _checked(identify_source(source, parsed, LocalEngine()), parsed)


def load(path: Path) -> Model:
    """The model in an output folder, or in a `model.json`."""
    return load_model(locate(path, active_session()))


def decode(
    model: Model | Path, data: Any, u: Any = None, *, output: Path | None = None, **options: Any
) -> Any:
    """Each window's mode, the modes' probabilities and the denoised output.

    `data` is what `identify` takes, with `u` naming columns; or the two are the arrays of `fit`.
    Returns a Spark DataFrame where Spark ran, else a pandas one; or writes `output`.
    With `summary="1d"`, a row tells of one subject's day: the time in each mode, and its bouts.
    """
    given = with_config(options)
    summary = given.pop("summary", None)
    model, data, parsed, engine = _inference_arguments(model, data, u, given, output)
    place = _destination(output, engine, data, model, options, parsed)
    table, rows = inference.decode(model, data, parsed, engine, summary)
    return _delivered(table, engine, place, rows)


def forecast(
    model: Model | Path,
    data: Any,
    u: Any = None,
    *,
    steps: int,
    level: float = Horizon.level,
    output: Path | None = None,
    **options: Any,
) -> Any:
    """Each subject's next `steps` samples, with intervals that cover the share `level`.

    Rows after the last y give the future inputs. The result is delivered as that of `decode`.
    """
    horizon = Horizon(steps, level)
    model, data, parsed, engine = _inference_arguments(model, data, u, options, output)
    place = _destination(output, engine, data, model, options, parsed)
    return _delivered(inference.forecast(model, data, parsed, engine, horizon), engine, place)


def score(model: Model | Path, data: Any, u: Any = None, **options: Any) -> dict[str, Any]:
    """`windows`, and the `rmse` and `log_score` of the forecasts one step ahead."""
    return inference.score(*_inference_arguments(model, data, u, options, None))


def inspect(data: Any, **options: Any) -> dict[str, Any]:
    """What the input holds, as `sar-spark inspect --json` prints it."""
    given, data = with_config(options), _readable(data)
    engine = engine_for(library_session(data, engine_options(given)))
    return inspecting.inspect(data, given, engine)


def simulate(
    model: Model | Path | None = None, *, output: Path | None = None, **options: Any
) -> Any:
    """Seeded rows of the paper's system, a preset or a model, delivered as those of `decode`.

    A pandas result has the noise ratio γ in `attrs["gamma"]`.
    """
    given = with_config({"model": model, "output": output, **options})
    model, output, truth = (given.pop(name, None) for name in ("model", "output", "truth"))
    wanted = Options.parse({"engine": given.pop("engine", None)}).engine
    system = _model(model) if model else None
    scenario = simulation.scenario_of(given, system)
    on_spark = simulation.wants_spark(scenario, wanted, [output, truth])
    engine = engine_for(active_session() or start_session() if on_spark else None)
    guard = guard_for(engine.spark, model=system, config=options.get("config"))
    place, true = simulation.destinations(output, truth, engine, guard)
    if true:
        simulation.write_truth(scenario, true)
    if place:
        return write_table(simulation.rows_of(scenario, engine), engine, place, in_order=True)
    if engine.spark is not None:
        return simulation.rows_of(scenario, engine)
    rows = simulation.rows_of(scenario, engine).read_all()
    frame = rows.to_pandas()
    frame.attrs["gamma"] = simulation.noise_ratio(rows.to_batches())
    return frame


def _model(model: Model | Path) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"The model must be a Model or its path, not a {type(model).__name__}.")
    return model if isinstance(model, Model) else load(model)


def _readable(data: Any) -> Any:
    if not isinstance(data, Mapping):
        return as_paths(data) or data
    try:
        return pa.table(dict(data))
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"A dict must hold columns of one length: {error}.") from None


def _checked(model: Model, options: Options) -> Model:
    if options.strict and model.verdict.status != "ok":
        raise VerdictError(model)
    return model


def _inference_arguments(
    model: Model | Path, data: Any, u: Any, options: Mapping[str, Any], output: Path | None
) -> tuple[Model, Any, Options, Engine]:
    model = _model(model)
    if not are_arrays(data, u):
        data, parsed = (
            _readable(data),
            inference.options_for(model, with_config({"u": u, **options})),
        )
        return model, data, parsed, engine_for(library_session(data, parsed, [output]))
    given = with_config(options)
    refuse_unknown(given, _ARRAY_OPTIONS)
    parsed = inference.options_for(model, given)
    if parsed.mode_by:
        raise InputError("Arrays have no column or clock for this model's mode_by. Pass a table.")
    source = applied_source(data, u, parsed, model)
    in_memory = pa.table({})  # arrays get the engine that such a table would
    return model, source, parsed, engine_for(library_session(in_memory, parsed, [output]))


def _destination(
    output: Path | None,
    engine: Engine,
    data: Any,
    model: Model,
    options: Mapping[str, Any],
    parsed: Options,
) -> Destination | None:
    if not output:
        return None
    guard = guard_for(engine.spark, data, model, options.get("config"), joined=parsed.join)
    return destination(output, engine, guard)


def _delivered(
    table: Any, engine: Engine, place: Destination | None, rows: int | None = None
) -> Any:
    if place:
        return write_table(table, engine, place, rows=rows)
    if engine.spark is not None:
        return table
    return sorted_rows(table.read_all()).to_pandas()
