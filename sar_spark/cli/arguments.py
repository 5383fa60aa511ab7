"""The arguments that commands share. An option that is not given stays None."""

from __future__ import annotations

from argparse import SUPPRESS, ArgumentParser
from typing import Any

from sar_spark.options.definition import ENGINE, OPTIONS
from sar_spark.options.names import flag

TABLE_HELP = "Parquet, or one text file if the name ends in .csv or .tsv (also with .gz)"


def add_inputs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="files (CSV, Parquet, xlsx, JSON, ORC, Arrow, MATLAB, Stata, SAS, SPSS, zip, device "
        "exports), folders, globs, or table:NAME",
    )


def add_model_and_inputs(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="an output folder or its model.json")
    add_inputs(parser)
    add_toggle(
        parser,
        "per_subject",
        "use each subject's own model (the default if there are any; --no-per-subject for none); "
        "with effect, give each subject's effect",
    )


def add_options(parser: ArgumentParser, *groups: str, remembered: bool = False) -> None:
    """Add the flags of these groups of options, and the general ones.

    With `remembered` the help shows no defaults, since the model's settings take their place.
    """
    for title in groups:
        group = parser.add_argument_group(title)
        for option in OPTIONS:
            metadata = option.metadata
            if metadata["group"] != title:
                continue
            text = metadata["help"]
            if remembered and title != ENGINE:
                text = text.partition(" (default")[0]
            if metavar := metadata["metavar"]:
                action = "append" if metadata["repeats"] else "store"
                group.add_argument(flag(option.name), action=action, metavar=metavar, help=text)
            else:
                add_toggle(group, option.name, text)
    add_general(parser)


def add_toggle(group: Any, name: str, text: str) -> None:
    """Add a flag that takes no value, and its --no- form, which overrules a config file."""
    group.add_argument(flag(name), nargs=0, const=True, help=text)
    group.add_argument(flag(f"no_{name}"), dest=name, nargs=0, const=False, help=SUPPRESS)


def add_general(parser: ArgumentParser, config: bool = True) -> None:
    group = parser.add_argument_group("general")
    if config:
        group.add_argument(
            "--config",
            metavar="FILE",
            help="TOML with the options' names as keys; flags win, also --no-NAME for a switch",
        )
    group.add_argument("--quiet", action="store_true", help="no notes or progress, only warnings")
    group.add_argument(
        "--spark-log-level",
        type=str.upper,
        choices=("OFF", "ERROR", "WARN", "INFO", "DEBUG"),
        metavar="LEVEL",
        help="Spark's own log: OFF, ERROR, WARN, INFO or DEBUG (default: ERROR)",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", default=None, help="print JSON")
