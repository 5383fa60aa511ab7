"""The parameters of a model, with their joint covariance. Every part of the package shares them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import CONSTANT, INTERCEPT, Regressor
from sar_spark.model.diagnostics import Diagnostics
from sar_spark.model.findings import Finding
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import untransform

Self = TypeVar("Self", bound="Parameters")
_SEEN_IN_MODES = "share", "mean", "exits"
_NEVER, _SELDOM = 1e-9, 0.002  # probabilities of leaving a mode
_SOME_SHARE = 0.01


class RegressorSpread(NamedTuple):
    """The mean and the covariance, over the windows, of the varying regressors or the drivers."""

    mean: Floats
    covariance: Floats


@dataclass(eq=False)
class Parameters:
    """The numbers of a model. None stands for a part that it lacks, or that is not known.

    `vector` lays all the blocks from `equations` to `shape` end to end, and `covariance` is that
    of the vector. A variance there is 0 for a parameter that is fixed or at its bound, and NaN for
    one of which nothing is known.

    The arrays have an axis of outputs. `coefficients`, `process_variance` and `noise_variance`
    leave it out for a model of one output, and raise ValueError for any other.
    """

    spec: Spec
    equations: Floats  # (modes, outputs, width), the coefficients in the order of the design
    noise: Floats  # (outputs,), the variance of each sensor's noise
    process: Floats | None = None  # (modes, outputs, outputs), the covariance of the process noise
    transition: Floats | None = None  # (modes, modes); under drivers, the average probabilities
    initial: Floats | None = None  # (modes,), of a series' first mode; None for the stationary ones
    weights: Floats | None = None  # (modes, modes, 1 + drivers), of driven switching
    zero_weights: Floats | None = None  # (modes, outputs, 1 + varying regressors), of y being 0
    shape: Floats | None = None  # the values of `Family.shape`
    covariance: Floats | None = None
    # What the data were like. A filter guesses from it the lags where a run of samples begins.
    share: Floats | None = None  # (modes,), of the windows
    mean: Floats | None = None  # (modes,), of y in its own units
    exits: Floats | None = None  # (modes,), how often each was left
    spread: RegressorSpread | None = None
    driver_spread: RegressorSpread | None = None

    @classmethod
    def of_one_output(
        cls: type[Self],
        spec: Spec,
        coefficients: Floats,
        noise_variance: float,
        process_variance: Floats | None = None,
        **others: Any,
    ) -> Self:
        """Make them from coefficients (modes, width) and process variances (modes,)."""
        process = None if process_variance is None else np.asarray(process_variance)[:, None, None]
        equations = np.asarray(coefficients)[:, None]
        return cls(spec, equations, np.array([noise_variance], float), process, **others)

    @property
    def coefficients(self) -> Floats:
        """The coefficients (modes, width) of the one output."""
        return self.equations.squeeze(1)

    @property
    def process_variance(self) -> Floats | None:
        """Each mode's process variance, for the one output."""
        return None if self.process is None else self.process.squeeze((1, 2))

    @property
    def noise_variance(self) -> float:
        """The variance of the one sensor's noise."""
        return self.noise.item()

    @property
    def total_variance(self) -> Floats:
        """Each mode's process variance, if it is known, plus the sensor's, for the one output."""
        process = self.process_variance
        return self.noise_variance + (np.zeros(self.spec.modes) if process is None else process)

    @property
    def steady_coefficients(self) -> Floats:
        """Those that give x from its own lags, in either form, for as long as a mode lasts."""
        coefficients = self.coefficients.copy()
        if self.spec.has_levels:
            coefficients[:, -1] *= 1 - coefficients[:, self.spec.design.own_lags].sum(axis=1)
        return coefficients

    @property
    def levels(self) -> Floats | None:
        """Each mode's level in y's own units: the parameter in the mean form, else y's mean."""
        if self.spec.form == "mean":
            return untransform(self.coefficients[:, -1], self.spec.transform)
        return self.mean

    @property
    def first_mode(self) -> Floats | None:
        """The probabilities of a series' first mode, whether they are its own or stationary."""
        if self.initial is not None or self.transition is None:
            return self.initial
        return stationary(self.transition)

    @property
    def never_left(self) -> NDArray[np.bool_]:
        """For each of several modes, whether the data show no way out of it."""
        if self.transition is None or self.spec.modes == 1:
            return np.zeros(self.spec.modes, bool)
        leaving = 1 - self.transition.diagonal()
        if self.exits is None or self.share is None:
            return leaving <= _NEVER
        errors = self.standard_errors().transition
        assert errors is not None
        # So many sure exits would give this error. Those that noise mimics are worth far fewer.
        is_doubtful = leaving**2 < np.minimum(self.exits / 2, 4) * errors.diagonal() ** 2
        is_unseen = (self.exits < 0.5) & (self.share >= _SOME_SHARE)
        return (leaving <= _NEVER) | is_unseen | (is_doubtful & (leaving < _SELDOM))

    @property
    def stays(self) -> list[float | None]:
        """The mean stay in each mode, in samples. None where it is unknown or endless."""
        if self.transition is None or self.spec.modes == 1:
            return [None] * self.spec.modes
        pairs = zip(self.transition.diagonal().tolist(), self.never_left, strict=True)
        return [None if is_endless else 1 / (1 - staying) for staying, is_endless in pairs]

    @property
    def coefficient_covariance(self) -> Floats | None:
        """The covariance (modes, outputs × width, outputs × width) within each mode."""
        if self.covariance is None:
            return None
        own = np.arange(self.equations.size).reshape(self.spec.modes, -1)
        return self.covariance[own[:, :, None], own[:, None]]

    @property
    def vector(self) -> Floats:
        """All the parameters in one array, with NaN for those that are not known."""
        blocks = ((getattr(self, name), size) for name, size in block_shapes(self.spec).items())
        return np.concatenate(
            [np.full(prod(size), np.nan) if v is None else v.ravel() for v, size in blocks]
        )

    def with_vector(self, vector: Floats) -> Parameters:
        """Return the same model with other values, such as a draw, and with no covariance."""
        places, shapes = block_places(self.spec), block_shapes(self.spec)
        blocks = {
            name: vector[places[name]].reshape(shapes[name])
            for name in shapes
            if getattr(self, name) is not None
        }
        data = {name: getattr(self, name) for name in (*_SEEN_IN_MODES, "spread", "driver_spread")}
        return Parameters(self.spec, **blocks, **data)  # type: ignore[arg-type]

    def standard_errors(self) -> Parameters:
        """Return each parameter's standard error in its place, or NaN where it is not known."""
        if self.covariance is None:
            return self.with_vector(np.full(len(self.vector), np.nan))
        variances = self.covariance.diagonal()
        is_known = np.isfinite(variances) & (variances >= 0)
        return self.with_vector(np.sqrt(np.where(is_known, variances, np.nan)))

    def with_errors(self: Self, **roots: Floats) -> Self:
        """Return them with a covariance, from a root (parameters, sources) for some blocks.

        The covariance of two parameters is the product of their rows.
        """
        places = block_places(self.spec)
        root = np.full((len(self.vector), next(iter(roots.values())).shape[-1]), np.nan)
        for name, rows in roots.items():
            root[places[name]] = rows
        return replace(self, covariance=root @ root.T)

    def with_modes(self: Self, chosen: Sequence[int] | Integers) -> Self:
        """Return the model whose mode j is this one's chosen[j]. Modes may be left out."""
        rows = np.asarray(chosen)
        both = np.ix_(rows, rows)
        spec = self.spec if len(rows) == self.spec.modes else replace(self.spec, modes=len(rows))
        places: dict[str, Any] = {"transition": both, "weights": both, "noise": ..., "shape": ...}
        moved = self._rearranged(spec, lambda name, block: block[places.get(name, rows)])
        seen = ((name, getattr(self, name)) for name in _SEEN_IN_MODES)
        return replace(moved, **{name: own[rows] for name, own in seen if own is not None})

    def resized(self: Self, spec: Spec) -> Self:
        """Return the model with another spec's terms: some are dropped, and new ones are 0.

        The modes stay as they are. A block that the other spec has no use for becomes None.
        """
        spec = replace(spec, modes=self.spec.modes)
        before, after = _variables(self.spec), _variables(spec)

        def moved(name: str, block: Floats) -> Floats | None:
            is_other_shape = name == "shape" and spec.family != self.spec.family
            if is_other_shape or (name != "equations" and not prod(block_shapes(spec)[name])):
                return None
            if name not in before:
                return block
            places = [before[name].index(v) if v in before[name] else -1 for v in after[name]]
            padded = np.concatenate([block, np.zeros((*block.shape[:-1], 1))], axis=-1)
            return padded[..., places]

        return replace(self._rearranged(spec, moved), spread=None, driver_spread=None)

    def _rearranged(self: Self, spec: Spec, move: Callable[[str, Floats], Floats | None]) -> Self:
        """Apply a function that picks entries from each block, or 0, and carry the covariance."""

        def moved(source: Parameters) -> dict[str, Any]:
            blocks = ((name, getattr(source, name)) for name in block_shapes(spec))
            return {name: None if block is None else move(name, block) for name, block in blocks}

        covariance = None
        if self.covariance is not None:
            numbered = self.with_vector(np.arange(1, 1 + len(self.covariance), dtype=np.float64))
            origin = np.nan_to_num(Parameters(spec, **moved(numbered)).vector).astype(np.int64)
            padded = np.full((1 + len(self.covariance),) * 2, np.nan)
            padded[1:, 1:] = self.covariance
            covariance = padded[np.ix_(origin, origin)]
        return replace(self, spec=spec, covariance=covariance, **moved(self))

    def usual_values(self) -> tuple[Floats, Floats]:
        """Return each column's mean and variance in the fit."""
        return usual_values(self.spec, self.spread, self.driver_spread)


