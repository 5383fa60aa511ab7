"""`identify` and `fit` for what is measured or tested on one structure: they choose nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sar_spark

if TYPE_CHECKING:
    from sar_spark.outputs.model import Model


def identify(*data: Any, **options: Any) -> Model:
    return sar_spark.identify(*data, **fixed(options))


def fit(*data: Any, **options: Any) -> Model:
    return sar_spark.fit(*data, **fixed(options))


def fixed(options: dict[str, Any]) -> dict[str, Any]:
    """Adds `fixed`, unless they ask for a search or the package is a revision from before it."""
    has_it = "fixed=True" in (sar_spark.identify.__doc__ or "")
    is_searched = options.get("refine") or options.get("select")
    return {"fixed": True, **options} if has_it and not is_searched else options


def flags() -> list[str]:
    """The same for a command."""
    return ["--fixed"] * len(fixed({}))
