"""Least squares for modes that are known, with the measurement noise's bias taken out."""

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Finding, Problem, unreliable, warning
from sar_spark.model.parameters import Estimate
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import checks, monomials
from sar_spark.moments.conditions import MIN_FOLDS, Corrected, conditions_at
from sar_spark.moments.least_squares import find_root
from sar_spark.moments.noise import rescale, stated_cumulants
from sar_spark.moments.noise_search import AT_BOUND, search_limits
from sar_spark.moments.standard import ROUNDING, StandardTable
from sar_spark.moments.table import FOLDS, MomentTable

THIN_MODE = unreliable(Problem.THIN_MODE)
POOR_INPUT = unreliable(Problem.POOR_INPUT_IN_MODE)
WEAK_LAGS = unreliable(Problem.WEAK_LAGS)
UNEQUAL_RESIDUALS = warning(Problem.UNEQUAL_RESIDUALS)
UNSTABLE_MODE = warning(Problem.UNSTABLE_MODE)
EXCESS_NOISE = warning(Problem.EXCESS_NOISE)
NO_ERRORS = warning(Problem.NO_ERRORS)


class KnownMode:
    """One mode's regression, in its own standard units. Variances are in the units of y."""

    def __init__(self, table: MomentTable, noise_mean: float) -> None:
        self.table = StandardTable(table)
        self.folds = np.flatnonzero(table.sums[:, -1])
        self.noise_mean, self.unit = noise_mean, self.table.output_scale**2
        size = 1 + table.spec.width
        self.entries = monomials.products(len(table.centre) + 1, 1, 1)[:size, :size]
        self.noisy = np.diag(np.arange(size) < monomials.noisy_variables(table.spec)) / self.unit
        self.second = self.moments(0).means[self.entries]

    def moments(self, variance: float) -> Corrected:
        cumulants = np.array([0, self.noise_mean, variance])
        return Corrected.of(self.table, rescale(cumulants, 1 / self.table.output_scale))

    def matrix(self, variance: float) -> Floats:
        """Return the second moments of (x[k], the regressors), at this noise variance."""
        return self.second - variance * self.noisy

    def inverse(self, variance: float) -> Floats:
        return np.linalg.pinv(self.matrix(variance)[1:, 1:], ROUNDING, hermitian=True).astype(float)

    def coefficients(self, variance: float) -> Floats:
        return self.inverse(variance) @ self.second[1:, 0]

    def residual(self, variance: float) -> float:
        """Return the variance of the residuals, beyond what the measurement noise explains."""
        row = self.matrix(variance)[0]
        return float(row[0] - row[1:] @ self.coefficients(variance)) * self.unit

    def variance_limit(self) -> float:
        """Return the noise variance that leaves the lags of y no variation of their own."""
        own = self.table.spec.design.own_lags
        largest = np.linalg.eigvalsh(self.inverse(0)[own, own]).max(initial=0)
        return self.unit / largest if largest > 0 else np.inf

    def influence(self, variance: float) -> tuple[Floats, Floats]:
        """Return how the folds and the noise variance move the residual and the coefficients.

        The first array (1 + width, FOLDS) has their errors at a fixed variance. The second (1 +
        width,) has their derivatives by the variance.
        """
        coefficients, moments = self.coefficients(variance), self.moments(variance)
        normal = np.append(1, -coefficients)
        operator = conditions_at(self.table, coefficients, moments.means).operator[: len(normal)]
        effect = np.vstack([normal * self.unit, np.pad(self.inverse(variance), ((0, 0), (1, 0)))])
        errors = np.zeros((len(normal), FOLDS))
        errors[:, self.folds] = effect @ operator @ moments.errors
        return errors, -effect @ self.noisy @ normal

    def has_weak_lags(self, variance: float) -> bool:
        """Return whether the noise leaves too little of the lags of y to regress on."""
        spec = self.table.spec
        if not spec.na or checks.has_poor_input(self.table):
            return False
        values, vectors = np.linalg.eigh(self.matrix(variance)[1:, 1:])
        error = 0.0
        if variance:
            errors = self.moments(variance).errors
            error = checks.quadratic_error(vectors[:, 0], self.entries[1:, 1:], errors)
        return bool(values[0] <= checks.CLEAR_GAP * error + ROUNDING * values[-1])


