"""The functions that `sar_spark` offers.

Their `**options` are the commands' options, with underscores for dashes: `noise_variance=0.1` is
`--noise-variance 0.1`. An option that may be repeated takes a list. `sar-spark COMMAND --help`
lists them in the groups that the docstrings name, and docs/commands.md describes each. Every
function with options also takes `config`, the path of a TOML file with more of them.

An example that does not make its own `rows` and `model` takes these:

>>> import sar_spark
>>> rows = sar_spark.simulate(samples=2000, stay=0.95, noise_variance=0.1)
>>> model = sar_spark.identify(rows)
"""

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
from sar_spark.outputs.effects import write_effects
from sar_spark.outputs.model import Model
from sar_spark.outputs.model import load as load_model
from sar_spark.outputs.sorting import sorted_rows
from sar_spark.outputs.tables import Destination, destination, write_table
from sar_spark.passes.forecasting import Horizon
from sar_spark.pipeline import effects, inference, simulation
from sar_spark.pipeline import inspection as inspecting
from sar_spark.pipeline.arrays import applied_source, are_arrays, fitted_source
from sar_spark.pipeline.engines import engine_options, library_session
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.identification import identify_source
from sar_spark.pipeline.questions import Asked
from sar_spark.pipeline.running import fitting, run_identify

Path = str | os.PathLike[str]

_FIT_OPTIONS = [*names_in(MODEL, NOISE, PREPARATION), "step", "strict"]
_ARRAY_OPTIONS = [*names_in(RANGE, ENGINE), "step", "per_subject"]


def identify(data: Any, *, output: Path | None = None, **options: Any) -> Model:
    """Identify a switched autoregressive model from files or from a table.

    It chooses every part of the structure that the options leave open, unless `fixed=True`. It uses
    the caller's Spark session where it needs one, and starts one if there is none.

    Args:
        data: A file, a folder, a glob or a list of those; `table:NAME`; a dict of columns; or a
            Spark, pandas or Arrow table.
        output: A folder into which the model and its report are also written.
        **options: Those of every group in `sar-spark identify --help` and docs/commands.md:
            columns (`y`, `u`, `time`, `subject`, ...), model (`modes`, `na`, `nc`, `intercept`,
            ...), measurement noise, time range, preparation, how the files were saved, run and
            engine.

    Returns:
        The model. Its `verdict` says whether it may be relied on.

    Raises:
        InputError: The options or the data cannot be used.
        VerdictError: `strict=True`, and the verdict is not "ok". The results are still written.

    Example:
        >>> rows = sar_spark.simulate(samples=2000, stay=0.95, noise_variance=0.1)
        >>> rows = rows.rename(columns={"y": "hr", "u": "steps"})
        >>> model = sar_spark.identify(rows, y="hr", u=["steps"], time="time", modes=2)
        >>> model.verdict.status, model.inputs
        ('ok', ['steps'])
    """
    given = with_config({"output": output, **options})
    output = given.pop("output", None)
    parsed = Options.parse(given)
    data = _readable(data)
    engine = engine_for(library_session(data, parsed, [output, parsed.state]))
    return _checked(run_identify(data, parsed, engine, output, options.get("config")), parsed)


