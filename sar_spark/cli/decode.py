"""Write each window's mode, the modes' probabilities (p0, p1, ...) and the denoised output (x).

The model remembers its columns and preparation; give options only for what differs.
"""

from argparse import ArgumentParser

from sar_spark.cli.arguments import TABLE_HELP, add_model_and_inputs, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.outputs.tables import destination, write_table
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.inference import APPLY_GROUPS, decode

USAGE = "MODEL INPUT... --output PATH [options]"
EXAMPLE = "sar-spark decode model data.csv --output modes.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_and_inputs(parser)
    parser.add_argument("--output", metavar="PATH", help=f"{TABLE_HELP} (required)")
    parser.add_argument(
        "--summary",
        metavar="D",
        help="a row for each subject and period D, such as 1d: the time in each mode, its bouts "
        "and the switches",
    )
    add_options(parser, *APPLY_GROUPS, remembered=True)


def run(call: Invocation) -> int:
    output, summary = call.path("output"), call.take("summary")
    with call.model_and_inputs(output) as (model, inputs, options, engine):
        guard = guard_for(engine.spark, inputs, model, call.config, joined=options.join)
        place = destination(output, engine, guard)
        table, rows = decode(model, inputs, options, engine, summary)
        write_table(table, engine, place, rows=rows)
    print(f"Wrote {output}.")
    return 0
