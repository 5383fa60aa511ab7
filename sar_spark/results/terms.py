"""A model's switching and family: their records, their stored forms, and the estimators' own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.names import driver_name
from sar_spark.model.parameters import Driving, Estimate, Tails, Weights

FAMILIES = ("gaussian", "student", "hurdle")


@dataclass(frozen=True, eq=False)
class Switching:
    """P(mode[k] = j | mode[k-1] = i) ∝ exp(weights[i, j] · (1, drivers[k])), in the data's units.

    The weights of staying are 0. With `by_state` every i has the same, and they add to 0 over j.
    """

    drivers: list[str]  # COL, or COL:LAG
    weights: Floats  # (modes, modes, 1 + drivers)
    stderr: Floats | None = None
    by_state: bool = False
    mean: Floats | None = None  # of each driver in the fit
    variance: Floats | None = None
    between: Floats | None = None  # in a population: the weights' standard deviations


@dataclass(frozen=True, eq=False)
class Family:
    name: str = "gaussian"
    degrees_of_freedom: float | None = None  # of `student`
    spike_chance: float | None = None
    small_spike_chance: float | None = None
    zero_weights: Floats | None = None  # of `hurdle`: each mode's logit, by (1, its regressors)
    stderr: dict[str, Any] = field(default_factory=dict)  # of those; NaN for one at its bound
    between: dict[str, Any] = field(default_factory=dict)  # in a population, likewise


def switching_of(estimate: Estimate, columns: Sequence[str]) -> Switching | None:
    """`columns` are the names of all, from y on."""
    if estimate.driving is None:
        return None
    structure, (weights, mean, variance) = estimate.structure, estimate.driving
    drivers = [driver_name(columns[column], lag) for _, column, lag in structure.design.drivers]
    return Switching(drivers, weights.value, weights.stderr, structure.by_state, mean, variance)


def family_of(estimate: Estimate) -> Family:
    name, errors = estimate.structure.family, estimate.tails_stderr
    if estimate.tails:
        return Family(name, *estimate.tails, stderr=errors._asdict() if errors else {})
    if zeros := estimate.zero_weights:
        return Family(name, zero_weights=zeros.value, stderr={"zero_weights": zeros.stderr})
    return Family(name)


def estimated_terms(switching: Switching | None, family: Family) -> dict[str, Any]:
    """As fields of an `Estimate`."""
    terms: dict[str, Any] = {}
    if switching:
        unknown = np.full(len(switching.drivers), np.nan)
        mean, variance = (unknown if v is None else v for v in (switching.mean, switching.variance))
        terms["driving"] = Driving(Weights(switching.weights, switching.stderr), mean, variance)
    if family.zero_weights is not None:
        terms["zero_weights"] = Weights(family.zero_weights, family.stderr.get("zero_weights"))
    if family.degrees_of_freedom is not None:
        chances = family.spike_chance or 0.0, family.small_spike_chance or 0.0
        terms["tails"] = Tails(family.degrees_of_freedom, *chances)
    return terms


def write_switching(switching: Switching) -> dict[str, Any]:
    return {
        "drivers": switching.drivers,
        "weights": switching.weights,
        "stderr": switching.stderr,
        "by_state": switching.by_state,
        "mean": switching.mean,
        "variance": switching.variance,
        "between": switching.between,
    }


def read_switching(stored: dict[str, Any]) -> Switching:
    return Switching(
        drivers=[str(name) for name in stored["drivers"]],
        weights=np.array(stored["weights"], np.float64),
        stderr=optional_floats(stored.get("stderr")),
        by_state=bool(stored.get("by_state")),
        mean=optional_floats(stored.get("mean")),
        variance=optional_floats(stored.get("variance")),
        between=optional_floats(stored.get("between")),
    )


def write_family(family: Family) -> dict[str, Any]:
    return {
        "name": family.name,
        "degrees_of_freedom": family.degrees_of_freedom,
        "spike_chance": family.spike_chance,
        "small_spike_chance": family.small_spike_chance,
        "zero_weights": family.zero_weights,
        "stderr": family.stderr,
        "between": family.between,
    }


def read_family(stored: dict[str, Any]) -> Family:
    name = stored.get("name", "gaussian")
    errors, between = (
        {k: np.array(v, np.float64)[()] for k, v in stored.get(key, {}).items()}
        for key in ("stderr", "between")
    )
    if name not in FAMILIES:
        raise ValueError(f"the family must be one of {', '.join(FAMILIES)}")
    if name == "hurdle":
        weights = np.array(stored["zero_weights"], np.float64)
        return Family(name, zero_weights=weights, stderr=errors, between=between)
    if name == "gaussian":
        return Family()
    freedom = float(stored["degrees_of_freedom"])
    wild, small = (float(stored.get(key, 0.0)) for key in Tails._fields[1:])
    if not (2 < freedom < np.inf and min(wild, small) >= 0 and wild + small < 1):
        raise ValueError("student needs over 2 degrees_of_freedom, and chances of spikes below 1")
    return Family(name, freedom, wild, small, stderr=errors, between=between)


def optional_floats(values: Any) -> Floats | None:
    return None if values is None else np.array(values, np.float64)  # null becomes NaN
