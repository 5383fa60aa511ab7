"""The columns of `subjects.parquet` for the drivers and the family."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Regressor, Structure
from sar_spark.model.names import driver_name
from sar_spark.model.parameters import Driving, Estimate, Tails, Weights


class TermColumns(NamedTuple):
    """A mode's row has the weights of leaving it for each mode, of its zeros, and the tails."""

    structure: Structure
    names: Sequence[str]  # of the model's columns, from y on

    @property
    def numbers(self) -> list[str]:
        structure, design = self.structure, self.structure.design
        columns: list[str] = []
        for mode in range(structure.modes * structure.is_driven):
            columns += self._weights(f"switch_{mode}", design.drivers)
        if structure.family == "hurdle":
            columns += self._weights("zero", design.regressors[design.varying])
        return columns + list(Tails._fields) * (structure.family == "student")

    @property
    def lists(self) -> list[str]:
        return ["driver_mean", "driver_variance"] * self.structure.is_driven

    def row(self, estimate: Estimate, mode: int) -> dict[str, Any]:
        driving = estimate.driving
        parts = [
            term.at(mode) for term in (driving and driving.weights, estimate.zero_weights) if term
        ]
        if estimate.tails:
            parts.append(Weights(np.array(estimate.tails), np.array(estimate.tails_stderr)))
        values = [value for part in parts for value in part.value.flat]
        errors = [error for part in parts for error in np.asarray(part.stderr).flat]
        row = dict(zip(self.numbers, values, strict=True))
        row |= {f"stderr_{name}": error for name, error in zip(self.numbers, errors, strict=True)}
        return row | dict(zip(self.lists, driving[1:] if driving else (), strict=True))

    def fields(self, values: Floats, lists: dict[str, Any]) -> dict[str, Any]:
        """Those of an `Estimate`, from a subject's (modes, numbers) and its lists."""
        structure, modes, fields = self.structure, self.structure.modes, dict[str, Any]()
        count = modes * (1 + len(structure.design.drivers)) * structure.is_driven
        weights, rest = np.split(values, [count], axis=1)
        if structure.is_driven:
            mean, variance = (np.array(lists[name], np.float64) for name in self.lists)
            fields["driving"] = Driving(Weights(weights.reshape(modes, modes, -1)), mean, variance)
        if structure.family == "hurdle":
            fields["zero_weights"] = Weights(rest)
        if structure.family == "student":
            fields["tails"] = Tails(*rest[0])
        return fields

    def _weights(self, prefix: str, variables: Sequence[Regressor]) -> list[str]:
        names = (driver_name(self.names[column], lag) for _, column, lag in variables)
        return [prefix, *(f"{prefix}_{name}" for name in names)]
