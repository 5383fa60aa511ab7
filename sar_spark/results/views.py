"""A model's parameters under the names that users see, as attributes and in `model.json`.

These classes are views: the package computes with `Parameters`. They are also the stored schema, so
a field's name is its key.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.memory import basis
from sar_spark.model.parameters import Parameters
from sar_spark.model.response import (
    ResponseFeatures,
    gain_stderr,
    horizon,
    impulse_response,
    poles,
    response_features,
)
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import log_derivative


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """A value for each coefficient of a mode, or NaN where the data say nothing of it."""

    a: Floats
    c: dict[str, Floats] = field(default_factory=dict)
    intercept: float | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    cycles: dict[str, float] = field(default_factory=dict)
    memory: dict[str, Floats] = field(default_factory=dict)
    level: float | None = None  # in the mean form
    # In a population: of `gain_<input>`, `share`, `dwell_time` and `process_variance`.
    others: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Mode:
    """x[k] = Σ a[j] x[k-1-j] + Σ c[input][j] input[k-delay-j] + intercept + w[k], for j from 0.

    Each covariate, and each wave of a cycle, adds its value at k times its coefficient. In the
    mean form the equation is that of y − level, and has no constant.
    """

    a: Floats
    c: dict[str, Floats] = field(default_factory=dict)
    intercept: float = 0.0
    covariates: dict[str, float] = field(default_factory=dict)
    cycles: dict[str, float] = field(default_factory=dict)  # by wave: cos1_1d, sin1_1d, ...
    memory: dict[str, Floats] = field(default_factory=dict)  # by input, of each basis function
    level: float | None = None  # the mean of y in its own units; in the mean form, the parameter
    process_variance: float | None = None  # of w
    share: float | None = None  # of the windows
    exits: float | None = None  # how often it was left
    stderr: StandardErrors | None = None
    between: StandardErrors | None = None  # in a population: standard deviations between people
    between_upper: StandardErrors | None = None  # the upper ends of their 95% intervals
    covariance: Floats | None = None  # of a, each c and memory, the covariates, cycles, intercept
    label: str | None = None  # where the modes are known
    delays: dict[str, int] = field(default_factory=dict)  # an input that is absent has 1
    memory_samples: dict[str, int] = field(default_factory=dict)

    def lags(self, name: str) -> Floats:
        """Return an input's coefficient at every lag from its delay on, with any memory's."""
        near, parts = self.c[name], self.memory.get(name)
        if parts is None:
            return near
        return np.append(near, parts @ basis(len(parts), self.memory_samples[name] - len(near)))

    def delay(self, name: str) -> int:
        return self.delays.get(name, 1)

    @property
    def poles(self) -> np.ndarray:
        return poles(self.a)

    def covariance_with(self, name: str) -> Floats | None:
        """Return the covariance of a and one input's c and memory."""
        if self.covariance is None:
            return None
        sizes = [len(self._own(other)) for other in self.c]
        first = len(self.a) + sum(sizes[: list(self.c).index(name)])
        chosen = np.r_[: len(self.a), first : first + len(self._own(name))]
        return self.covariance[np.ix_(chosen, chosen)]

    def response(self, name: str, period: float) -> ResponseFeatures:
        """Return how the mode answers one input, with times in the unit of `period`."""
        features = response_features(self.a, self.lags(name), period, self.delay(name))
        if not features.stable:
            return features
        error = gain_stderr(self.a, self._own(name), self.covariance_with(name))
        return features._replace(gain_stderr=error)

    def _own(self, name: str) -> Floats:
        """Return an input's coefficients. They add up as its `lags` do."""
        return np.append(self.c[name], self.memory.get(name, ()))


@dataclass(frozen=True)
class NoiseModel:
    """The sensor's noise."""

    family: str = "gaussian"
    variance: float = 0.0
    stderr: float | None = None  # of the variance
    moments: tuple[float, ...] | None = None  # m1, m2, ..., where given or freely estimated
    between: float | None = None  # in a population: the variance's standard deviation


