"""Makes and reads the table `subjects.parquet`, which has a row for each subject and mode."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Regressor
from sar_spark.model.names import driver_name
from sar_spark.model.parameters import (
    Estimate,
    Parameters,
    RegressorSpread,
    block_places,
    block_shapes,
)
from sar_spark.model.spec import Spec
from sar_spark.results.model import Verdict
from sar_spark.results.views import modes_of, response_record, with_bounds_unknown
from sar_spark.series.keys import person_keys
from sar_spark.series.labels import persons_of
from sar_spark.series.rows import PART_SEPARATOR
from sar_spark.series.series import Series

# Of `response_record`, for each input.
FEATURES = ("gain", "gain_stderr", "delay", "peak", "peak_time", "rise_time", "settling_time")
CURVES = ("impulse", "cumulative")
# The upper triangle of `Parameters.covariance`, in the row of a subject's first mode.
COVARIANCE = "covariance"
NUMBER, NUMBERS = pa.float64(), pa.list_(pa.float64())

STATUSES = ("ok", "too_little_data", "failed")  # "ok" says only that the fit ran
VERDICTS = ("ok", "warning", "unreliable")


class SubjectFit(NamedTuple):
    """The outcome of one subject's fit. It has an estimate only if the `status` is "ok"."""

    status: str
    windows: int
    reason: str | None = None
    estimate: Estimate | None = None
    verdict: Verdict | None = None
    shrinkage: Floats | None = None  # of each mode, towards a population


class SubjectTable(NamedTuple):
    """Makes the columns of the table, apart from those that name the subject."""

    spec: Spec
    period: float

    @property
    def schema(self) -> pa.Schema:
        names, terms = self.spec.coefficient_names, _term_columns(self.spec)
        numbers = list(dict.fromkeys([*names, "intercept"]))  # which is 0 where none is fitted
        numbers += ["noise_variance", "process_variance", "share", "dwell_time", "log_likelihood"]
        numbers += [f"transition_{mode}" for mode in range(self.spec.modes)] + ["initial"]
        numbers += [f"stderr_{name}" for name in names]
        numbers += [*terms, *(f"stderr_{name}" for name in terms)]
        numbers += ["shrinkage"] * self.spec.pooled
        numbers += ["dominant_pole", "dominant_pole_imag"]
        numbers += [f"{feature}_{name}" for name in self.spec.inputs for feature in FEATURES]
        lists = [f"{curve}_{name}" for name in self.spec.inputs for curve in CURVES]
        return pa.schema(
            [
                ("mode", pa.int64()),
                *[("label", pa.string())] * bool(self.spec.labels),
                *[(name, pa.string()) for name in ("status", "verdict", "reason")],
                ("windows", pa.int64()),
                ("stable", pa.bool_()),
                *[(name, NUMBER) for name in numbers],
                *[
                    (name, NUMBERS)
                    for name in (
                        *lists,
                        "regressor_mean",
                        "regressor_covariance",
                        *_driver_columns(self.spec),
                        COVARIANCE,
                    )
                ],
            ]
        )

    def columns(self, fits: Iterable[SubjectFit]) -> dict[str, pa.Array]:
        """Return the columns for these fits, with nulls for what a subject lacks."""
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
        fitted = self._fitted(fit.estimate) if fit.estimate else [{}] * self.spec.modes
        for mode, values in enumerate(fitted):
            yield {
                "mode": mode,
                "label": self.spec.labels[mode] if self.spec.labels else None,
                "shrinkage": None if fit.shrinkage is None else fit.shrinkage[mode],
                **shared,
                **values,
            }

    def _fitted(self, estimate: Estimate) -> Iterator[dict[str, Any]]:
        assert estimate.transition is not None and estimate.spread is not None
        names, terms = self.spec.coefficient_names, _term_columns(self.spec)
        errors, drivers = with_bounds_unknown(estimate.standard_errors()), estimate.driver_spread
        for index, mode in enumerate(modes_of(estimate)):
            own_errors = [*errors.coefficients[index], *_term_values(errors, index)]
            stay = estimate.stays[index]
            pole = complex(mode.poles[0]) if len(mode.a) else 0j
            row = {
                "intercept": mode.intercept,
                "initial": None if estimate.initial is None else estimate.initial[index],
                **dict(zip(names, estimate.coefficients[index], strict=True)),
                "noise_variance": estimate.noise_variance,
                "process_variance": mode.process_variance,
                "share": mode.share,
                "dwell_time": stay and stay * self.period,
                "log_likelihood": estimate.log_likelihood,
                **{f"transition_{to}": p for to, p in enumerate(estimate.transition[index])},
                "stable": abs(pole) < 1,
                "dominant_pole": pole.real,
                "dominant_pole_imag": pole.imag,
                "regressor_mean": estimate.spread.mean,
                "regressor_covariance": estimate.spread.covariance.ravel(),
                **dict(zip(terms, _term_values(estimate, index), strict=True)),
                **{
                    f"stderr_{n}": error for n, error in zip(names + terms, own_errors, strict=True)
                },
            }
            if not index and estimate.covariance is not None:
                row[COVARIANCE] = estimate.covariance[np.triu_indices_from(estimate.covariance)]
            if drivers:
                row |= {
                    "driver_mean": drivers.mean,
                    "driver_variance": drivers.covariance.diagonal(),
                }
            for name in self.spec.inputs:
                record = response_record(mode, name, self.period)
                row |= {f"{key}_{name}": record[key] for key in (*FEATURES, *CURVES)}
            yield row


