"""Refuses, by name, terms that the data cannot tell apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sar_spark.errors import InputError
from sar_spark.likelihood.fitting.finish import OverAll
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Regressor, values_of
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec

_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix
_INVOLVED = 1e-3  # an entry of its eigenvector


@dataclass
class _Products:
    """Σ v vᵀ over the windows, for v = (1, the variables less an origin)."""

    sums: Floats

    def merge(self, other: _Products) -> None:
        self.sums = self.sums + other.sums


def check_terms(spec: Spec, sample: Spans, over_all: OverAll | None) -> None:
    """Raise InputError if some terms are collinear. The verdict judges a model of lags alone."""
    if spec.is_basic:
        return
    design = spec.design
    for variables, constant, kind in (
        (design.regressors[design.varying], spec.intercept, "terms"),
        (design.drivers, True, "drivers of the switching"),
    ):
        origin = values_of(variables, sample.values, sample.first[:1]) * constant
        products = partial(_products, variables, origin)
        involved = _involved(products(sample).sums, constant)
        if len(involved) and over_all:  # the sample may have missed a rare value
            involved = _involved(over_all(products).sums, constant)
        shown = ["the constant", *(spec.variable(v, spec.outputs[0]) for v in variables)]
        if len(involved) == 1:
            raise InputError(f"{shown[involved[0]]} is 0 in every window. Leave it out.")
        if len(involved):
            raise InputError(
                f"These {kind} are collinear, so their effects cannot be told apart: "
                f"{', '.join(shown[place] for place in involved)}. Leave one of them out."
            )


def _products(variables: Sequence[Regressor], origin: Floats, spans: Spans) -> _Products:
    values = values_of(variables, spans.values, spans.owned_rows()) - origin
    values = np.vstack([np.ones(values.shape[1]), values])
    with np.errstate(over="ignore", invalid="ignore"):
        return _Products(values @ values.T)


def _involved(sums: Floats, constant: bool) -> Integers:
    """The places, with the constant's first, of variables that some combination cancels."""
    if len(sums) == 1 or not np.isfinite(sums).all():  # the estimators refuse what overflows
        return np.empty(0, np.int64)
    moments = sums[1:, 1:] - constant * np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]
    if len(flat := np.flatnonzero(moments.diagonal() <= 0)):
        return np.append(np.zeros(int(constant), np.int64), 1 + flat)
    size = np.sqrt(moments.diagonal())
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    return 1 + np.flatnonzero((np.abs(vectors[:, values < _SINGULAR]) > _INVOLVED).any(axis=1))
