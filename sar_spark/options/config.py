"""Reads the `--config` file, which is TOML with the options' names as keys."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from sar_spark.engine.cluster import by_spark_submit
from sar_spark.errors import InputError
from sar_spark.filesystem.files import exists, read_bytes
from sar_spark.filesystem.nesting import check_depth, too_deep
from sar_spark.filesystem.resolve import locate
from sar_spark.options.names import flag
from sar_spark.shell import option_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def with_config(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the given options that are not None, over those of the file that `config` names."""
    options = {name: value for name, value in given.items() if value is not None}
    path = options.pop("config", None)
    return options if path is None else {**_read(path), **options}


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    file = locate(path)
    if by_spark_submit() and file.is_local and not exists(file):
        sending = f"{option_text('--files', path)} ... {option_text('--config', file.name)}"
        raise InputError(
            f"The driver has no file {file}. Check the path or, in cluster mode, send the file "
            f"along: spark-submit {sending}"
        )
    try:
        table = tomllib.loads(read_bytes(file).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None
    except RecursionError:
        raise too_deep(str(path)) from None
    check_depth(table, str(path))
    names = [key.replace("-", "_") for key in table]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path} gives {flag(twice[0])} twice, with - and with _. Keep one.")
    return dict(zip(names, table.values(), strict=True))