def fit_known_modes(tables: list[MomentTable], spec: Spec) -> Estimate:
    """Fit each one-mode table, in the order given, with one measurement variance for all.

    If the noise is stated, what it leaves of a mode's residuals is that mode's process variance.
    Otherwise there is taken to be no process noise, and the variance is the one that leaves nothing
    on average.
    """
    noise = spec.noise
    stated = stated_cumulants(noise, 2)
    windows = np.array([table.windows for table in tables])
    share = windows / windows.sum() if windows.any() else np.full(len(tables), 1 / len(tables))
    pooled = MomentTable(tables[0].spec)
    for table in tables:
        pooled.merge(table)
    whole = StandardTable(pooled)
    if stated is not None:
        whole.check_noise(stated)
    modes = [KnownMode(table, 0.0 if stated is None else stated[1]) for table in tables]
    variance, findings = _search(modes, whole, noise) if stated is None else (stated[2], [])

    errors, slopes = map(np.array, zip(*(mode.influence(variance) for mode in modes), strict=True))
    residuals = np.array([mode.residual(variance) for mode in modes])
    if stated is None:
        errors -= slopes[..., None] * (share @ errors[:, 0]) / (share @ slopes[:, 0])
    margin = checks.CLEAR_GAP * np.linalg.norm(errors[:, 0], axis=1)
    margin += [ROUNDING * mode.unit for mode in modes]
    has_errors = min(len(mode.folds) for mode in modes) >= MIN_FOLDS
    exact = not variance and bool((residuals <= ROUNDING * whole.output_scale**2).all())

    # Only an input can tell the two noises apart, and that matters only for the lags of y.
    no_input = stated is None and spec.na and not spec.inputs and not exact
    converted = [
        mode.table.to_data_units(mode.coefficients(variance)[None], mode_errors[1:])
        for mode, mode_errors in zip(modes, errors, strict=True)
    ]
    coefficients, root = map(np.concatenate, zip(*converted, strict=True))
    unstable = list(checks.unstable(coefficients, spec))
    rules = {
        THIN_MODE: windows.min() <= 1 + spec.width,
        checks.CONSTANT_OUTPUT: whole.constant[0],
        POOR_INPUT: any(checks.has_poor_input(mode.table) for mode in modes if len(mode.folds)),
        WEAK_LAGS: any(mode.has_weak_lags(variance) for mode in modes if len(mode.folds)),
        checks.UNDRIVEN: no_input and not checks.constant_switches(spec),
        checks.NO_INPUT: no_input and checks.constant_switches(spec),
        checks.UNSTABLE: not exact and all(unstable),
        UNSTABLE_MODE: stated is None and not exact and any(unstable) and not all(unstable),
        UNEQUAL_RESIDUALS: has_errors and stated is None and (np.abs(residuals) > margin).any(),
        EXCESS_NOISE: has_errors and stated is not None and (residuals < -margin).any(),
        NO_ERRORS: not has_errors,
    }
    estimate = Estimate.of_one_output(
        spec,
        coefficients,
        noise_variance=float(variance),
        process_variance=np.zeros(len(modes)) if stated is None else np.maximum(residuals, 0),
        noise_moments=None if noise.moments is None else np.array(noise.moments, np.float64),
        share=share,
        spread=pooled.spread(),
        findings=findings + checks.findings_where(rules),
    )
    return estimate.with_errors(equations=root) if has_errors else estimate


def _search(
    modes: list[KnownMode], whole: StandardTable, noise: Noise
) -> tuple[float, list[Finding]]:
    """Find the noise variance that leaves no residual, on average over the modes.

    The pooled residual falls as the variance grows, and does so without bound towards the least of
    the modes' limits.
    """

    def pooled_residual(variance: float) -> float:
        return sum(mode.table.windows * mode.residual(variance) for mode in modes)

    if pooled_residual(0) <= ROUNDING * whole.windows * whole.output_scale**2:
        return 0.0, []
    limits = search_limits(noise, whole.output_std * whole.output_scale, whole.windows)
    assert limits.max_std is not None
    high = min(limits.max_std**2, *((1 - 1e-6) * mode.variance_limit() for mode in modes))
    if pooled_residual(high) > 0:
        return high, [AT_BOUND]
    return find_root(pooled_residual, 0, high), []
