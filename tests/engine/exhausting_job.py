"""`identify`, but its pass sends the driver more than a small heap holds."""

import os
import sys

from sar_spark.cli.main import main
from sar_spark.engine.flow import Flow, Input
from sar_spark.pipeline import running


def flood(items):
    for _ in range(110):
        yield None, os.urandom(2**21)


def identify(data, options, engine):
    list(engine.stream(Flow("Reading", Input([list], (), flood))))


running.identify = identify
sys.exit(main(["identify", *sys.argv[1:]], job=True))
