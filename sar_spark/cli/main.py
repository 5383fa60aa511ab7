"""The `sar-spark` command: its parser, its messages and its exit codes."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from sar_spark.engine import cluster
from sar_spark.engine.memory import explain_memory
from sar_spark.errors import InputError
from sar_spark.filesystem.faults import explain_store
from sar_spark.shell import option_text
from sar_spark.version import __version__

COMMANDS = {
    "identify": "fit a model to recordings",
    "inspect": "show what a file holds, and a command to start from",
    "simulate": "make data from the paper's system, a preset or a model",
    "effect": "find what an input does, from the model and from the data",
    "decode": "find the active mode and the denoised output at each time",
    "forecast": "predict each subject's next samples, with intervals",
    "score": "measure a model's forecasts one step ahead",
    "report": "rebuild the report in an output folder",
}
_EXIT_CODES = (
    "Exit codes: 0, done; 2, bad usage or input; 3, --strict and a verdict other than ok; "
    "1, anything else."
)


def main(argv: Sequence[str] | None = None, *, job: bool = False, ship: bool = False) -> int:
    """Run the command that the arguments name, and return its exit code.

    With `job` it runs on Spark whatever the options say, as under spark-submit. With `ship` it
    sends this package to the executors.
    """
    # NumPy reads this as it loads. The matrices are small, and sums must not depend on the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # No pandas table passes through Spark here, so this would only fill a schedule's mail.
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    if job:
        cluster.separate_standard_error()
    words = list(sys.argv[1:] if argv is None else argv)
    name = _overview().parse_args(words[:1]).command
    command = import_module(f"sar_spark.cli.{name}")
    parser = CommandParser(
        prog="spark-submit jobs/identify.py" if job else f"sar-spark {name}",
        description=command.__doc__,
        epilog=f"example:\n  {command.EXAMPLE}\n\n{_EXIT_CODES}",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.usage = f"%(prog)s {command.USAGE}"
    given = vars(parser.parse_intermixed_args(words[1:]))
    from sar_spark.cli.invocation import Invocation

    _set_up_streams(quiet=given.pop("quiet", False))
    try:
        code = command.run(Invocation(given, job, ship))
        sys.stdout.flush()
    except InputError as error:
        print(f"sar-spark: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sar-spark: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:  # whoever read the results has stopped; the files are written by then
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError as error:
        print(f"sar-spark: error: {explain_memory(error)}", file=sys.stderr)
        return 1
    except OSError as error:
        if not (explanation := explain_store(error)):
            raise
        print(f"sar-spark: error: {explanation}", file=sys.stderr)
        return 2
    return code


def _overview() -> ArgumentParser:
    """Return the parser of the first word, which is a command, --help or --version."""
    parser = ArgumentParser(
        prog="sar-spark",
        description="Identify switched autoregressive systems from large, noisy data.",
        epilog=f"`sar-spark COMMAND --help` has each command's options. {_EXIT_CODES}",
    )
    parser.add_argument("--version", action="version", version=f"sar-spark {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    return parser


def _set_up_streams(quiet: bool) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a column's name must not fail a finished run
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("sar_spark")
    log.handlers[:] = [logging.StreamHandler(sys.stderr)]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


class CommandParser(ArgumentParser):
    """A command's parser, in which an option that takes one value refuses a second."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in None, "store":
            self.register("action", name, _StoreOnce)


class _StoreOnce(Action):
    """Stores a value, and refuses a different second one, which argparse would silently keep.

    A switch has no value, and stores its `const`.
    """

    def __call__(
        self, parser: ArgumentParser, given: Namespace, value: Any, flag: str | None = None
    ) -> None:
        is_switch, earlier = self.nargs == 0, getattr(given, self.dest, None)
        value = self.const if is_switch else value
        if flag and earlier not in (None, value):
            if is_switch:
                parser.error(f"{flag} is given with its opposite. Keep one of them.")
            both = " and ".join(option_text(flag, one) for one in (earlier, value))
            parser.error(f"{flag} takes one value, and is given two: {both}. Keep one of them.")
        setattr(given, self.dest, value)