@dataclass(frozen=True, eq=False)
class SwitchingModel:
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
class FamilyModel:
    """The family of the noise, with a field for each parameter that any family has."""

    name: str = "gaussian"
    degrees_of_freedom: float | None = None
    spike_chance: float | None = None
    small_spike_chance: float | None = None
    zero_weights: Floats | None = None  # each mode's logit of a zero, by (1, its regressors)
    stderr: dict[str, Any] = field(default_factory=dict)  # of those; NaN for one at its bound
    between: dict[str, Any] = field(default_factory=dict)  # in a population, likewise


class Variation(NamedTuple):
    """How the people of a population differ, as standard deviations in place of the parameters."""

    between: Parameters
    between_upper: Parameters  # the upper ends of their 95% intervals
    # Under "stderr" and those two names: each mode's `StandardErrors.others`.
    figures: Mapping[str, Sequence[dict[str, float]]]


def modes_of(parameters: Parameters, variation: Variation | None = None) -> list[Mode]:
    """Return a view of each mode."""
    spec, covariances = parameters.spec, parameters.coefficient_covariance
    delays = dict(zip(spec.inputs, spec.delays, strict=False))
    errors = {"stderr": parameters.standard_errors()}
    if variation:
        errors |= {"between": variation.between, "between_upper": variation.between_upper}

    def mode(index: int) -> Mode:
        def own(values: Floats | None) -> float | None:
            return None if values is None or np.isnan(values[index]) else float(values[index])

        def of_level(errors: Parameters) -> float | None:
            if spec.form != "mean":
                return None
            slopes = np.exp(-log_derivative(parameters.coefficients[:, -1], spec.transform))
            return float(slopes[index] * errors.coefficients[index, -1])

        covariance = None if covariances is None else covariances[index]
        has_errors = covariance is not None and not np.isnan(covariance).all()
        spreads: dict[str, Any] = {
            kind: StandardErrors(
                **named(values.coefficients[index], spec),
                level=of_level(values),
                others=variation.figures[kind][index] if variation else {},
            )
            for kind, values in errors.items()
            if has_errors or variation
        }
        terms = named(parameters.coefficients[index], spec)
        terms["intercept"] = terms["intercept"] or 0.0
        return Mode(
            **terms,
            **spreads,
            process_variance=own(parameters.process_variance),
            level=own(parameters.levels),
            share=own(parameters.share),
            exits=own(parameters.exits),
            covariance=covariance if has_errors and _has_correlations(covariance) else None,
            label=spec.labels[index] if spec.labels else None,
            delays=delays,
            memory_samples=dict(spec.memories),
        )

    return [mode(index) for index in range(spec.modes)]


def _has_correlations(covariance: Any) -> bool:
    """Whether more is known than the standard errors, which some files have alone."""
    return (
        len(covariance) == 1 or not np.isnan(covariance[np.triu_indices_from(covariance, 1)]).all()
    )


def named(values: Floats, spec: Spec) -> dict[str, Any]:
    """Return a value for each regressor as the first fields of a `Mode`."""
    design = spec.design

    def single(term: str) -> dict[str, float]:
        pairs = zip(design.regressors, values.tolist(), strict=True)
        return {spec.names[r.column]: value for r, value in pairs if r.term == term}

    return {
        "a": values[design.own_lags],
        "c": {name: values[design.of_input(n)] for n, name in enumerate(spec.inputs)},
        "intercept": float(values[-1]) if spec.intercept else None,
        "covariates": single("b"),
        "cycles": single("cycle"),
        "memory": {
            name: values[spec.places_of(n)[spec.nc :]]
            for n, name in enumerate(spec.inputs)
            if name in dict(spec.memories)
        },
    }


