"""One call of a command: its arguments, its config file and the engine that it runs on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.engine.session import command_session, engine_for, ship_package
from sar_spark.errors import InputError
from sar_spark.filesystem.resolve import locate
from sar_spark.io.listing import as_paths
from sar_spark.options.config import with_config
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.pipeline.engines import engine_options, wants_spark

if TYPE_CHECKING:
    from sar_spark.outputs.model import Model


class Invocation:
    """The arguments of one call, laid over those of its config file.

    A command takes its own arguments out, which leaves the options in `given`. `job` and `ship` are
    those of `main`.
    """

    def __init__(self, arguments: dict[str, Any], job: bool = False, ship: bool = False) -> None:
        self._log_level = arguments.pop("spark_log_level", None) or "ERROR"
        self._job, self._ship = job, ship
        self.config = arguments.get("config")
        self.given = with_config({k: v for k, v in arguments.items() if v != []})
        if job and self.given.pop("engine", None) == "local":
            log.warning("--engine local has no effect here: this job always runs on Spark.")

    def take(self, name: str, default: Any = None) -> Any:
        """Remove an argument and return it, so that only the options are left."""
        return self.given.pop(name, default)

    def path(self, name: str, required: bool = True) -> Any:
        """Take an argument that must be a path."""
        value = self.take(name)
        if (required and not value) or not isinstance(value, str | None):
            raise InputError(f"{flag(name)} needs a path. See --help.")
        return value

    def inputs(self) -> Sequence[str]:
        """Take the INPUT arguments, of which there must be at least one."""
        inputs = self.take("inputs")
        if not inputs:
            raise InputError("No INPUT is given. Name a file, a folder or a glob; see --help.")
        inputs = inputs if isinstance(inputs, list) else [inputs]
        return as_paths(inputs) or inputs  # the readers refuse a config's other values

    @contextmanager
    def engine(self, on_spark: bool) -> Iterator[Engine]:
        """Yield the local engine, or a Spark engine whose session lasts as long as the block."""
        if not on_spark:
            yield engine_for(None)
            return
        with command_session(self._log_level) as spark:
            if self._ship:
                ship_package(spark)
            yield engine_for(spark)

    def engine_reading(self, inputs: Sequence[str], places: Iterable[Any] = ()) -> Any:
        """Return the context of the engine that suits the inputs and the run's other paths."""
        return self.engine(self._job or wants_spark(inputs, engine_options(self.given), places))

    @contextmanager
    def model_and_inputs(
        self, output: str | None
    ) -> Iterator[tuple[Model, Sequence[str], Options, Engine]]:
        """Start the engine, load the model and yield what a command that applies it takes."""
        # Imported here, so that the other commands load less.
        from sar_spark.outputs.model import load
        from sar_spark.pipeline.inference import options_for

        stored, inputs = self.take("model"), self.inputs()
        with self.engine_reading(inputs, [stored, output]) as engine:
            model = load(locate(stored, engine.spark))
            yield model, inputs, options_for(model, self.given), engine