@fitting()
def fit(y: Any, u: Any = None, **options: Any) -> Model:
    """Identify a switched autoregressive model from arrays, with no JVM.

    Args:
        y: The output, as an array, or as a list with an array for each series. NaN marks a missing
            value.
        u: The inputs, which match `y`, or None if there are none. Several are the columns of a 2-D
            array, a dict from their names, or a pandas table. Covariates and drivers go into that
            dict too.
        **options: `step`, `strict`, and the groups model (`modes`, `na`, `nc`, `intercept`, ...),
            measurement noise and preparation in `sar-spark identify --help` and docs/commands.md.
            `mode_by` and `compare` need a table.

    Returns:
        The model that `identify` gives on the same rows.

    Raises:
        InputError: The options or the arrays cannot be used.
        VerdictError: `strict=True`, and the verdict is not "ok".

    Example:
        >>> rows = sar_spark.simulate(samples=2000, stay=0.95, noise_variance=0.1)
        >>> model = sar_spark.fit(rows["y"].to_numpy(), rows["u"].to_numpy(), modes=2, na=1, nc=1)
        >>> [mode.a.round(1).tolist() for mode in model.modes]
        [[0.3], [-0.5]]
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
    """Read a model that `identify` or `Model.save` wrote, in this release or an earlier one.

    Args:
        path: An output folder, or a model's JSON file. A `model.json` brings along the subjects'
            table and the report's data, if they lie beside it.

    Returns:
        The model.

    Raises:
        InputError: There is no model there, or it is damaged or from a later release.

    Example:
        >>> model.save("model")
        >>> sar_spark.load("model") == model
        True
    """
    return load_model(locate(path, active_session()))


def effect(
    model: Model | Path,
    data: Any,
    u: Any = None,
    *,
    input: str | None = None,
    dose: float | str | None = None,
    against: float | str | None = None,
    duration: Any = None,
    horizon: Any = None,
    output: Path | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Find what an input does to y, from the model and directly from the data.

    The effect is the mean difference in y between two futures from the data's own moments. In one
    the input is held at `dose` for the `duration`, and in the other at `against`. All else goes on
    as recorded. docs/effects.md has the method.

    Args:
        model: A model, or the path of one.
        data: What `identify` takes, or the array `y` of `fit`.
        u: With a table, the names of the input columns, if they are not the model's. With arrays,
            the inputs, as `fit` takes them.
        input: An input, a covariate or a driver of the model. It may be left out if there is one.
        dose: The value that it is held at; by default a usual one.
        against: Its value in the other future; by default 0 if that is common, and else its mean.
        duration: How long it is held, such as "10min"; by default a usual length. A bare number is
            seconds where time is a clock, and else a count.
        horizon: The last lag, as such a length of up to 2,000 samples; by default that at which the
            effect has died away.
        output: A file that also gets the curves: Parquet, or text if it ends in `.csv` or `.tsv`.
        **options: `per_subject=True` gives each subject's effect, by its own model. The groups
            columns, time range, how the files were saved and engine, in `sar-spark effect --help`
            and docs/commands.md, override what the model remembers. Of those, arrays take only
            `step`, time range and engine.

    Returns:
        The list that `sar-spark effect --json` prints, with a dict for the output or for each
        subject. Its `curve` is the answer from lag 0 to the horizon, between `lower` and `upper`,
        and `total` is the sum. `model` and `direct` are the two estimates, `agree` says whether
        they do, and `source` names the one that is the answer.

    Raises:
        InputError: The question or the options cannot be used, or the data do not suit the model.

    Example:
        >>> (found,) = sar_spark.effect(model, rows, input="u", dose=1, against=0, horizon=5)
        >>> len(found["curve"]), found["agree"], found["source"]
        (6, True, 'model')
    """
    question = {"input": input, "dose": dose, "against": against, "duration": duration}
    given = with_config({**question, "horizon": horizon, "output": output, **options})
    asked, output = Asked.take(given), given.pop("output", None)
    model, data, parsed, engine = _inference_arguments(model, data, u, given, output)
    place = _destination(output, engine, data, model, options, parsed)
    records = effects.effect(model, data, parsed, engine, asked)
    if place:
        write_effects(records, place)
    return records


