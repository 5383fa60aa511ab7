"""What `decode`, `forecast` and `score` start from. Apart, so that other commands load less."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sar_spark.cli.invocation import Invocation
from sar_spark.engine.flow import Engine
from sar_spark.filesystem.resolve import locate
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model, load
from sar_spark.pipeline.inference import options_for


@contextmanager
def applying(
    call: Invocation, output: str | None
) -> Iterator[tuple[Model, Sequence[str], Options, Engine]]:
    stored, inputs = call.take("model"), call.inputs()
    with call.engine_reading(inputs, [stored, output]) as engine:
        model = load(locate(stored, engine.spark))
        yield model, inputs, options_for(model, call.given), engine