def packed(terms: Mode | StandardErrors | None, spec: Spec) -> Floats:
    """Return the inverse of `named`, with NaN for what is absent."""
    if terms is None:
        return np.full(spec.width, np.nan)
    lags, means = [], {memory.column: memory.means for memory in spec.memories}
    for name in spec.inputs:
        lags.append(terms.c.get(name, np.full(spec.nc, np.nan)))
        lags.append(terms.memory.get(name, np.full(means.get(name, 0), np.nan)))
    single = [terms.covariates.get(name) for name in spec.covariates]
    single += [terms.cycles.get(spec.names[wave]) for wave in spec.waves]
    single += [terms.intercept] * spec.intercept
    return np.concatenate([terms.a, *lags, np.array(single, np.float64)])


def noise_of(
    parameters: Parameters, moments: tuple[float, ...] | None, variation: Variation | None
) -> NoiseModel:
    def estimated(errors: Parameters) -> float | None:
        return errors.noise_variance if errors.noise_variance > 0 else None

    stated = parameters.spec.noise
    return NoiseModel(
        "given" if stated.moments else stated.family,
        parameters.noise_variance,
        estimated(parameters.standard_errors()),
        moments,
        variation and estimated(variation.between),
    )


def switching_of(parameters: Parameters, variation: Variation | None) -> SwitchingModel | None:
    if parameters.weights is None:
        return None
    spec, spread = parameters.spec, parameters.driver_spread
    return SwitchingModel(
        spec.driver_names,
        parameters.weights,
        _if_known(parameters.standard_errors().weights),
        spec.by_state,
        spread and _if_known(spread.mean),
        spread and _if_known(spread.covariance.diagonal()),
        variation and _if_known(variation.between.weights),
    )


def family_of(parameters: Parameters, variation: Variation | None) -> FamilyModel:
    def errors(values: Parameters) -> dict[str, Any]:
        return family_values(with_bounds_unknown(values))

    return FamilyModel(
        parameters.spec.family.name,
        **family_values(parameters),
        stderr={} if parameters.covariance is None else errors(parameters.standard_errors()),
        between=errors(variation.between) if variation else {},
    )


def family_values(parameters: Parameters) -> dict[str, Any]:
    """Return the parameters of the family by their names."""
    names, zeros = parameters.spec.family.shape_names, parameters.zero_weights
    values: dict[str, Any] = {} if zeros is None else {"zero_weights": zeros.squeeze(1)}
    shape = () if parameters.shape is None else parameters.shape.tolist()
    return values | dict(zip(names, shape, strict=True))


def with_bounds_unknown(errors: Parameters) -> Parameters:
    """Return the errors with NaN for a shape parameter at its bound, which has none."""
    shape = errors.shape
    return errors if shape is None else replace(errors, shape=np.where(shape > 0, shape, np.nan))


def _if_known(values: Floats | None) -> Floats | None:
    return None if values is None or (values.size and np.isnan(values).all()) else values


# The features come from the whole response; only this much of the curves is kept.
STORED_STEPS = 120


def response_record(mode: Mode, name: str, period: float) -> dict[str, Any]:
    """Return a mode's response to an input, as it is stored."""
    features = mode.response(name, period)
    steps = min(horizon(mode.a, mode.lags(name), mode.delay(name)), STORED_STEPS)
    with np.errstate(over="ignore", invalid="ignore"):
        impulse = impulse_response(mode.a, mode.lags(name), steps, mode.delay(name))
        cumulative = np.cumsum(impulse)
    pole = features.dominant_pole
    return {
        "stable": features.stable,
        "gain": features.gain,
        "gain_stderr": features.gain_stderr,
        "delay": features.delay,
        "peak": features.peak,
        "peak_time": features.peak_time,
        "rise_time": features.rise_time,
        "settling_time": features.settling_time,
        "dominant_pole": None if pole is None else [pole.real, pole.imag],
        "time_constant": features.time_constant,
        "impulse": impulse,
        "cumulative": cumulative,
    }
