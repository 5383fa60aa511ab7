"""Applies a model to new data, for `decode`, `score`, `forecast` and `effect`.

The data are read and prepared as the model's own were.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sar_spark.diagnostics.rivals import Models, scores_ahead
from sar_spark.effects.question import MAX_HORIZON
from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log, progress
from sar_spark.engine.threads import one_blas_thread
from sar_spark.errors import InputError
from sar_spark.io.columns import bare
from sar_spark.io.joins import quantities
from sar_spark.io.joins.opening import open_input
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked
from sar_spark.io.listing import as_paths
from sar_spark.io.request import Layout, Source
from sar_spark.io.values.clocks import ZONE_EXAMPLE
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import SAMPLE_WINDOWS
from sar_spark.options.conditions import Condition
from sar_spark.options.definition import COLUMNS, ENGINE, FILES, NOISE, RANGE, Options, names_in
from sar_spark.options.names import refuse_unknown
from sar_spark.options.parsers import GivenTable, conditions, duration, parse_as, whole
from sar_spark.outputs.model import Model
from sar_spark.passes.application import Application
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.decoding import decode_pass, score_pass
from sar_spark.passes.forecasting import Horizon, forecast_pass
from sar_spark.passes.moments import moment_pass
from sar_spark.passes.scan import Totals
from sar_spark.passes.summaries import summary_pass
from sar_spark.pipeline.estimation import data_summary, timing_of
from sar_spark.pipeline.identification import announce
from sar_spark.pipeline.reading.checks import check_rows
from sar_spark.pipeline.reading.extras import extras_of
from sar_spark.pipeline.reading.opening import first_pass, open_dataset
from sar_spark.pipeline.reading.requests import joins_for, reading_notes, request_for
from sar_spark.pipeline.reading.settling import role_notes, with_owners
from sar_spark.pipeline.requirements import check_family, check_windows
from sar_spark.report import phrases
from sar_spark.results.subjects import by_person_key, count_subjects, models_in
from sar_spark.series.clock import Workdays
from sar_spark.series.daily import sampled_spans
from sar_spark.series.rows import TimeAxis
from sar_spark.series.sampling import Sampling
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text
from sar_spark.store.model_file import plain

APPLY_GROUPS = (COLUMNS, RANGE, FILES, ENGINE)


def options_for(model: Model, given: Mapping[str, Any]) -> Options:
    """Return the model's own columns and preparation, with the given options on top."""
    given = {name: value for name, value in given.items() if value is not None}
    refuse_unknown(given, [*names_in(*APPLY_GROUPS), "per_subject"])
    forgotten = {"since", "until", "per_subject", "pool", "compare"}
    forgotten |= {"covariate", "switch_by", "memory"}  # the modes name those
    forgotten |= {*names_in(NOISE), "shared_variance"}  # they bear on the fit alone
    naming = {"subject", "subject_from_filename", "subject_from_path"}
    forgotten |= naming if naming & set(given) else set()
    remembered = {name: value for name, value in model.settings.items() if name not in forgotten}
    remembered |= {} if model._bridges else {"bridge": "0"}
    if "where" in given and (asked := Options.parse({"where": given["where"]}).where):
        named = {bare(Condition.parse(rule).column) for rule in asked}
        kept = (rule for rule in _rules(model) if bare(rule.column) not in named)
        given["where"] = [*map(str, kept), *asked]
    cycles = [f"{period}:{count}" for period, count in model.spec.cycles]
    options = Options.parse({**remembered, "u": model.inputs, "cycle": cycles, **given})
    if len(options.u or ()) != len(model.inputs):
        raise InputError(
            f"The model has {phrases.counted(len(model.inputs), 'input')} "
            f"({', '.join(model.inputs)}), so --u must name as many columns, in that order."
        )
    for name in (name for name in options.numeric if name in model.levels):
        raise InputError(f"The model reads {name!r} as codes. Identify again with --numeric.")
    if options.events and not options.epoch:
        raise InputError("--events needs epochs, and the model has none. Identify again with it.")
    # The rules of --aggregate and --events follow their columns to the new names.
    old = [model.settings.get("y", "y"), *model.inputs]
    renamed = dict(zip(old, [options.y, *(options.u or ())], strict=True))
    rules = (rule.rpartition("=") for rule in options.aggregate)
    aggregate = tuple(f"{renamed.get(c, c)}={how}" for c, _, how in rules)
    events = (
        options.events if "events" in given else tuple(renamed.get(n, n) for n in options.events)
    )
    return replace(options, aggregate=aggregate, events=events)


