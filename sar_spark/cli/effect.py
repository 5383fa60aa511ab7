"""Find what an input does to y, through the switching, the zeros and any transform.

The effect is the mean difference between two futures from the data's own moments: in one the input
is held at --dose, and in the other at --against. It is estimated from the model and directly from
the data. The model remembers its columns and preparation; give options only for what differs.
"""

from argparse import ArgumentParser

from sar_spark.cli.arguments import TABLE_HELP, add_json, add_model_and_inputs, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.effects.question import MAX_HORIZON
from sar_spark.engine.progress import log
from sar_spark.outputs.effects import write_effects
from sar_spark.outputs.tables import destination
from sar_spark.pipeline.effects import effect
from sar_spark.pipeline.guarding import guard_for
from sar_spark.pipeline.inference import APPLY_GROUPS
from sar_spark.pipeline.questions import Asked
from sar_spark.report.effect_text import effect_lines
from sar_spark.store.model_file import dumps

USAGE = "MODEL INPUT... --input COL [--dose V] [--against V] [--for D] [--horizon D] [options]"
EXAMPLE = "sar-spark effect model data.csv --input steps --dose 100 --for 10min"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_and_inputs(parser)
    add = parser.add_argument_group("question").add_argument
    add("--input", metavar="COL", help="an input, a covariate or a driver of the model")
    add("--dose", metavar="V", help="the value that it is held at (default: a usual one)")
    add(
        "--against",
        metavar="V",
        help="its other value (default: 0 if that is common, else its mean)",
    )
    add("--for", dest="duration", metavar="D", help="how long it is held (default: a usual length)")
    add(
        "--horizon",
        metavar="D",
        help=f"the last lag, up to {MAX_HORIZON:,} samples (default: where the effect dies away)",
    )
    parser.add_argument("--output", metavar="PATH", help=f"a row for each lag: {TABLE_HELP}")
    add_json(parser)
    add_options(parser, *APPLY_GROUPS, remembered=True)


def run(call: Invocation) -> int:
    output, as_json = call.path("output", required=False), call.take("json")
    asked = Asked.take(call.given)
    with call.model_and_inputs(output) as (model, inputs, options, engine):
        guard = guard_for(engine.spark, inputs, model, call.config, joined=options.join)
        place = output and destination(output, engine, guard)
        records = effect(model, inputs, options, engine, asked)
        if place:
            write_effects(records, place)
            log.info("Wrote %s.", output)
    print(dumps(records).decode().rstrip() if as_json else "\n".join(effect_lines(model, records)))
    return 0
