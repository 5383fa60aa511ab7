"""Rebuild the report from what `identify` stored in DIR. It reads no data."""

from argparse import ArgumentParser

from sar_spark.cli.arguments import add_general
from sar_spark.cli.invocation import Invocation
from sar_spark.filesystem.resolve import locate, needs_jvm
from sar_spark.outputs import folder

USAGE = "DIR [--shareable]"
EXAMPLE = "sar-spark report model --shareable"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --output folder of `identify`")
    parser.add_argument(
        "--shareable", action="store_true", help="write only report.html, with no individual in it"
    )
    add_general(parser, config=False)


def run(call: Invocation) -> int:
    path = call.take("folder")
    with call.engine(needs_jvm(path)) as engine:
        pages = folder.rebuild_report(locate(path, engine.spark), call.take("shareable"))
    print(f"Wrote {' and '.join(map(str, pages))}.")
    return 0
