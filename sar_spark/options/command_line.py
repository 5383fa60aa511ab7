"""From a model's settings back to the flags that give them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from sar_spark.options.definition import Options
from sar_spark.options.names import flag


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """The words of a command line that gives these settings."""
    repeated = {o.name for o in fields(Options) if o.metadata["repeats"]}
    words = []
    for name, value in settings.items():
        if value is True:
            words.append(flag(name))
            continue
        values = [str(item) for item in (value if isinstance(value, list) else [value])]
        for text in values if name in repeated else [",".join(values)]:
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words
