"""The likelihood of one data set, as a function of a point.

A *point* is the vector of free parameters in standard units, which `blocks.py` lays out. The rows
are held by a `Filter`, so one `Likelihood` serves a sample, a partition or a subject.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sar_spark.likelihood.blocks import ParameterBlocks
from sar_spark.likelihood.filters.filtering import Filter, Sums
from sar_spark.likelihood.filters.layout import FilterPlan
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.likelihood.initial_state import restart_limit, shows_first_mode
from sar_spark.likelihood.logits import standardising
from sar_spark.likelihood.observations import bridging, filter_plan, standard_spread
from sar_spark.likelihood.quadratic import QuadraticApproximation
from sar_spark.likelihood.regression import (
    EXACT,
    Regression,
    regression_of,
    spread_of,
    units_of,
    without_spikes,
)
from sar_spark.likelihood.transitions import MAX_ODDS, MIN_ODDS, transition_slopes
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.parameters import Estimate, Parameters, RegressorSpread, block_places
from sar_spark.model.rounding import spacing_of
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.units import CoefficientMap, Units, coefficient_map, sharing_basis

_MAX_VARIANCE = 1e4  # in standard units
_MAX_FLOOR = 0.01  # of the variance of y: coarser data, such as 0/1, must still show its modes


@dataclass(frozen=True)
class Likelihood:
    """All that defines the likelihood but the rows. It is small, and travels to the executors."""

    spec: Spec
    spread: RegressorSpread  # in the data's units
    driver_spread: RegressorSpread
    units: Units
    rounding: float  # the variance of rounding y to its resolution, in standard units
    fits_initial: bool = False
    initial: Floats | None = None  # the first mode's probabilities, where they are held
    earlier: QuadraticApproximation | None = (
        None  # earlier windows, which count beside those of any filter
    )

    @cached_property
    def blocks(self) -> ParameterBlocks:
        spec = self.spec
        return ParameterBlocks(
            spec,
            standard_spread(self.spread, self.regressor_units),
            standard_spread(self.driver_spread, self.driver_units),
            sharing_basis(spec, self.coefficient_map) if spec.common else None,
            self.fits_initial,
            self.initial,
        )

    @cached_property
    def fixed_noise(self) -> float | None:
        """The measurement variance in standard units, unless it is to be estimated."""
        if (stated := self.spec.noise.known_variance) is not None:
            return stated / self.units.scale[0] ** 2
        # Without lags the two noises are one, and a zero that is exact has none.
        return None if self.spec.na and not self.spec.family.has_zeros else 0.0

    @property
    def floor(self) -> float:
        """The least sum of a mode's process variance and the noise variance."""
        return max(self.rounding, EXACT)

    def floored_modes(self, point: Floats) -> NDArray[np.bool_]:
        """Return, for each mode, whether its variance is at the floor."""
        return self.variances(point) <= 1.01 * self.floor

    def variances(self, point: Floats) -> Floats:
        """Return each mode's process variance plus the noise variance, in standard units."""
        blocks = self.blocks
        return point[blocks.places.process] * np.ones(blocks.modes) + point[blocks.noise]

    @cached_property
    def regressor_units(self) -> Units:
        return self.units.of(self.spec.design.column)

    @cached_property
    def driver_units(self) -> Units:
        return self.units.of(np.array([d.column for d in self.spec.design.drivers], np.int64))

    @cached_property
    def _plan(self) -> FilterPlan:
        spec, spreads = self.spec, (self.spread, self.driver_spread)
        kinds = self.fixed_noise != 0, spec.is_known, self.blocks.opens
        return filter_plan(spec, spreads, self.units, *kinds)

    @cached_property
    def _restart_limit(self) -> float:
        return restart_limit(self._plan.design)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bound of each parameter. They are equal where it is fixed."""
        blocks, fixed = self.blocks, self.fixed_noise
        lower, upper = np.full(blocks.size, -np.inf), np.full(blocks.size, np.inf)
        process, odds = blocks.places.process, blocks.places.odds
        # Rounding is measurement noise, so the floor falls on that unless the user has fixed it.
        noise = (self.floor, _MAX_VARIANCE) if fixed is None else (fixed, fixed)
        lower[blocks.noise], upper[blocks.noise] = noise
        lower[process], upper[process] = max(self.floor - noise[0], 0.0), _MAX_VARIANCE
        lower[odds], upper[odds] = MIN_ODDS, MAX_ODDS
        for place, parameter in enumerate(self.spec.family.shape, blocks.places.shape.start):
            lower[place], upper[place] = parameter.lower, parameter.upper
        return lower, upper

    @property
    def free_parameters(self) -> int:
        return int((self.bounds[0] < self.bounds[1]).sum())

    def with_modes(self, modes: int) -> Likelihood:
        """Return the likelihood of so many modes on the same windows, in the same units."""
        spec = (
            replace(self.spec, modes=modes) if self.spec.is_driven else self.spec.with_modes(modes)
        )
        return replace(self, spec=spec, fits_initial=self.fits_initial and modes > 1, initial=None)

    def holding(self, initial: Floats | None) -> Likelihood:
        """Return the likelihood with the first mode's probabilities held, unless it fits them."""
        return self if self.fits_initial or initial is None else replace(self, initial=initial)

    def suits(self, other: Likelihood) -> bool:
        """Return whether its standard units are near enough to serve for the other's data."""
        (centre, scale), theirs = self.units, other.units
        is_near = np.abs(theirs.centre - centre) < scale
        return bool((is_near & (np.abs(np.log2(theirs.scale / scale)) < 1)).all())

    def with_earlier(self, earlier: QuadraticApproximation | None) -> Likelihood:
        """Return the likelihood that also counts earlier windows, through their approximation."""
        return self if earlier is self.earlier else replace(self, earlier=earlier)

    def point(self, parameters: Parameters) -> Floats:
        """Return the point, within the bounds, of parameters that are in standard units."""
        return np.clip(self.blocks.point(parameters), *self.bounds)

    def point_of(self, parameters: Parameters) -> Floats:
        """Return the point of parameters in the data's units."""
        return self.point(self.standard(parameters))

    def filter(self, spans: Spans) -> Filter:
        return Filter(spans, bridging(self._plan, self.spec, spans), self.units)

    def tables(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the filter's table for each point, and its Jacobian by the point."""
        return self.blocks.tabulate(points, self._restart_limit)

    def sums(self, rows: Filter, points: Floats, stretch: int = 0) -> Sums:
        """Return the penalised log-likelihood, which the fit maximises, and its gradient.

        With a `stretch`, the scores of that many windows at a time also give `Sums.outer`.
        """
        return self.penalised(self.data_sums(rows, points, stretch), points)

    def penalty(self, points: Floats) -> Floats:
        """Return the weak ridge penalty on the logistic weights, for each point."""
        return 0.5 * points**2 @ self.blocks.stiffness

    def penalised(self, sums: Sums, points: Floats) -> Sums:
        """Subtract the penalty from the sums, in place, and return them."""
        if self.blocks.switching or self.blocks.zeros or self.fits_initial:
            sums.log_density = sums.log_density - self.penalty(points)
            sums.gradient = sums.gradient - self.blocks.stiffness * points
        return sums

    def sums_over(self, point: Floats, stretch: int, spans: Spans) -> Sums:
        """Return one task's part of a pass over all the data, with no penalty."""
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
        """Return the sums of the rows and of any earlier windows at each point, with no penalty."""
        tables, jacobians = self.tables(points)
        sums = rows.sums(tables, True, stretch, by_subject)
        sums.gradient = (sums.gradient[:, None] @ jacobians)[:, 0]
        if stretch:
            sums.outer = jacobians.swapaxes(1, 2) @ sums.outer @ jacobians
        if len(sums.subjects.keys):
            sums.subjects = replace(sums.subjects, scores=sums.subjects.scores @ jacobians[0])
        return self.earlier.added_to(sums, points) if self.earlier else sums

    def standard_regression(self, windows: Regression) -> Regression:
        """Return windows in standard units, with spikes clipped if the family expects any."""

        def standard(variables: Floats, units: Units) -> Floats:
            return (variables - units.centre[:, None]) / units.scale[:, None]

        if self.spec.family.is_mixture:
            windows = without_spikes(windows, self.spec)
        regressors, varying = windows.regressors.copy(), self.spec.design.varying
        regressors[varying] = standard(regressors[varying], self.regressor_units)
        y = (windows.y - self.units.centre[0]) / self.units.scale[0]
        drivers = standard(windows.drivers, self.driver_units)
        return Regression(y, regressors, windows.known if self.spec.is_known else None, drivers)

    @cached_property
    def coefficient_map(self) -> CoefficientMap:
        units = self.regressor_units
        if self.spec.form == "mean":  # the level takes y's centre out of the lags
            units = units._replace(centre=0 * units.centre)
        return coefficient_map(self.spec.design, self.units.of(OUTPUT), units)

    def standard(self, parameters: Parameters) -> Parameters:
        """Return parameters in standard units, with neutral values for what they lack."""
        modes, variance = parameters.spec.modes, self.units.scale[0] ** 2
        process, transition = parameters.process_variance, parameters.transition

        def standard(weights: Floats | None, units: Units) -> Floats | None:
            return None if weights is None else weights @ np.linalg.inv(standardising(units))

        return Parameters.of_one_output(
            parameters.spec,
            self.coefficient_map.to_standard(parameters.coefficients),
            parameters.noise_variance / variance,
            np.zeros(modes) if process is None else process / variance,
            transition=np.full((modes, modes), 1 / modes) if transition is None else transition,
            initial=parameters.initial,
            weights=standard(parameters.weights, self.driver_units),
            zero_weights=standard(parameters.zero_weights, self.regressor_units),
            shape=parameters.shape,
        )

    def estimate(self, point: Floats, covariance: Floats | None = None) -> Estimate:
        """Return a point, and any covariance of it, in the data's units."""
        standard, spec = self.blocks.parameters(point), self.spec
        variance, stated = float(self.units.scale[0] ** 2), spec.noise.known_variance
        coefficients = self.coefficient_map.to_data(standard.coefficients)
        common = [r.column in spec.common for r in spec.design.regressors]
        coefficients[:, common] = coefficients[0, common]  # to the last digit
        estimate = Estimate.of_one_output(
            spec,
            coefficients,
            standard.noise_variance * variance if stated is None else stated,
            point[self.blocks.places.process] * np.full(spec.modes, variance),
            transition=standard.transition,
            initial=standard.initial,
            shape=standard.shape,
            spread=self.spread,
        )
        if standard.weights is not None:
            weights = standard.weights @ standardising(self.driver_units)
            weights[spec.switching.origins(spec.modes) :] = weights[0]  # to the last digit
            estimate.weights, estimate.driver_spread = weights, self.driver_spread
        if standard.zero_weights is not None:
            estimate.zero_weights = standard.zero_weights @ standardising(self.regressor_units)
        if covariance is not None:
            jacobian = self._jacobian(point, standard)
            estimate.covariance = jacobian @ covariance @ jacobian.T
        return estimate

    def _jacobian(self, point: Floats, standard: Parameters) -> Floats:
        """Return the derivatives of `Parameters.vector`, in the data's units, by the point."""
        jacobian, rows = self._linear_jacobian.copy(), block_places(self.spec)
        places, transition = self.blocks.places, standard.transition
        slopes = self.spec.family.from_free(point[places.shape])[1]
        jacobian[rows["shape"], places.shape] = np.diag(slopes)
        first = self.blocks.first_mode(point[None])[1][0] if self.blocks.opens else np.nan
        jacobian[rows["initial"]] = first
        assert transition is not None
        if self.spec.is_known or self.spec.is_driven:  # it is counted, and is no parameter
            jacobian[rows["transition"]] = np.nan
        else:
            jacobian[rows["transition"], places.odds] = transition_slopes(transition)
        return jacobian

    @cached_property
    def _linear_jacobian(self) -> Floats:
        """The part of `_jacobian` that is the same at every point."""
        blocks, places, rows = self.blocks, self.blocks.places, block_places(self.spec)
        jacobian, variance = np.zeros((rows["shape"].stop, blocks.size)), self.units.scale[0] ** 2
        to_data = np.kron(np.eye(blocks.modes), self.coefficient_map.matrix)
        sharing = blocks.sharing
        jacobian[rows["equations"], places.coefficients] = (
            to_data if sharing is None else to_data @ sharing
        )
        jacobian[rows["noise"], places.noise] = variance
        jacobian[rows["process"], places.process] = variance * np.eye(blocks.variances)
        for name, term, units in (
            ("weights", blocks.switching, self.driver_units),
            ("zero_weights", blocks.zeros, self.regressor_units),
        ):
            if term:
                slopes, place = term.jacobian(standardising(units)), rows[name]
                shape = place.stop - place.start, term.size
                jacobian[place, getattr(places, name)] = slopes.reshape(shape)
        return jacobian

    def log_score(self, log_density: float, windows: int) -> float:
        """Return the mean log density in the data's units, from its sum in standard ones."""
        return float(log_density / windows - np.log(self.units.scale[0]))


def likelihood_of(spans: Spans, spec: Spec) -> tuple[Likelihood, Regression]:
    """Return the likelihood of the spans, and their windows in the data's units.

    Raises InfeasibleError if there is no window, if y is constant, or if its squares overflow.
    """
    if not spans.windows:
        raise InfeasibleError(Obstacle.NO_WINDOW)
    windows = regression_of(spans, spec)
    if windows.y.min() == windows.y.max():
        raise InfeasibleError(Obstacle.CONSTANT_OUTPUT, windows.y[0])
    if spec.family.is_mixture:
        windows = without_spikes(windows, spec)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = spread_of(windows.regressors[spec.design.varying])
        driver_spread = spread_of(windows.drivers)
        units = units_of(windows.y, spec, spread, driver_spread)
    if not np.isfinite(units.scale).all() or not np.isfinite(spread.covariance).all():
        raise InfeasibleError(Obstacle.SQUARES_OVERFLOW)
    rounding = _least_variance(windows.y, spec) / units.scale[0] ** 2
    fits_initial = not spec.is_known and shows_first_mode(spans, spec)
    return Likelihood(spec, spread, driver_spread, units, rounding, fits_initial), windows


def _least_variance(y: Floats, spec: Spec) -> float:
    """Return the variance of rounding y, which no mode can go below."""
    rounding = spec.rounding
    if rounding.is_coarse and rounding.variance:
        return rounding.variance
    spacing = spacing_of(y[y > 0] if spec.family.has_zeros else y)
    # At the wider floor, a density's peak is the certainty of one step.
    divisor = 2 * np.pi if rounding.step and not rounding.is_coarse else 12
    return float(min(spacing**2 / divisor, _MAX_FLOOR * y.var()))
