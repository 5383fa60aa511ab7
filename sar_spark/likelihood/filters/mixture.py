"""Noises that are a mixture of Gaussians, as `RowTerms.spikes` lays them out.

With no such terms there is one component, which has the table's variances.
"""

from typing import Any

from sar_spark.likelihood.filters.layout import NOISE, PROCESS
from sar_spark.likelihood.filters.workspace import Workspace


def components(work: Workspace) -> Any:
    return work.terms.spikes.shape[0] if work.variant.mixed else 1


def _probability_column(work: Workspace, c: Any) -> Any:
    """Return the table's column of component c's probability. Its variance factor comes next."""
    return work.table.shape[1] - 2 * (components(work) - c)


def variances(work: Workspace, j: Any, c: Any) -> Any:
    """Return the variances of the process and of the measurement, in mode j and component c."""
    process, noise = work.table[j, PROCESS], work.table[j, NOISE]
    if work.variant.mixed:
        noise += work.terms.spikes[c] * (process + noise)
        process *= work.table[j, _probability_column(work, c) + 1]
    return process, noise


def weighted(work: Workspace, j: Any, c: Any, weight: Any) -> Any:
    """Return a weight times the probability of component c."""
    return weight * work.table[j, _probability_column(work, c)] if work.variant.mixed else weight


def backpropagate(work: Workspace, j: Any, c: Any, slopes: Any) -> None:
    """Add to the table's gradient, from `slopes` by the log probability and by the `variances`."""
    by_component, by_process, by_noise = slopes
    if work.variant.mixed:
        column, spike = _probability_column(work, c), work.terms.spikes[c]
        work.slope[j, column] += by_component
        work.slope[j, column + 1] += by_process * work.table[j, PROCESS]
        by_process = by_process * work.table[j, column + 1] + spike * by_noise
        by_noise = by_noise * (1.0 + spike)
    work.slope[j, PROCESS] += by_process
    work.slope[j, NOISE] += by_noise