def _rules(model: Model) -> tuple[Condition, ...]:
    """Return the conditions of --where that the model remembers."""
    return tuple(map(Condition.parse, conditions(model.settings.get("where", ()))))


def decode(
    model: Model, data: Any, options: Options, engine: Engine, summary: Any = None
) -> tuple[Any, int | None]:
    """Return the table of each window's mode, and a bound on its rows if they may be many.

    With `summary`, a length of time, the table has a row for each subject and such period.
    """
    if summary is None:
        dataset, application, _ = open_application(model, data, options, engine)
        return decode_pass(dataset, application), dataset.rows
    length = parse_as("--summary", duration, summary)
    dataset, application, _ = open_application(model, data, options, engine)
    preparation, describe = dataset.preparation, dataset.preparation.sampling.describe
    if (period := preparation.sampling.ticks(length, "--summary")) < preparation.period:
        raise InputError(
            f"{option_text('--summary', describe(period))} is shorter than a sample, which lasts "
            f"{describe(preparation.period)}. Give a longer period, such as 1d."
        )
    return summary_pass(
        dataset, application, period, timing_of(preparation, ReadStats()).period
    ), None


def score(
    model: Model, data: Any, options: Options, engine: Engine, steps: Any = None
) -> dict[str, Any]:
    """Return the number of windows, and the RMSE and log score of forecasts one step ahead.

    With `steps`, it also scores each step up to that one, on the sample.
    """
    steps = steps if steps is None else parse_as("--steps", whole(1, MAX_HORIZON), steps)
    sampled = SAMPLE_WINDOWS if steps else 0
    dataset, application, totals = open_application(model, data, options, engine, sampled)
    scores = score_pass(dataset, application)
    if steps:
        series, pooled = totals.work.sample.series(), application.pooled
        spans = sampled_spans(series, dataset.preparation, pooled.spec)
        models = Models(pooled, by_person_key(application.own, series), application.undone)
        with one_blas_thread(), progress("Forecasting from the sample"):
            scores["ahead"] = plain(scores_ahead(models, spans, range(1, steps + 1)))
    return scores


def forecast(model: Model, data: Any, options: Options, engine: Engine, horizon: Horizon) -> Any:
    """Return the engine's table of each subject's next samples."""
    dataset, application, _ = open_application(model, data, options, engine, y_optional=True)
    return forecast_pass(dataset, application, horizon)


def open_application(
    model: Model, data: Any, options: Options, engine: Engine, sampled: int = 0, **request: Any
) -> tuple[Dataset, Application, Totals]:
    """Open the data, and pair it with the parameters that are applied to it.

    One pass checks the rows and learns how they lie, so that a lazy result cannot fail later.
    Its totals have a sample of so many windows.
    """
    pooled = model.parameters
    is_personal = uses_personal_models(model, data, options)
    own = (
        _own_models(model, with_errors=options.per_subject and sampled > 0) if is_personal else None
    )
    if own is not None and model.population:
        pooled = model.population.parameters
    if not isinstance(data, Source) and options.subject is None:
        options = _with_owners(data, options, engine)
    # Arrays are a source already.
    source = data if isinstance(data, Source) else _source(model, data, options, engine, request)
    announce(source.notes)
    if options.zone == model.settings.get("zone") and not source.layout.axis.is_clock:
        options = replace(options, zone=None)

    sampling = _remembered_sampling(model, options, source.layout)
    dataset = open_dataset(engine, source, options, sampling, model.spec.labels, model._stuck)
    totals = first_pass(dataset, options, lambda: moment_pass(dataset, pooled.spec, sampled))
    check_rows(totals.stats, dataset.preparation)
    check_windows(totals.work, totals.stats, 1)
    if pooled.initial is not None or own:
        dataset.preparation = totals.work.with_openings(dataset.preparation)
    check_family(totals.stats, dataset.preparation, pooled.spec)
    _check_clock(model, options, totals.stats, source.layout.axis)
    summary = data_summary(totals.stats, dataset.preparation, totals.work.windows)
    omitted = "".join(f"; left out {count:,} {text}" for count, text in phrases.left_out(summary))
    omitted += "".join(
        f"; {n:,} {text}" for n, text in phrases.remarked(summary, bool(source.sides))
    )
    log.info("%s rows give %s windows%s.", f"{summary.rows:,}", f"{summary.windows:,}", omitted)
    for note in reading_notes(totals.stats, dataset.preparation):
        log.warning("%s", note)
    if model.verdict.status != "ok":
        log.warning("The model's verdict is %s: %s", model.verdict.status, model.verdict.reasons[0])
    changes = len(set(totals.stats.ranges.get("offset", ()))) > 1 or bool(dataset.preparation.zone)
    undone = model.own_transform
    return (
        dataset,
        Application(pooled, own, dataset.preparation, source.layout, changes, undone),
        totals,
    )


