"""Measure a model's forecasts one step ahead: their RMSE and their mean log density.

The model remembers its columns and preparation; give options only for what differs.
"""

from argparse import ArgumentParser

from sar_spark.cli.arguments import add_json, add_model_and_inputs, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.pipeline.inference import APPLY_GROUPS, score
from sar_spark.report.formatting import measured_name
from sar_spark.report.phrases import output_name
from sar_spark.report.sections.forecasts import AHEAD_HEADER, ahead_rows
from sar_spark.report.text import aligned
from sar_spark.store.model_file import dumps

USAGE = "MODEL INPUT... [--steps H] [--json] [options]"
EXAMPLE = "sar-spark score model data.csv --since 2024-03-01"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_and_inputs(parser)
    parser.add_argument(
        "--steps", metavar="H", help="also score each step up to H, beside two simple rivals"
    )
    add_json(parser)
    add_options(parser, *APPLY_GROUPS, remembered=True)


def run(call: Invocation) -> int:
    as_json, steps = call.take("json"), call.take("steps")
    with call.model_and_inputs(None) as (model, inputs, options, engine):
        scores = score(model, inputs, options, engine, steps)
    if as_json:
        print(dumps(scores).decode(), end="")
        return 0
    print(f"Windows: {scores['windows']:,}")
    if "own_model_windows" in scores:
        print(f"Windows under a subject's own model: {scores['own_model_windows']:,}")
    name = measured_name(model) if model.own_transform else output_name(model)
    print(f"RMSE of {name}, one step ahead: {scores['rmse']:.6g}")
    print(f"Log score per window (higher is better): {scores['log_score']:.6g}")
    if "ahead" in scores:
        print("", *aligned([AHEAD_HEADER, *ahead_rows(scores["ahead"], model)], 1), sep="\n")
    return 0
