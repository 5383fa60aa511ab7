"""The checks that hold for every estimator, and the verdict that all findings add up to."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.findings import Doubt, Finding, unreliable, warning
from sar_spark.model.parameters import Estimate
from sar_spark.report.advice import worded
from sar_spark.results.checks import Check
from sar_spark.results.diagnostics import VERDICTS
from sar_spark.results.model import ModelRecord, Verdict
from sar_spark.results.modes import structure_of

# A mode is empty with fewer windows than this for each of its coefficients, or a share this small.
WINDOWS_PER_COEFFICIENT = 5
SMALLEST_SHARE = 1e-4
# Modes are one if no coefficient differs by this many standard errors, nor the variances this much.
DISTINCT_ERRORS = 3.0
DISTINCT_VARIANCES = 1.5
# In standard deviations of y for one of the regressor: the 95% interval is then about 1 wide.
LARGEST_USEFUL_ERROR = 0.25


class Judged(NamedTuple):
    severity: str  # the verdict, if the check has failed
    check: Check


def judge(estimate: Estimate, windows: int, settings: Mapping[str, Any]) -> Verdict:
    """The verdict on an estimate, with only the advice that a run with these settings can take."""
    return verdict_of(findings_of(estimate, windows, settings), estimate.structure, settings)


def findings_of(estimate: Estimate, windows: int, settings: Mapping[str, Any]) -> list[Finding]:
    return [*estimate.findings, *examine(estimate, windows, "mode_by" in settings)]


def verdict_of(
    findings: Sequence[Finding], structure: Structure, settings: Mapping[str, Any]
) -> Verdict:
    unique = dict.fromkeys(findings)
    return verdict_from([failed(found, worded(found, structure, settings)) for found in unique])


def failed(finding: Finding, text: str, options: Sequence[str] = ()) -> Judged:
    name = finding.doubt.name.lower()
    return Judged(
        finding.severity, Check(name=name, passed=False, finding=text, options=[*options])
    )


def verdict_from(judged: Sequence[Judged]) -> Verdict:
    """The failed checks come first, and the gravest of them before the others."""
    ranked = sorted(
        judged, key=lambda j: (j.check["passed"], j.check["passed"] or j[0] == "warning")
    )
    reasons = [check["finding"] for _, check in ranked if not check["passed"]]
    return Verdict(ranked[0].severity if reasons else "ok", reasons, [check for _, check in ranked])


def with_findings(model: ModelRecord, findings: Sequence[Finding]) -> Verdict:
    """The model's verdict, with these found later."""
    own, added = model.verdict, verdict_of(findings, structure_of(model), model.settings)
    worse = max(own.status, added.status, key=VERDICTS.index)
    checks = sorted(own.checks + added.checks, key=lambda check: check["passed"])
    return Verdict(worse, own.reasons + added.reasons, checks)


def examine(estimate: Estimate, windows: int, modes_are_known: bool) -> Iterator[Finding]:
    empty = _empty_modes(estimate, windows)
    for mode in empty:
        yield unreliable(Doubt.EMPTY_KNOWN_MODE if modes_are_known else Doubt.EMPTY_MODE, mode)
    active = [mode for mode in range(estimate.structure.modes) if mode not in empty]
    errors = _standard_errors(estimate)
    for one, other in () if modes_are_known else combinations(active, 2):
        if _are_alike(estimate, errors, one, other):
            yield unreliable(Doubt.ALIKE_MODES, one, other)
    if errors is not None and estimate.spread is not None:
        varying = estimate.structure.design.varying
        useful = errors[:, varying] * _natural_scale(estimate) <= LARGEST_USEFUL_ERROR
        if vague := [mode for mode in active if not useful[mode].all()]:
            yield warning(Doubt.VAGUE_MODES, *vague)


def _empty_modes(estimate: Estimate, windows: int) -> list[int]:
    if estimate.share is None or estimate.structure.modes == 1:
        return []
    needed = WINDOWS_PER_COEFFICIENT * estimate.structure.width / windows
    return np.flatnonzero(estimate.share < max(min(needed, 0.1), SMALLEST_SHARE)).tolist()


def _standard_errors(estimate: Estimate) -> Floats | None:
    if estimate.covariance is None:
        return None
    return np.sqrt(np.abs(np.diagonal(estimate.covariance, axis1=1, axis2=2)))


def _are_alike(estimate: Estimate, errors: Floats | None, one: int, other: int) -> bool:
    these, those = estimate.coefficients[[one, other]]
    allowed = 1e-6 * np.maximum(np.abs(these), np.abs(those))
    if errors is not None:
        allowed += DISTINCT_ERRORS * np.nan_to_num(np.hypot(errors[one], errors[other]), posinf=0)
    if (np.abs(these - those) > allowed).any():
        return False
    zeros = estimate.zero_weights
    if zeros and zeros.stderr is not None:
        apart = np.abs(zeros.value[one] - zeros.value[other])
        if (apart > DISTINCT_ERRORS * np.hypot(zeros.stderr[one], zeros.stderr[other])).any():
            return False
    if estimate.process_variance is None:
        return True
    variances = estimate.process_variance[[one, other]] + estimate.noise_variance
    return bool(variances.max() <= DISTINCT_VARIANCES * variances.min())


def _natural_scale(estimate: Estimate) -> Floats:
    """Each regressor's standard deviation over that of y."""
    assert estimate.spread is not None
    design, covariance = estimate.structure.design, estimate.spread.covariance
    if len(of_y := np.diag(covariance)[design.own_lags]):
        variance = of_y[0]
    else:
        slopes = estimate.coefficients[:, design.varying]
        process = 0 if estimate.process_variance is None else estimate.process_variance
        explained = np.einsum("mi,ij,mj->m", slopes, covariance, slopes)
        variance = np.max(explained + process) + estimate.noise_variance
    return np.sqrt(np.abs(np.diag(covariance))) / np.sqrt(max(variance, np.finfo(float).tiny))