def uses_personal_models(model: Model, data: Any, options: Options) -> bool:
    """By default it does if it has them, but not on arrays, whose numbers name no table's rows."""
    if "per_subject" in options.stated:
        return options.per_subject
    is_of_table = model._attached.run.columns is not None
    return model._attached.subjects is not None and not (isinstance(data, Source) and is_of_table)


def _with_owners(data: Any, options: Options, engine: Engine) -> Options:
    """Return the options with the subjects that the files' paths name.

    New files may be of several people, though the model's were of one.
    """
    if as_paths(data) is None:
        return options
    request = checked(request_for(options))
    main = Side.of("the input", data, request, engine.spark)
    found = with_owners(options, quantities.split(main, [options.y], request, False)[0])
    announce(list(role_notes(options, found)))
    return found


def _check_clock(model: Model, options: Options, stats: ReadStats, axis: TimeAxis) -> None:
    """Refuse times on another clock than the fit's, if the model has cycles or weekends."""
    if not (options.cycle or options.mode_by == "weekend"):
        return
    if model.timing.clock == "local" and stats.is_in_utc(axis):
        raise InputError(
            "The model goes by the wearer's clock, and these times are in UTC. Say where that "
            f"clock is: {ZONE_EXAMPLE}."
        )
    if model.timing.clock == "utc" and any(stats.ranges.get("offset", ())):
        raise InputError(
            "The model's days are those of UTC. Give --zone UTC, or identify again with the "
            "wearer's --zone."
        )


def _source(
    model: Model, data: Any, options: Options, engine: Engine, request: Mapping[str, Any]
) -> Source:
    form = {"row": None, "unix": "timestamp"}.get(model.timing.form, model.timing.form)
    asked = request_for(options, extras=extras_of(model), remembered=_rules(model), **request)
    for rule in (rule for rule in asked.where if rule in asked.remembered):
        log.info("The model keeps its --where %s; --where '' would drop it.", rule)
    is_remembered = list(options.join) == model.settings.get("join") and not any(
        isinstance(given, GivenTable) for given in options.join
    )
    joins = joins_for(options, optional=is_remembered, remembered=is_remembered)
    return open_input(data, joins, replace(asked, time_form=asked.time_form or form), engine.spark)


def _own_models(model: Model, with_errors: bool) -> dict[str, Parameters]:
    """Return the parameters of each subject that has its own, by its label."""
    if model._attached.subjects is None:
        raise InputError(
            "--per-subject needs the subjects.parquet that `identify --per-subject` or `--pool` "
            "writes beside model.json, and this model has none."
        )
    if doubted := count_subjects(model._attached.subjects, "verdict")["unreliable"]:
        log.warning(
            "The own model of %s is unreliable; subjects.csv says whose, and why.",
            phrases.counted(doubted, "subject"),
        )
    return models_in(model._attached.subjects, model.spec, with_errors)


def _remembered_sampling(model: Model, options: Options, layout: Layout) -> Sampling | None:
    """Return the model's sampling for the new data, or None if it must be found as usual.

    Coefficients hold for one period only, so new data must have the model's.
    """
    axis, form = layout.axis, model.timing.form
    comparable = form == "index" if axis.form == "index" else form not in ("row", "index")
    if options.step or options.epoch or axis.form == "row" or not comparable:
        return None
    days = model.timing.workdays if axis.is_clock else ()
    return Sampling(axis, model.timing.step, stated=True, workdays=Workdays(days) if days else None)
