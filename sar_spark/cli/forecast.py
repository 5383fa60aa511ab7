"""Predict the samples after each subject's last window: mean, std, lower and upper.

Later rows with inputs but no y, in the same file or another, give the future inputs. The model
remembers its columns and preparation; give options only for what differs.
"""

from argparse import ArgumentParser

from sar_spark.cli.arguments import TABLE_HELP, add_model_and_inputs, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.outputs.tables import destination, write_table
from sar_spark.passes.forecasting import Horizon
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.inference import APPLY_GROUPS, forecast

USAGE = "MODEL INPUT... --steps H --output PATH [options]"
EXAMPLE = "sar-spark forecast model data.csv --steps 24 --output next.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_and_inputs(parser)
    parser.add_argument("--steps", type=int, metavar="H", help="samples ahead (required)")
    parser.add_argument(
        "--level", type=float, metavar="P", help=f"of the intervals (default: {Horizon.level})"
    )
    parser.add_argument("--output", metavar="PATH", help=f"{TABLE_HELP} (required)")
    add_options(parser, *APPLY_GROUPS, remembered=True)


def run(call: Invocation) -> int:
    output = call.path("output")
    horizon = Horizon(call.take("steps"), call.take("level", Horizon.level))
    with call.model_and_inputs(output) as (model, inputs, options, engine):
        guard = guard_for(engine.spark, inputs, model, call.config, joined=options.join)
        place = destination(output, engine, guard)
        write_table(forecast(model, inputs, options, engine, horizon), engine, place)
    print(f"Wrote {output}.")
    return 0
