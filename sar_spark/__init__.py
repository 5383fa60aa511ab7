"""Identify switched autoregressive systems from large, noisy data on Apache Spark."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sar_spark.errors import InputError, VerdictError
from sar_spark.version import __version__

if TYPE_CHECKING:
    from sar_spark import plots
    from sar_spark.api import (
        decode,
        effect,
        fit,
        forecast,
        identify,
        inspect,
        load,
        score,
        simulate,
    )
    from sar_spark.outputs.model import Model

__all__ = [
    "InputError",
    "Model",
    "VerdictError",
    "__version__",
    "decode",
    "effect",
    "fit",
    "forecast",
    "identify",
    "inspect",
    "load",
    "plots",
    "score",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # On first use, so that a Spark task imports only the modules that it runs.
    if name == "plots":
        return import_module("sar_spark.plots")
    if name in __all__:
        return getattr(import_module("sar_spark.api"), name)
    raise AttributeError(f"module 'sar_spark' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
