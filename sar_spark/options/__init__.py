"""The options of the commands, from flags, a config file or Python."""

from sar_spark.options.definition import Options

__all__ = ["Options"]
