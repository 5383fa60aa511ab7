"""The likelihood of one data set as a function of a point, in standard units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sar_spark.model.advice import refusal
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT, Structure
from sar_spark.model.estimate import Estimate, RegressorSpread
from sar_spark.model.findings import Obstacle
from sar_spark.model.spans import Spans
from sar_spark.model.units import CoefficientMap, Units, coefficient_map
from sar_spark.switching.filters.filtering import Filter, Sums
from sar_spark.switching.filters.layout import FilterDesign
from sar_spark.switching.filters.packing import chunks
from sar_spark.switching.observations import filter_design
from sar_spark.switching.parameters import ParameterBlocks, Parameters, tabulate
from sar_spark.switching.prior import restart_limit
from sar_spark.switching.regression import (
    EXACT,
    Regression,
    regression_of,
    resolution_of,
    spread_of,
    units_of,
)
from sar_spark.switching.transitions import MAX_ODDS, MIN_ODDS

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
    units: Units
    rounding: float  # the variance of rounding y to its resolution, in standard units

    @cached_property
    def blocks(self) -> ParameterBlocks:
        modes = int(self.structure.modes)
        variances = 1 if self.settings.shared_variance else modes
        return ParameterBlocks(modes, int(self.structure.width), variances, self.known)

    @cached_property
    def fixed_noise(self) -> float | None:
        if self.settings.noise_variance is not None:
            return self.settings.noise_variance / self.units.scale[0] ** 2
        return None if self.structure.na else 0.0  # without lags the two noises are one

    @property
    def floor(self) -> float:
        """The least sum of a mode's process variance and the noise variance."""
        return max(self.rounding, EXACT)

    @cached_property
    def regressor_units(self) -> Units:
        return self.units.of(self.structure.design.column)

    @cached_property
    def _design(self) -> FilterDesign:
        centre, scale = self.regressor_units
        mean, covariance = self.spread
        spread = RegressorSpread((mean - centre) / scale, covariance / np.outer(scale, scale))
        return filter_design(self.structure, spread, self.fixed_noise != 0, self.known)

    @cached_property
    def _restart_limit(self) -> float:
        return restart_limit(self._design)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        blocks, fixed = self.blocks, self.fixed_noise
        lower, upper = np.full(blocks.size, -np.inf), np.full(blocks.size, np.inf)
        process, odds = slice(blocks.first_variance, blocks.noise), slice(blocks.noise + 1, None)
        # Rounding is measurement noise, so the floor falls on that unless the user has fixed it.
        noise = (self.floor, _MAX_VARIANCE) if fixed is None else (fixed, fixed)
        lower[blocks.noise], upper[blocks.noise] = noise
        lower[process], upper[process] = max(self.floor - noise[0], 0.0), _MAX_VARIANCE
        lower[odds], upper[odds] = MIN_ODDS, MAX_ODDS
        return lower, upper

    @property
    def free_parameters(self) -> int:
        return int((self.bounds[0] < self.bounds[1]).sum())

    def with_modes(self, modes: int) -> Likelihood:
        known = self.known and modes > 1
        return replace(self, structure=replace(self.structure, modes=modes), known=known)

    def point(self, parameters: Parameters) -> Floats:
        return np.clip(self.blocks.point(parameters), *self.bounds)

    def filter(self, spans: Spans) -> Filter:
        return Filter(spans, self._design, self.units)

    def tables(self, points: Floats) -> tuple[Floats, Floats]:
        return tabulate(points, self.blocks, self._restart_limit)

    def sums(self, rows: Filter, points: Floats, stretch: int = 0) -> Sums:
        """The log-likelihood with its gradient at each point; with a stretch, `outer` too."""
        tables, jacobians = self.tables(points)
        sums = rows.sums(tables, gradient=True, stretch=stretch)
        sums.gradient = (sums.gradient[:, None] @ jacobians)[:, 0]
        if stretch:
            sums.outer = jacobians.swapaxes(1, 2) @ sums.outer @ jacobians
        return sums

    def sums_over(self, point: Floats, stretch: int, spans: Spans) -> Sums:
        """One task's part of a pass over all the data."""
        size, modes, width = self.blocks.size, self.blocks.modes, self.blocks.width
        shapes = (), (), (size,), (size, size), (modes,), (modes, width)
        total = Sums(*(np.zeros((1, *shape)) for shape in shapes))
        for chunk in chunks(spans):
            total.merge(self.sums(self.filter(chunk), point[None].copy(), stretch))
        return total

    def standard_regression(self, windows: Regression) -> Regression:
        centre, scale = self.regressor_units
        regressors, varying = windows.regressors.copy(), self.structure.design.varying
        regressors[varying] = (regressors[varying] - centre[:, None]) / scale[:, None]
        y = (windows.y - self.units.centre[0]) / self.units.scale[0]
        return Regression(y, regressors, windows.known if self.known else None)

    @cached_property
    def coefficient_map(self) -> CoefficientMap:
        return coefficient_map(self.structure.design, self.units.of(OUTPUT), self.regressor_units)

    def standard(self, estimate: Estimate) -> Parameters:
        """An estimate in standard units, with neutral values for what it lacks."""
        modes, variance = self.structure.modes, self.units.scale[0] ** 2
        process, transition = estimate.process_variance, estimate.transition
        return Parameters(
            self.coefficient_map.to_standard(estimate.coefficients),
            np.zeros(modes) if process is None else process / variance,
            estimate.noise_variance / variance,
            np.full((modes, modes), 1 / modes) if transition is None else transition,
        )

    def estimate(self, point: Floats) -> Estimate:
        """A point in the data's units."""
        coefficients, process, noise, transition = self.blocks.parameters(point)
        variance, fixed = float(self.units.scale[0] ** 2), self.settings.noise_variance
        return Estimate(
            self.structure,
            self.coefficient_map.to_data(coefficients),
            noise * variance if fixed is None else float(fixed),
            process * variance,
            transition=transition,
            spread=self.spread,
        )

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
    with np.errstate(over="ignore", invalid="ignore"):
        spread = spread_of(windows, structure)
        units = units_of(windows.y, spread, structure)
    if not np.isfinite(units.scale).all() or not np.isfinite(spread.covariance).all():
        raise refusal(Obstacle.SQUARES_OVERFLOW)
    rounding = min(resolution_of(windows.y) ** 2 / 12, _MAX_FLOOR * windows.y.var())
    known = spans.known is not None
    likelihood = Likelihood(
        structure, settings, known, spread, units, rounding / units.scale[0] ** 2
    )
    return likelihood, windows
