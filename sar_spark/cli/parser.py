"""A command's parser, in which an option that takes one value refuses a second."""

from __future__ import annotations

from argparse import Action, ArgumentParser, Namespace
from typing import Any

from sar_spark.shell import option_text


class CommandParser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in None, "store":
            self.register("action", name, _StoreOnce)


class _StoreOnce(Action):
    """argparse's own keeps the last in silence. A switch has no value, and stores its `const`."""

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
