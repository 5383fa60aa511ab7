"""Turns a model's settings back into the flags and the commands that give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

from sar_spark.options.definition import OPTIONS, Options
from sar_spark.options.names import flag
from sar_spark.series.clock import parse_duration
from sar_spark.shell import command_text, option_words


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """Return the words of a command line that gives these settings."""
    repeated = {o.name for o in OPTIONS if o.metadata["repeats"]}
    words = []
    for name, value in settings.items():
        if value is True:
            words.append(flag(name))
            continue
        values = [str(item) for item in (value if isinstance(value, list) else [value])]
        for text in values if name in repeated else [",".join(values)]:
            words += option_words(flag(name), text)
    return words


def as_arguments(paths: Sequence[str]) -> list[str]:
    """Return the paths as words of a command, with `./` before any that looks like a flag."""
    return [f"./{path}" if path.startswith("-") else path for path in paths]


def identify_words(paths: Sequence[str], settings: Mapping[str, Any], output: str) -> list[str]:
    flags = as_flags({**settings, "output": output})
    return ["sar-spark", "identify", *as_arguments(paths), *flags]


def identify_command(paths: Sequence[str], settings: Mapping[str, Any], output: str) -> str:
    return command_text(identify_words(paths, settings, output))


def with_flags(command: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Return the command with these flags, which replace any that set the same thing.

    They go before the command's last flag, so that --output stays at the end.
    """
    replaced, (*parts, last) = set(map(_setting, _by_flag(flags))), _by_flag(command)
    kept = (part for part in parts if _setting(part) not in replaced)
    return [*chain(*kept), *flags, *last]


def _by_flag(words: Sequence[str]) -> list[Sequence[str]]:
    """Split the words into groups, of which each but the first is a flag with its value."""
    firsts = [place for place, word in enumerate(words) if word.startswith("--") or not place]
    return [words[first:stop] for first, stop in pairwise([*firsts, len(words)])]


def _setting(part: Sequence[str]) -> tuple[str, Any]:
    """Return what a flag and its value set. Cycles of different periods are different things."""
    name = part[0].partition("=")[0]
    return name, name == flag("cycle") and parse_duration(part[1].partition(":")[0]).amount


def changed_flags(before: Options, after: Options) -> tuple[list[str], list[str]]:
    """Return the words to add to a command and those to take out, to change its options.

    A word that is added takes the place of the command's own flag of that name.
    """
    added: dict[str, Any] = {}
    dropped: dict[str, Any] = {}
    for option in OPTIONS:
        name = option.name
        old, new = getattr(before, name), getattr(after, name)
        if old == new:
            continue
        if name == "delay":  # its default is a value, which can be written
            added[name] = list(new) or ["1"]
        elif isinstance(new, tuple):
            # A driver may be named twice, so all are listed: the flags then also stand alone.
            fresh = [word for word in new if word not in old]
            added[name] = list(new) if fresh and name == "switch_by" else fresh
            dropped[name] = [word for word in old if word not in new]
        elif new is None or new is False:
            dropped[name] = old
        else:
            added[name] = new
    for name, implied in ("cycle", "intercept"), ("pool", "per_subject"):
        if added.get(name):
            added.pop(implied, None)
    return as_flags(added), as_flags(dropped)
