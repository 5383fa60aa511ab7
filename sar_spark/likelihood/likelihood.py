"""The likelihood of one data set as a function of a point, in standard units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sar_spark.likelihood import tails
from sar_spark.likelihood.blocks import ParameterBlocks, Parameters
from sar_spark.likelihood.filters.filtering import Filter, Sums
from sar_spark.likelihood.filters.layout import FilterPlan
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.likelihood.logits import standardising
from sar_spark.likelihood.observations import bridging, filter_plan, standard_spread
from sar_spark.likelihood.prior import restart_limit
from sar_spark.likelihood.quadratic import Past
from sar_spark.likelihood.regression import (
    EXACT,
    Regression,
    regression_of,
    resolution_of,
    spread_of,
    units_of,
    without_spikes,
)
from sar_spark.likelihood.transitions import MAX_ODDS, MIN_ODDS
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT, Structure
from sar_spark.model.findings import Obstacle
from sar_spark.model.parameters import Driving, Estimate, RegressorSpread, Weights
from sar_spark.model.spans import Spans
from sar_spark.model.units import CoefficientMap, Units, coefficient_map, sharing_basis
from sar_spark.report.advice import refusal

_MAX_VARIANCE = 1e4  # in standard units
_MAX_FLOOR = 0.01  # of the variance of y: coarser data, such as 0/1, must still show its modes


@dataclass(frozen=True)
class Settings:
    noise_variance: float | None = None  # fixed if given
    shared_variance: bool = False


@dataclass(frozen=True)
class Likelihood:
    """All that defines the likelihood but the rows. It is small, and travels to the executors."""

    structure: Structure
    settings: Settings
    known: bool
    spread: RegressorSpread  # in the data's units
    driver_spread: RegressorSpread
    units: Units
    rounding: float  # the variance of rounding y to its resolution, in standard units
    past: Past | None = None  # earlier windows, which count beside those of any filter

    @cached_property
    def blocks(self) -> ParameterBlocks:
        structure = self.structure
        return ParameterBlocks(
            structure,
            1 if self.settings.shared_variance else int(structure.modes),
            self.known,
            standard_spread(self.spread, self.regressor_units),
            standard_spread(self.driver_spread, self.driver_units),
            sharing_basis(structure, self.coefficient_map) if structure.common else None,
        )

    @cached_property
    def fixed_noise(self) -> float | None:
        if self.settings.noise_variance is not None:
            return self.settings.noise_variance / self.units.scale[0] ** 2
        # Without lags the two noises are one, and a zero that is exact has none.
        return None if self.structure.na and self.structure.family != "hurdle" else 0.0

    @property
    def floor(self) -> float:
        """The least sum of a mode's process variance and the noise variance."""
        return max(self.rounding, EXACT)

    def is_at_floor(self, variance: Floats) -> NDArray[np.bool_]:
        return variance <= 1.01 * self.floor

    @cached_property
    def regressor_units(self) -> Units:
        return self.units.of(self.structure.design.column)

    @cached_property
    def driver_units(self) -> Units:
        return self.units.of(np.array([d.column for d in self.structure.design.drivers], np.int64))

    @cached_property
    def _plan(self) -> FilterPlan:
        outline = _outline(self.structure, self.spread, self.driver_spread)
        return filter_plan(outline, self.units, self.fixed_noise != 0, self.known)

    @cached_property
    def _restart_limit(self) -> float:
        return restart_limit(self._plan.design)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        blocks, fixed = self.blocks, self.fixed_noise
        lower, upper = np.full(blocks.size, -np.inf), np.full(blocks.size, np.inf)
        process, odds = blocks.places.process, blocks.places.odds
        # Rounding is measurement noise, so the floor falls on that unless the user has fixed it.
        noise = (self.floor, _MAX_VARIANCE) if fixed is None else (fixed, fixed)
        lower[blocks.noise], upper[blocks.noise] = noise
        lower[process], upper[process] = max(self.floor - noise[0], 0.0), _MAX_VARIANCE
        lower[odds], upper[odds] = MIN_ODDS, MAX_ODDS
        if self.structure.family == "student":
            lower[blocks.places.tails], upper[blocks.places.tails] = tails.LOWER, tails.UPPER
        return lower, upper

    @property
    def free_parameters(self) -> int:
        return int((self.bounds[0] < self.bounds[1]).sum())

    def with_modes(self, modes: int) -> Likelihood:
        known = self.known and modes > 1
        return replace(self, structure=replace(self.structure, modes=modes), known=known)

    def suits(self, other: Likelihood) -> bool:
        """Whether its units can serve for the other's data."""
        (centre, scale), theirs = self.units, other.units
        is_near = np.abs(theirs.centre - centre) < scale
        return bool((is_near & (np.abs(np.log2(theirs.scale / scale)) < 1)).all())

    def after(self, past: Past | None) -> Likelihood:
        return self if past is self.past else replace(self, past=past)

    def point(self, parameters: Parameters) -> Floats:
        return np.clip(self.blocks.point(parameters), *self.bounds)

    def point_of(self, estimate: Estimate) -> Floats:
        return self.point(self.standard(estimate))

    def filter(self, spans: Spans) -> Filter:
        return Filter(spans, bridging(self._plan, self.structure, spans), self.units)

    def tables(self, points: Floats) -> tuple[Floats, Floats]:
        return self.blocks.tabulate(points, self._restart_limit)

    def sums(self, rows: Filter, points: Floats, stretch: int = 0) -> Sums:
        """What the fit maximises, with its gradient at each point; with a stretch, `outer` too."""
        return self.penalised(self.data_sums(rows, points, stretch), points)

    def penalty(self, points: Floats) -> Floats:
        return 0.5 * points**2 @ self.blocks.stiffness

    def penalised(self, sums: Sums, points: Floats) -> Sums:
        if self.blocks.switching or self.blocks.zeros:
            sums.log_density = sums.log_density - self.penalty(points)
            sums.gradient = sums.gradient - self.blocks.stiffness * points
        return sums

    def sums_over(self, point: Floats, stretch: int, spans: Spans) -> Sums:
        """One task's part of a pass over all the data, with no penalty."""
        size, modes, width = self.blocks.size, self.blocks.modes, self.blocks.width
        shapes = (), (), (size,), (size, size), (modes,), (modes, width), (modes, modes)
        zeros: list[Any] = [np.zeros((1, *shape)) for shape in shapes]
        total = Sums(*zeros)
        for chunk in chunks(spans):
            total.merge(self.data_sums(self.filter(chunk), point[None].copy(), stretch, True))
        return total

    def data_sums(
        self, rows: Filter, points: Floats, stretch: int = 0, by_subject: bool = False
    ) -> Sums:
        """With no penalty."""
        tables, jacobians = self.tables(points)
        sums = rows.sums(tables, True, stretch, by_subject)
        sums.gradient = (sums.gradient[:, None] @ jacobians)[:, 0]
        if stretch:
            sums.outer = jacobians.swapaxes(1, 2) @ sums.outer @ jacobians
        if len(sums.subjects.keys):
            sums.subjects = replace(sums.subjects, scores=sums.subjects.scores @ jacobians[0])
        return self.past.added_to(sums, points) if self.past else sums

    def standard_regression(self, windows: Regression) -> Regression:
        def standard(variables: Floats, units: Units) -> Floats:
            return (variables - units.centre[:, None]) / units.scale[:, None]

        if self.structure.family == "student":
            windows = without_spikes(windows, self.structure)
        regressors, varying = windows.regressors.copy(), self.structure.design.varying
        regressors[varying] = standard(regressors[varying], self.regressor_units)
        y = (windows.y - self.units.centre[0]) / self.units.scale[0]
        drivers = standard(windows.drivers, self.driver_units)
        return Regression(y, regressors, windows.known if self.known else None, drivers)

    @cached_property
    def coefficient_map(self) -> CoefficientMap:
        return coefficient_map(self.structure.design, self.units.of(OUTPUT), self.regressor_units)

    def standard(self, estimate: Estimate) -> Parameters:
        """An estimate in standard units, with neutral values for what it lacks."""
        modes, variance = self.structure.modes, self.units.scale[0] ** 2
        process, transition = estimate.process_variance, estimate.transition
        driving, zeros = estimate.driving, estimate.zero_weights
        return Parameters(
            self.coefficient_map.to_standard(estimate.coefficients),
            np.zeros(modes) if process is None else process / variance,
            estimate.noise_variance / variance,
            np.full((modes, modes), 1 / modes) if transition is None else transition,
            driving and driving.weights.value @ np.linalg.inv(standardising(self.driver_units)),
            zeros and zeros.value @ np.linalg.inv(standardising(self.regressor_units)),
            estimate.tails,
        )

    def estimate(self, point: Floats) -> Estimate:
        """A point in the data's units."""
        parameters, structure = self.blocks.parameters(point), self.structure
        variance, fixed = float(self.units.scale[0] ** 2), self.settings.noise_variance
        coefficients = self.coefficient_map.to_data(parameters.coefficients)
        common = [r.column in structure.common for r in structure.design.regressors]
        coefficients[:, common] = coefficients[0, common]  # to the last digit
        estimate = Estimate(
            structure,
            coefficients,
            parameters.noise * variance if fixed is None else float(fixed),
            parameters.process * variance,
            transition=parameters.transition,
            spread=self.spread,
            tails=parameters.tails,
        )
        if parameters.weights is not None:
            weights = parameters.weights @ standardising(self.driver_units)
            if structure.by_state:
                weights[1:] = weights[0]
            estimate.driving = _driving(weights, self.driver_spread)
        if parameters.zero_weights is not None:
            weights = parameters.zero_weights @ standardising(self.regressor_units)
            estimate.zero_weights = Weights(weights)
        return estimate

    def log_score(self, log_density: float, windows: int) -> float:
        """The mean log density in the data's units, from its sum in standard ones."""
        return float(log_density / windows - np.log(self.units.scale[0]))