def decode(
    model: Model | Path, data: Any, u: Any = None, *, output: Path | None = None, **options: Any
) -> Any:
    """Find the mode of each window, the modes' probabilities and the denoised output.

    Args:
        model: A model, or the path of one.
        data: What `identify` takes, or the array `y` of `fit`.
        u: With a table, the names of the input columns, if they are not the model's. With arrays,
            the inputs, as `fit` takes them.
        output: A file to write the table to: Parquet, or text if it ends in `.csv` or `.tsv`.
        **options: `summary`, a length of time such as "1d", gives a row for each subject and such
            period, with the time in each mode and its bouts. `per_subject=False` uses no
            personal model. The groups columns, time range, how the files were saved and engine, in
            `sar-spark decode --help` and docs/commands.md, override what the model remembers. Of
            those, arrays take only `step`, time range and engine.

    Returns:
        A table of `subject`, `time`, `mode`, the probabilities `p0`, `p1`, ... and `x`. It is a
        lazy Spark DataFrame where Spark ran, and otherwise a pandas one. With `output`, None.

    Raises:
        InputError: The options cannot be used, or the data do not suit the model.

    Example:
        >>> sar_spark.decode(model, rows).columns.tolist()
        ['subject', 'time', 'mode', 'p0', 'p1', 'x']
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
    """Predict the samples that follow each subject's last window, with intervals.

    Rows after the last y give the future inputs; in arrays, let `u` go on and fill `y` up with NaN.
    An input that is not given counts as random, with the mean and variance that it had in the fit.

    Args:
        model: A model, or the path of one.
        data: What `identify` takes, or the array `y` of `fit`.
        u: With a table, the names of the input columns, if they are not the model's. With arrays,
            the inputs, as `fit` takes them.
        steps: The number of samples to predict.
        level: The probability that an interval covers its sample.
        output: A file to write the table to: Parquet, or text if it ends in `.csv` or `.tsv`.
        **options: `per_subject=False` uses no personal model. The groups columns, time range,
            how the files were saved and engine, in `sar-spark forecast --help` and
            docs/commands.md, override what the model remembers. Of those, arrays take only `step`,
            time range and engine.

    Returns:
        A table of `subject`, `time`, `step`, `mean`, `std`, `lower`, `upper` and the modes'
        probabilities `p0`, `p1`, ... It is a lazy Spark DataFrame where Spark ran, and otherwise a
        pandas one. With `output`, None.

    Raises:
        InputError: The options cannot be used, or the data do not suit the model.

    Example:
        >>> sar_spark.forecast(model, rows, steps=3, level=0.8)["step"].tolist()
        [1, 2, 3]
    """
    horizon = Horizon(steps, level)
    model, data, parsed, engine = _inference_arguments(model, data, u, options, output)
    place = _destination(output, engine, data, model, options, parsed)
    return _delivered(inference.forecast(model, data, parsed, engine, horizon), engine, place)


def score(
    model: Model | Path, data: Any, u: Any = None, *, steps: int | None = None, **options: Any
) -> dict[str, Any]:
    """Measure how well a model forecasts the data, one step ahead or several.

    Args:
        model: A model, or the path of one.
        data: What `identify` takes, or the array `y` of `fit`.
        u: With a table, the names of the input columns, if they are not the model's. With arrays,
            the inputs, as `fit` takes them.
        steps: Also score each step up to this one, with the inputs known.
        **options: `per_subject=False` uses no personal model. The groups columns, time range,
            how the files were saved and engine, in `sar-spark score --help` and
            docs/commands.md, override what the model remembers. Of those, arrays take only `step`,
            time range and engine.

    Returns:
        A dict of the number of `windows`, the `rmse`, and the `log_score`: the mean log density of
        a window, of which higher is better. Personal models add `own_model_windows`. `steps` adds
        `ahead`, with each `step`, its `rmse`, the `coverage` of the 90% interval, and the RMSE of
        the `last` value and of a `linear` forecast.

    Raises:
        InputError: The options cannot be used, or the data do not suit the model.

    Example:
        >>> sorted(sar_spark.score(model, rows, since=1000))
        ['log_score', 'rmse', 'windows']
    """
    given = with_config({"steps": steps, **options})
    steps = given.pop("steps", None)
    return inference.score(*_inference_arguments(model, data, u, given, None), steps)


def inspect(data: Any, **options: Any) -> dict[str, Any]:
    """Find how an input is read and what it holds, and suggest a command to start from.

    Args:
        data: What `identify` takes. Columns that the options do not name are guessed.
        **options: The groups columns, time range, preparation, how the files were saved and engine,
            in `sar-spark inspect --help` and docs/commands.md.

    Returns:
        The dict that `sar-spark inspect --json` prints, with `columns`, `rows`, `subjects`,
        `period`, `gaps`, `notes` and `command` among its keys. The figures and the command are None
        where a guess cannot be settled.

    Raises:
        InputError: The input cannot be read, or lacks a column that an option names.

    Example:
        >>> sar_spark.simulate(samples=500, subjects=2, output="rows.csv")
        >>> found = sar_spark.inspect("rows.csv")
        >>> found["rows"], found["subjects"]
        (1000, 2)
    """
    given, data = with_config(options), _readable(data)
    engine = engine_for(library_session(data, engine_options(given)))
    return inspecting.inspect(data, given, engine)


def simulate(
    model: Model | Path | None = None, *, output: Path | None = None, **options: Any
) -> Any:
    """Make seeded rows from the paper's system, a preset or a model.

    Args:
        model: A model, or the path of one. With none, the option `preset` names the system.
        output: A file to write the table to: Parquet, or text if it ends in `.csv` or `.tsv`.
        **options: Those in `sar-spark simulate --help` and docs/commands.md, such as `samples`,
            `subjects`, `seed`, `stay`, `noise_variance` and `engine`. `truth` is a file for each
            subject's coefficients.

    Returns:
        A table of `time`, `y`, the inputs, the true `x` and `mode`, and `subject` if there are
        several. It is a lazy Spark DataFrame where Spark ran, and otherwise a pandas one, which has
        the paper's noise ratio γ in `attrs["gamma"]`. With `output`, None.

    Raises:
        InputError: The options cannot be used, or do not suit the model.

    Example:
        >>> rows = sar_spark.simulate(samples=100, stay=0.98, seed=1)
        >>> len(rows), rows.columns.tolist()
        (100, ['time', 'y', 'u', 'x', 'mode'])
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
    """Return the data as the readers take it: paths as such, and a dict as an Arrow table."""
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
    """Return the model, the data, the options and the engine that `pipeline.inference` takes."""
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
    """Write the table if it has a destination, and otherwise return it as a DataFrame."""
    if place:
        return write_table(table, engine, place, rows=rows)
    if engine.spark is not None:
        return table
    return sorted_rows(table.read_all()).to_pandas()
