"""Make seeded data: time, y and the inputs, with the true x and mode beside them.

With no options: a million samples of the paper's system, with noise variance 0.5.
"""

from argparse import ArgumentParser
from dataclasses import fields

from sar_spark.cli.arguments import TABLE_HELP, add_general, add_toggle
from sar_spark.cli.invocation import Invocation
from sar_spark.filesystem.resolve import locate, needs_jvm
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.outputs.model import load
from sar_spark.pipeline import simulation
from sar_spark.pipeline.guarding import guard_for
from sar_spark.report.phrases import counted
from sar_spark.simulation.settings import SimulateOptions

USAGE = "--output PATH [--model model.json] [options]"
EXAMPLE = "sar-spark simulate --samples 100000 --stay 0.98 --output data.csv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--output", metavar="PATH", help=f"{TABLE_HELP} (required)")
    parser.add_argument("--model", metavar="MODEL", help="an output folder or a model.json")
    parser.add_argument("--truth", metavar="PATH", help="also write each subject's coefficients")
    for option in fields(SimulateOptions):
        metavar, text = option.metadata["metavar"], option.metadata["help"]
        if metavar:
            kind = {"int": int, "float": float}.get(str(option.type).split()[0], str)
            parser.add_argument(flag(option.name), metavar=metavar, type=kind, help=text)
        else:
            add_toggle(parser, option.name, text)
    parser.add_argument(
        "--engine",
        metavar="auto|spark|local",
        help=f"auto takes Spark above {simulation.LOCAL_ROWS:,} rows (default: auto)",
    )
    add_general(parser)


def run(call: Invocation) -> int:
    output = call.path("output")
    stored, truth = call.path("model", required=False), call.path("truth", required=False)
    wanted = Options.parse({"engine": call.take("engine")}).engine
    with call.engine(bool(stored) and needs_jvm(stored)) as reader:
        model = load(locate(stored, reader.spark)) if stored else None
        scenario = simulation.scenario_of(call.given, model)
        with call.engine(simulation.wants_spark(scenario, wanted, [output, truth])) as engine:
            guard = guard_for(engine.spark, model=model, config=call.config)
            place, true = simulation.destinations(output, truth, engine, guard)
            assert place is not None
            if true:
                simulation.write_truth(scenario, true)
            rows, gamma = simulation.write_rows(scenario, engine, place)
    print(f"Wrote {counted(rows, 'row')} of {counted(scenario.subjects, 'subject')} to {output}.")
    print(f"Noise ratio gamma = max|noise| / max|y| = {gamma:.4f}")
    return 0
