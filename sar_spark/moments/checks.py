"""The checks of a moment estimate. Each rule and its limit is here."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.diagnostics import JTest
from sar_spark.model.findings import Finding, Problem, unreliable, warning
from sar_spark.model.response import poles
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import monomials
from sar_spark.moments.conditions import Corrected
from sar_spark.moments.noise import correction_slopes
from sar_spark.moments.standard import ROUNDING, Basis, StandardTable

CLEAR_GAP = 4.0  # standard errors between zero and what is clearly not zero
SLIGHT_CORRECTION = 0.1  # of an eigenvalue, by taking out the noise
MAX_FACTOR_SINE = 0.3  # of the angle between c_n and the nearest product of hyperplanes
EXACT_FACTOR_SINE = 1e-3  # the same, where no noise could excuse a difference
MAX_NOISE_SHARE = 0.98  # of the variance of y
MINOR_NOISE_SHARE = 0.01
QUIET_WINDOWS, QUIET_SHARE = 48, 0.05  # no named noise varies this little for this long
LARGEST_POLE = 1.01  # leaves room for an integrator's estimate
DOUBTFUL_P = 1e-4
REJECTED_P = 1e-10

TOO_FEW_WINDOWS = unreliable(Problem.TOO_FEW_WINDOWS)
UNCHECKED = warning(Problem.UNCHECKED)
CONSTANT_OUTPUT = unreliable(Problem.CONSTANT_OUTPUT)
POOR_INPUT = unreliable(Problem.POOR_INPUT)
UNDRIVEN = unreliable(Problem.UNDRIVEN)
NO_INPUT = warning(Problem.NO_INPUT)
QUIET_STRETCH = unreliable(Problem.QUIET_STRETCH)
ONLY_NOISE = unreliable(Problem.ONLY_NOISE)
UNSTABLE = unreliable(Problem.UNSTABLE)
WIDE_NULL_SPACE = unreliable(Problem.WIDE_NULL_SPACE)
NO_FACTORS = unreliable(Problem.NO_FACTORS)


class Fitted(NamedTuple):
    """What the checks need of an estimate, in standard units."""

    modes: Floats  # (modes, width)
    errors: Floats | None  # (modes × width, folds)
    noise_variance: float
    exact: bool  # it fits the data to rounding, with no noise


def data_findings(table: StandardTable, fit: Fitted) -> list[Finding]:
    """Return why the data cannot identify the model. After any such finding, no check holds."""
    spec = table.spec
    if table.windows <= len(monomials.veronese_terms(spec)):
        return [TOO_FEW_WINDOWS]
    if table.constant[0]:
        return [CONSTANT_OUTPUT]
    rules = {
        POOR_INPUT: has_poor_input(table),
        UNDRIVEN: not (spec.inputs or constant_switches(spec) or fit.exact),
        ONLY_NOISE: fit.noise_variance > MAX_NOISE_SHARE * table.output_std**2,
    }
    return findings_where(rules)


def noise_findings(table: StandardTable, noise: Noise, fit: Fitted) -> list[Finding]:
    """Return the findings about the noise that the moment conditions cannot raise."""
    named = noise.family != "free" and noise.moments is None  # other noise may be rare spikes
    quietest = table.output_variances()[table.counts >= QUIET_WINDOWS].min(initial=np.inf)
    undriven = not fit.exact and not _inputs_act(table.spec, fit)
    matters = fit.noise_variance > MINOR_NOISE_SHARE * table.output_std**2
    rules = {
        QUIET_STRETCH: named and quietest < QUIET_SHARE * fit.noise_variance - ROUNDING,
        UNSTABLE: not fit.exact and all(unstable(fit.modes, table.spec)),
        UNDRIVEN: undriven and not constant_switches(table.spec),
        NO_INPUT: undriven and constant_switches(table.spec) and matters,
    }
    return findings_where(rules)


def findings_where(rules: dict[Finding, Any]) -> list[Finding]:
    """Return the findings whose condition is true."""
    return [finding for finding, holds in rules.items() if holds]


def unstable(modes: Floats, spec: Spec) -> Iterator[bool]:
    """Yield whether each mode is unstable.

    Stable modes may hold an unstable one in check. If all are unstable, y could hardly stay
    bounded.
    """
    return (
        np.abs(poles(mode[spec.design.own_lags])).max(initial=0) > LARGEST_POLE for mode in modes
    )


def constant_switches(spec: Spec) -> bool:
    """Return whether intercepts take turns, which keeps a system moving as an input would."""
    return spec.intercept and spec.modes > 1


def _inputs_act(spec: Spec, fit: Fitted) -> bool:
    """Return whether some input has a coefficient that is clearly not zero."""
    if fit.errors is None:
        return bool(spec.inputs)
    stderr = np.linalg.norm(fit.errors, axis=1).reshape(fit.modes.shape)
    clear = np.abs(fit.modes) > CLEAR_GAP * stderr
    return bool(clear[:, spec.design.exogenous].any())


def has_poor_input(table: StandardTable) -> bool:
    """Return whether an input is constant, or the lags of the inputs are collinear."""
    spec = table.spec
    if not spec.inputs:
        return False
    linear = monomials.linear_terms(len(table.scale) + 1, spec.modes)
    noisy = monomials.noisy_variables(spec)
    exact = linear[noisy : 1 + spec.width]
    return bool(table.constant[noisy:].any()) or not table.basis(exact).is_complete


def null_space_findings(
    table: StandardTable, basis: Basis, moments: Corrected, exact: bool
) -> list[Finding]:
    """Check that M̂'s second eigenvalue stands clear of rounding and of its own sampling error.

    Sampling error cannot fake an eigenvalue that the noise has hardly touched. With more modes
    asked than there are, a faint noise leaves the first eigenvalue at rounding and so looks like
    none: the second must then outlast any noise that could hide so.
    """
    entries = monomials.matrix_entries(table.spec)
    values, vectors = np.linalg.eigh(basis.project(moments.means[entries]))
    if len(values) < 2:
        return []
    rounding = ROUNDING * np.abs(values).max()
    first, second = (basis.vectors @ vectors[:, :2]).T
    if exact:
        by_variance = correction_slopes(moments.means, table.spec)[entries, 2]
        falls = np.abs([first @ by_variance @ first, second @ by_variance @ second])
        outlasts = (values[1] - rounding) * falls[0] > CLEAR_GAP * rounding * falls[1]
        return [] if outlasts else [WIDE_NULL_SPACE]
    uncorrected = second @ table.means[entries] @ second
    untouched = 0 < uncorrected - values[1] < SLIGHT_CORRECTION * uncorrected
    error = 0.0 if untouched else quadratic_error(second, entries, moments.errors)
    return [] if values[1] > CLEAR_GAP * error + rounding else [WIDE_NULL_SPACE]


def quadratic_error(vector: Floats, entries: Integers, errors: Floats) -> float:
    """Return the standard error of vᵀ M v, where M is made of the moments at `entries`."""
    return float(np.linalg.norm(monomials.quadratic_form(vector, entries, len(errors)) @ errors))


def factor_findings(null_vector: Floats, product: Floats, exact: bool) -> list[Finding]:
    """Check that the modes' product points along the null vector.

    Both are in the basis's coordinates, and the null vector has length 1.
    """
    sine = EXACT_FACTOR_SINE if exact else MAX_FACTOR_SINE
    aligned = (null_vector @ product) ** 2 > (1 - sine**2) * (product @ product)
    return [] if aligned else [NO_FACTORS]


def j_findings(test: JTest | None) -> list[Finding]:
    """Return the finding of a J test that rejects the model, or that could not be made."""
    if test is None:
        return [UNCHECKED]
    if test.p_value >= DOUBTFUL_P:
        return []
    found = unreliable if test.p_value < REJECTED_P else warning
    return [found(Problem.CONTRADICTED, round(test.statistic, 0), test.dof)]
