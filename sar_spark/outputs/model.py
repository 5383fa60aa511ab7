"""The model that users get: the record, and the ways to show it and to save it."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from sar_spark.filesystem.hadoop import active_session
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.resolve import locate
from sar_spark.outputs.folder import read_folder, save
from sar_spark.report.summary import summarise
from sar_spark.results.model import ModelRecord
from sar_spark.store.model_file import to_document

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Model(ModelRecord):
    """A switched autoregressive model, y[k] = x[k] + η[k], with x[k] from the mode active at k.

    Hidden modes are ordered by falling a[0]; known modes by their labels.
    """

    def summary(self) -> str:
        return summarise(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an output folder or, to a path that ends in `.json`, the model alone."""
        save(self, locate(path, active_session()))

    def to_dict(self) -> dict[str, Any]:
        """The content of `model.json`."""
        return to_document(self)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each coefficient of each mode, with its standard error and 95% interval."""
        from sar_spark.outputs.exports import coefficient_table

        return coefficient_table(self)

    def to_scipy(self) -> list[dict[str, Any]]:
        """For each mode, the `scipy.signal.dlti` from each input to x."""
        from sar_spark.outputs.exports import scipy_systems

        return scipy_systems(self)

    def _repr_html_(self) -> str:
        from sar_spark.outputs.exports import notebook_table

        return notebook_table(self)

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.modes)} mode(s) by {self.method} from {self.data.windows:,} "
            f"windows, {self.verdict.status}>"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()


def load(place: Location) -> Model:
    return as_model(read_folder(place))


def as_model(record: ModelRecord) -> Model:
    return Model(**{field.name: getattr(record, field.name) for field in fields(record)})
