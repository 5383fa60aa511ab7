"""The names of options as users write them, and the refusal of one that does not exist."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches

from sar_spark.errors import InputError


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    """Raise InputError for a name that is not known, and suggest the nearest that is."""
    known = list(known)
    for name in given:
        if name not in known:
            near = get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"There are: {', '.join(known)}."
            raise InputError(f"There is no option {name!r} here. {hint}")