@dataclass(eq=False)
class Estimate(Parameters):
    """Parameters as an estimator returns them, in the data's units, with what it saw on the way."""

    log_likelihood: float | None = None
    noise_moments: Floats | None = None  # m1, m2, ..., where given or freely estimated
    polynomial: Floats | None = None  # the paper's c_n with a leading 1, where it was estimated
    findings: list[Finding] = field(default_factory=list)  # these never cite a mode by its number
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    def add_diagnostics(self, **parts: Any) -> None:
        self.diagnostics = replace(self.diagnostics, **parts)

    def in_order(self) -> Estimate:
        """Return it with the modes by falling a1. Ties, at six decimals, go to the next term."""
        variances = [] if self.process is None else [-self.process[:, 0, 0]]
        terms = -self.equations.reshape(self.spec.modes, -1).round(6).T[::-1]
        return self.with_modes(np.lexsort([*variances, *terms]))


def stationary(transition: Floats) -> Floats:
    """Return the share of the time that a chain spends in each mode, in the long run."""
    modes = len(transition)
    balance = np.vstack([np.nan_to_num(transition).T - np.eye(modes), np.ones(modes)])
    shares = np.linalg.lstsq(balance, np.eye(modes + 1)[-1], rcond=None)[0].clip(0)
    return shares / shares.sum()


