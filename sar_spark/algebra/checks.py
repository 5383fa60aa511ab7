"""Reasons to doubt a moment estimate. Each rule and its limit is here."""

import numpy as np

from sar_spark.algebra import monomials
from sar_spark.algebra.conditions import Corrected, JTest
from sar_spark.algebra.standard import ROUNDING, Basis, StandardTable
from sar_spark.records import Finding, Floats, Integers

CLEAR_GAP = 4.0  # standard errors between zero and M̂'s second eigenvalue
MAX_FACTOR_SINE = 0.3  # of the angle between c_n and the nearest product of hyperplanes
MAX_NOISE_SHARE = 0.98  # of the variance of y
DOUBTFUL_P = 1e-4
REJECTED_P = 1e-10

TOO_FEW_WINDOWS = Finding(
    "unreliable",
    "There are too few windows to identify this model: give more data, or lower --modes, --na "
    "or --nc.",
)
UNCHECKED = Finding(
    "warning",
    "The data span too few time blocks to test a model of this size: give more data, lower "
    "--modes, --na or --nc, or try --method likelihood.",
)
CONSTANT_OUTPUT = Finding("unreliable", "The output is constant: check --y.")
POOR_INPUT = Finding(
    "unreliable",
    "An input is constant, or is a combination of other inputs and lags, so the data cannot "
    "identify its coefficients: drop it from --u, or lower --nc.",
)
UNDRIVEN = Finding(
    "unreliable",
    "With no input and no process noise a stable system comes to rest, so this method has nothing "
    "to identify: give --u, or use --method likelihood.",
)
ONLY_NOISE = Finding(
    "unreliable",
    "The noise accounts for nearly all the variation of the output, which leaves nothing to "
    "identify: check --y, --u and any stated noise.",
)
WIDE_NULL_SPACE = Finding(
    "unreliable",
    "The moment matrix's null space is not clearly one-dimensional, so other models fit as well: "
    "lower --modes, --na or --nc, give more data, or try --method likelihood.",
)
NO_FACTORS = Finding(
    "unreliable",
    "The polynomial does not factor into real hyperplanes, so it describes no set of linear modes: "
    "try other --modes, --na or --nc, or --method likelihood.",
)


def data_findings(table: StandardTable, noise_variance: float, exact: bool) -> list[Finding]:
    """Why the data cannot identify the model. `exact` says that it fits them to rounding."""
    structure = table.structure
    if table.windows <= len(monomials.veronese_terms(structure)):
        return [TOO_FEW_WINDOWS]
    if table.constant[0]:
        return [CONSTANT_OUTPUT]
    switched_constant = structure.intercept and structure.modes > 1
    rules = {
        POOR_INPUT: has_poor_input(table),
        UNDRIVEN: not (structure.inputs or switched_constant or exact),
        ONLY_NOISE: noise_variance > MAX_NOISE_SHARE * table.output_std**2,
    }
    return [finding for finding, applies in rules.items() if applies]


def has_poor_input(table: StandardTable) -> bool:
    structure = table.structure
    if not structure.inputs:
        return False
    linear = monomials.linear_terms(len(table.scale) + 1, structure.modes)
    exact = linear[1 + structure.na : 1 + structure.width]
    return bool(table.constant[1 + structure.na :].any()) or not table.basis(exact).is_complete


def null_space_findings(
    table: StandardTable, basis: Basis, moments: Corrected, exact: bool
) -> list[Finding]:
    """The second eigenvalue of M̂ must stand clear of rounding and of its own sampling error."""
    entries = monomials.matrix_entries(table.structure)
    values, vectors = np.linalg.eigh(basis.vectors.T @ moments.means[entries] @ basis.vectors)
    if len(values) < 2:
        return []
    rounding = ROUNDING * np.abs(values).max()
    error = 0.0
    if not exact:
        error = quadratic_error(basis.vectors @ vectors[:, 1], entries, moments.errors)
    return [] if values[1] > CLEAR_GAP * error + rounding else [WIDE_NULL_SPACE]


def quadratic_error(vector: Floats, entries: Integers, errors: Floats) -> float:
    """The standard error of vᵀ M v, where M is made of the moments at `entries`."""
    weights = np.bincount(entries.ravel(), np.outer(vector, vector).ravel(), len(errors))
    return float(np.linalg.norm(weights @ errors))


def factor_findings(null_vector: Floats, product: Floats) -> list[Finding]:
    """Both are in the basis's coordinates, and the null vector has length 1."""
    aligned = (null_vector @ product) ** 2 > (1 - MAX_FACTOR_SINE**2) * (product @ product)
    return [] if aligned else [NO_FACTORS]


def j_findings(test: JTest | None) -> list[Finding]:
    if test is None:
        return [UNCHECKED]
    if test.p_value >= DOUBTFUL_P:
        return []
    reason = (
        f"The data contradict the model's moment conditions (J = {test.statistic:.0f} on "
        f"{test.dof} degrees of freedom): try other --modes, --na or --nc, --intercept, another "
        "--noise, or --method likelihood, which allows process noise."
    )
    return [Finding("unreliable" if test.p_value < REJECTED_P else "warning", reason)]