def likelihood_of(
    spans: Spans, structure: Structure, settings: Settings
) -> tuple[Likelihood, Regression]:
    """The likelihood of the spans, and their windows in the data's units."""
    if not spans.windows:
        raise refusal(Obstacle.NO_WINDOW)
    windows = regression_of(spans, structure)
    if windows.y.min() == windows.y.max():
        raise refusal(Obstacle.CONSTANT_OUTPUT, windows.y[0])
    if structure.family == "student":
        windows = without_spikes(windows, structure)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = spread_of(windows.regressors[structure.design.varying])
        driver_spread = spread_of(windows.drivers)
        units = units_of(windows.y, _outline(structure, spread, driver_spread))
    if not np.isfinite(units.scale).all() or not np.isfinite(spread.covariance).all():
        raise refusal(Obstacle.SQUARES_OVERFLOW)
    continuous = windows.y[windows.y > 0] if structure.family == "hurdle" else windows.y
    rounding = min(resolution_of(continuous) ** 2 / 12, _MAX_FLOOR * windows.y.var())
    known, rounding = spans.known is not None, rounding / units.scale[0] ** 2
    return Likelihood(structure, settings, known, spread, driver_spread, units, rounding), windows


def _driving(weights: Floats, spread: RegressorSpread) -> Driving:
    return Driving(Weights(weights), spread.mean, spread.covariance.diagonal().copy())


def _outline(structure: Structure, spread: RegressorSpread, drivers: RegressorSpread) -> Estimate:
    """What is known of an estimate before it is fitted."""
    nothing = np.zeros(0)
    return Estimate(structure, nothing, 0.0, spread=spread, driving=_driving(nothing, drivers))