def block_shapes(spec: Spec) -> dict[str, tuple[int, ...]]:
    """Return the shape of each block of `Parameters.vector`, in its order."""
    modes, outputs, design = spec.modes, len(spec.outputs), spec.design
    return {
        "equations": (modes, outputs, spec.width),
        "noise": (outputs,),
        "process": (modes, outputs, outputs),
        "transition": (modes, modes),
        "initial": (modes,),
        "weights": (modes, modes, (1 + len(design.drivers)) * spec.is_driven),
        "zero_weights": (modes, outputs, (1 + design.varying.stop) * spec.family.has_zeros),
        "shape": (len(spec.family.shape),),
    }


def block_places(spec: Spec) -> dict[str, slice]:
    """Return where each block lies in `Parameters.vector`."""
    shapes = block_shapes(spec)
    ends = pairwise(accumulate(map(prod, shapes.values()), initial=0))
    return {name: slice(*pair) for name, pair in zip(shapes, ends, strict=True)}


def usual_values(
    spec: Spec, regressors: RegressorSpread | None, drivers: RegressorSpread | None
) -> tuple[Floats, Floats]:
    """Return each column's mean and variance, with NaN for the outputs and for any not known."""
    design = spec.design
    mean, variance = np.full((2, spec.columns), np.nan)
    if drivers is not None:
        columns = [driver.column for driver in design.drivers]
        mean[columns], variance[columns] = drivers.mean, drivers.covariance.diagonal()
    if regressors is not None:
        latest = design.latest
        mean[design.column[latest]] = regressors.mean[latest]
        variance[design.column[latest]] = regressors.covariance[latest, latest]
    mean[: design.outputs] = variance[: design.outputs] = np.nan
    return mean, variance


def _variables(spec: Spec) -> dict[str, list[tuple[str, str, int]]]:
    """Name what the last axis of each block multiplies, in a way that holds from spec to spec."""

    def named(regressors: Sequence[Regressor]) -> list[tuple[str, str, int]]:
        return [(t, "" if c == CONSTANT else spec.names[c], lag) for t, c, lag in regressors]

    design = spec.design
    return {
        "equations": named(design.regressors),
        "weights": named([INTERCEPT, *design.drivers]),
        "zero_weights": named([INTERCEPT, *design.regressors[design.varying]]),
    }
