"""The rows of `subjects.parquet`: one for each subject and mode."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.results.model import Verdict
from sar_spark.results.modes import modes_of, packed_errors
from sar_spark.results.people.terms import TermColumns
from sar_spark.results.responses import response_record

# Of `response_record`, for each input.
FEATURES = ("gain", "gain_stderr", "delay", "peak", "peak_time", "rise_time", "settling_time")
CURVES = ("impulse", "cumulative")
NUMBER, NUMBERS = pa.float64(), pa.list_(pa.float64())


class SubjectFit(NamedTuple):
    status: str
    windows: int
    reason: str | None = None
    estimate: Estimate | None = None
    verdict: Verdict | None = None
    shrinkage: Floats | None = None  # of each mode, towards a population


class SubjectTable(NamedTuple):
    """The columns that follow the subject's own."""

    structure: Structure
    names: Sequence[str]  # of the columns, from y on
    labels: Sequence[str]  # of known modes
    period: float
    is_pooled: bool = False

    @property
    def inputs(self) -> Sequence[str]:
        return self.names[1 : 1 + self.structure.inputs]

    @property
    def schema(self) -> pa.Schema:
        names = self.structure.design.names(self.names[1:])
        terms = TermColumns(self.structure, self.names)
        numbers = list(dict.fromkeys([*names, "intercept"]))  # which is 0 where none is fitted
        numbers += ["noise_variance", "process_variance", "share", "dwell_time", "log_likelihood"]
        numbers += [f"transition_{mode}" for mode in range(self.structure.modes)]
        numbers += [f"stderr_{name}" for name in names]
        numbers += [*terms.numbers, *(f"stderr_{name}" for name in terms.numbers)]
        numbers += ["shrinkage"] * self.is_pooled
        numbers += ["dominant_pole", "dominant_pole_imag"]
        numbers += [f"{feature}_{name}" for name in self.inputs for feature in FEATURES]
        lists = [f"{curve}_{name}" for name in self.inputs for curve in CURVES]
        return pa.schema(
            [
                ("mode", pa.int64()),
                *[("label", pa.string())] * bool(self.labels),
                *[(name, pa.string()) for name in ("status", "verdict", "reason")],
                ("windows", pa.int64()),
                ("stable", pa.bool_()),
                *[(name, NUMBER) for name in numbers],
                *[
                    (name, NUMBERS)
                    for name in (*lists, "regressor_mean", "regressor_covariance", *terms.lists)
                ],
            ]
        )

    def columns(self, fits: Sequence[SubjectFit]) -> dict[str, pa.Array]:
        rows = [row for fit in fits for row in self._rows(fit)]
        return {
            column.name: pa.array(
                [row.get(column.name) for row in rows], column.type, from_pandas=True
            )
            for column in self.schema
        }

    def _rows(self, fit: SubjectFit) -> Iterator[dict[str, Any]]:
        shared = {"status": fit.status, "windows": fit.windows, "reason": fit.reason}
        if fit.verdict:
            shared |= {
                "verdict": fit.verdict.status,
                "reason": " ".join(fit.verdict.reasons) or None,
            }
        fitted = self._fitted(fit.estimate) if fit.estimate else [{}] * self.structure.modes
        for mode, values in enumerate(fitted):
            yield {
                "mode": mode,
                "label": self.labels[mode] if self.labels else None,
                "shrinkage": None if fit.shrinkage is None else fit.shrinkage[mode],
                **shared,
                **values,
            }

    def _fitted(self, estimate: Estimate) -> Iterator[dict[str, Any]]:
        assert estimate.transition is not None and estimate.spread is not None
        design = self.structure.design
        names, terms = design.names(self.names[1:]), TermColumns(self.structure, self.names)
        for index, mode in enumerate(modes_of(estimate, self.names[1:], ())):
            leaving = 1 - estimate.transition[index, index]
            pole = complex(mode.poles[0]) if len(mode.a) else 0j
            row = {
                "intercept": 0.0,
                **dict(zip(names, estimate.coefficients[index], strict=True)),
                "noise_variance": estimate.noise_variance,
                "process_variance": mode.process_variance,
                "share": mode.share,
                "dwell_time": self.period / leaving if leaving > 1e-12 else None,
                "log_likelihood": estimate.log_likelihood,
                **{f"transition_{to}": p for to, p in enumerate(estimate.transition[index])},
                "stable": abs(pole) < 1,
                "dominant_pole": pole.real,
                "dominant_pole_imag": pole.imag,
                "regressor_mean": estimate.spread.mean,
                "regressor_covariance": estimate.spread.covariance.ravel(),
                **terms.row(estimate, index),
            }
            if mode.stderr:
                errors = zip(names, packed_errors(mode, design), strict=True)
                row |= {f"stderr_{name}": error for name, error in errors}
            for name in self.inputs:
                record = response_record(mode, name, self.period)
                row |= {f"{key}_{name}": record[key] for key in (*FEATURES, *CURVES)}
            yield row


def estimates_in(
    table: pa.Table, structure: Structure, names: Sequence[str]
) -> dict[str, Estimate]:
    """The model of each subject that has one, by its label as text. `names` are from y on."""
    import pyarrow.compute as pc

    fitted = table.filter(pc.equal(table["status"], "ok"))
    fitted = fitted.sort_by([("subject", "ascending"), ("mode", "ascending")])
    firsts = fitted.take(np.arange(0, len(fitted), structure.modes))

    def matrices(wanted: Sequence[str]) -> np.ndarray:
        columns = np.array([fitted[name].to_numpy() for name in wanted]).T
        return columns.reshape(len(firsts), structure.modes, len(wanted))

    coefficients = matrices(structure.design.names(names[1:]))
    transitions = matrices([f"transition_{mode}" for mode in range(structure.modes)])
    variances, shares = matrices(["process_variance"])[..., 0], matrices(["share"])[..., 0]
    estimates, terms = {}, TermColumns(structure, names)
    term_values = matrices(terms.numbers)
    rest = firsts.select(
        ["subject", "noise_variance", "regressor_mean", "regressor_covariance", *terms.lists]
    )
    for index, row in enumerate(rest.to_pylist()):
        mean = np.array(row["regressor_mean"], np.float64)
        covariance = np.array(row["regressor_covariance"], np.float64).reshape(len(mean), len(mean))
        estimates[str(row["subject"])] = Estimate(
            structure,
            coefficients[index],
            row["noise_variance"],
            process_variance=variances[index].copy(),
            transition=transitions[index],
            share=shares[index].copy(),
            spread=RegressorSpread(mean, covariance),
            **terms.fields(term_values[index], row),
        )
    return estimates