def _term_columns(spec: Spec) -> list[str]:
    """Name a mode's weights of leaving for each mode, those of its zeros, and the shape."""

    def weights(prefix: str, variables: Sequence[Regressor]) -> list[str]:
        return [prefix, *(f"{prefix}_{driver_name(spec.names[c], lag)}" for _, c, lag in variables)]

    design, modes = spec.design, range(spec.modes * spec.is_driven)
    columns = [name for mode in modes for name in weights(f"switch_{mode}", design.drivers)]
    columns += weights("zero", design.regressors[design.varying]) * spec.family.has_zeros
    return columns + spec.family.shape_names


def _term_values(parameters: Parameters, mode: int) -> list[float]:
    by_mode = (
        block[mode] for block in (parameters.weights, parameters.zero_weights) if block is not None
    )
    shape = () if parameters.shape is None else parameters.shape
    return [*(value for block in by_mode for value in block.flat), *shape]


def _driver_columns(spec: Spec) -> list[str]:
    return ["driver_mean", "driver_variance"] * spec.is_driven


def models_in(table: pa.Table, spec: Spec, with_errors: bool = False) -> dict[str, Parameters]:
    """Return the model of each subject that has one, by its label as text."""
    import pyarrow.compute as pc

    fitted, modes = with_all_columns(table).filter(pc.equal(table["status"], "ok")), spec.modes
    fitted = fitted.sort_by([("subject", "ascending"), ("mode", "ascending")])
    firsts = fitted.take(np.arange(0, len(fitted), modes))

    def matrices(wanted: Sequence[str]) -> np.ndarray:
        columns = np.array([fitted[name].to_numpy() for name in wanted]).T
        return columns.reshape(len(firsts), modes, len(wanted))

    coefficients = matrices(spec.coefficient_names)
    transitions = matrices([f"transition_{mode}" for mode in range(modes)])
    variances, shares = matrices(["process_variance"])[..., 0], matrices(["share"])[..., 0]
    shapes, initials = block_shapes(spec), matrices(["initial"])[..., 0]
    ends = np.cumsum([prod(shapes[name][1:]) for name in ("weights", "zero_weights")])
    weights, zeros, shape = np.split(matrices(_term_columns(spec)), ends, axis=2)
    lists = ["regressor_mean", "regressor_covariance", *_driver_columns(spec)]
    models = {}
    for n, row in enumerate(firsts.select(["subject", "noise_variance", *lists]).to_pylist()):
        mean, covariance, *drivers = (np.array(row[name], np.float64) for name in lists)
        models[str(row["subject"])] = Parameters.of_one_output(
            spec,
            coefficients[n],
            row["noise_variance"],
            variances[n].copy(),
            transition=transitions[n],
            initial=initials[n].copy() if np.isfinite(initials[n]).all() else None,
            weights=weights[n].reshape(shapes["weights"]) if spec.is_driven else None,
            zero_weights=zeros[n, :, None] if spec.family.has_zeros else None,
            shape=shape[n, 0] if spec.family.shape else None,
            share=shares[n].copy(),
            spread=RegressorSpread(mean, covariance.reshape(len(mean), len(mean))),
            driver_spread=RegressorSpread(drivers[0], np.diag(drivers[1])) if drivers else None,
        )
    if with_errors:
        names = [*spec.coefficient_names, *_term_columns(spec)]
        errors = matrices([f"stderr_{name}" for name in names])
        triangles = firsts[COVARIANCE].to_pylist()
        for model, own, triangle in zip(models.values(), errors, triangles, strict=True):
            model.covariance = _covariance(spec, triangle, own)
    return models


def by_person_key(own: Mapping[str, Parameters] | None, series: Series) -> dict[int, Parameters]:
    """Return the models of those of the series' people who have one, by their keys."""
    labels = (
        label.replace(PART_SEPARATOR, ",") for label in persons_of(series.subjects).to_pylist()
    )
    pairs = zip(person_keys(series.subjects).tolist(), labels, strict=True)
    return {key: own[label] for key, label in pairs if label in own} if own else {}


def with_all_columns(table: pa.Table) -> pa.Table:
    """Return the table with the two columns that those of formats 1 and 2 lack."""
    for name, kind in ("initial", NUMBER), (COVARIANCE, NUMBERS):
        if name not in table.column_names:
            table = table.append_column(name, pa.nulls(len(table), kind))
    return table


def _covariance(spec: Spec, triangle: list[float | None] | None, errors: Floats) -> Floats:
    """Return a subject's stored covariance, or else what its errors (modes, columns) say of it."""
    places = block_places(spec)
    covariance = np.zeros((places["shape"].stop,) * 2)
    if triangle is not None:
        upper = np.triu_indices_from(covariance)
        covariance[upper] = covariance.T[upper] = np.array(triangle, np.float64)
        return covariance
    for name in "equations", "weights", "zero_weights":
        own = np.r_[places[name]]
        block, errors = np.split(errors, [len(own) // spec.modes], axis=1)
        covariance[own, own] = block.ravel() ** 2
    return covariance


def count_subjects(table: Any, column: str) -> dict[str, int]:
    """Return how many subjects of the Arrow table have each `status`, or each `verdict`."""
    counts = Counter(table[column].take(np.flatnonzero(table["mode"].to_numpy() == 0)).to_pylist())
    return {value: counts[value] for value in (STATUSES if column == "status" else VERDICTS)}
