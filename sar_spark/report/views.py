"""What the report draws from the data."""

from typing import Any

from sar_spark.results.model import Model


def views_of(model: Model, shareable: bool) -> dict[str, Any]:
    return {}
