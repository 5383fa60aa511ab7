"""Fit a switched autoregressive model to recordings:

  x[k] = sum a[j] x[k-j] + sum c[j] u[k-j] + intercept + w[k]    with the mode active at k
  y[k] = x[k] + measurement noise

Every part of the structure that no option gives is chosen from the data, unless --fixed.
Prints a summary, and writes model.json and report.html into DIR.
"""

from argparse import ArgumentParser

from sar_spark.cli.arguments import add_inputs, add_options
from sar_spark.cli.invocation import Invocation
from sar_spark.engine.progress import log
from sar_spark.options.command_line import identify_command
from sar_spark.options.definition import ALL_GROUPS, Options
from sar_spark.outputs.folder import INDIVIDUALS
from sar_spark.pipeline.running import run_identify
from sar_spark.report.conclusions import next_step
from sar_spark.report.content import content_of

USAGE = "INPUT... --output DIR [options]"
EXAMPLE = "sar-spark identify data.csv --y hr --u steps --subject id --output model"
_OF_THE_RUN = "skip_bad_files", "shareable", "strict"


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    parser.add_argument("--output", metavar="DIR", help="folder for the results (required)")
    add_options(parser, *ALL_GROUPS)


def run(call: Invocation) -> int:
    inputs, output = call.inputs(), call.path("output")
    options = Options.parse(call.given)
    with call.engine_reading(inputs, [output, options.state]) as engine:
        model = run_identify(inputs, options, engine, output, call.config)
    print(model.summary(options.verbose))
    log.info("Wrote the model and report.html into %s.", output)
    if model.data.subjects > 1 and not options.shareable:
        log.info("That page is safe to send. %s also shows individuals.", INDIVIDUALS)
    if (step := next_step(content_of(model), str(output))) and (following := step.command):
        log.info("The verdict is %s. Next:\n  %s", model.verdict.status, following)
    if model.refinement is not None:
        running = {
            name: True
            for name in ("fixed", *_OF_THE_RUN)
            if name == "fixed" or getattr(options, name)
        }
        # It must not replace a schedule's results.
        command = identify_command(
            inputs, model.settings | running, "DIR" if options.state else output
        )
        print(f"\nThis command gives the same model, with no search:\n  {command}")
    return 3 if options.strict and model.verdict.status != "ok" else 0
