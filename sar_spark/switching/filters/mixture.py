"""Noises that are a mixture of Gaussians, as `RowTerms.spikes` lays them out.

With no such terms there is one component, which has the table's variances.
"""

from typing import Any

from sar_spark.jit.compiled import inlined
from sar_spark.switching.filters.layout import NOISE, PROCESS


@inlined
def components(terms: Any) -> int:
    if terms is None:
        return 1
    return max(len(terms.spikes), 1)


@inlined
def _chance_column(work: Any, terms: Any, c: int) -> int:
    """The factor on the process variance follows it."""
    return work.table.shape[1] - 2 * (len(terms.spikes) - c)


@inlined
def variances(work: Any, terms: Any, j: int, c: int) -> Any:
    """Of the process and of the measurement, in mode j and component c."""
    process, noise = work.table[j, PROCESS], work.table[j, NOISE]
    if terms is not None and len(terms.spikes):
        noise += terms.spikes[c] * (process + noise)
        process *= work.table[j, _chance_column(work, terms, c) + 1]
    return process, noise


@inlined
def weighed(work: Any, terms: Any, j: int, c: int, weight: Any) -> Any:
    if terms is not None and len(terms.spikes):
        return weight * work.table[j, _chance_column(work, terms, c)]
    return weight


@inlined
def credit(work: Any, terms: Any, j: int, c: int, slopes: Any) -> None:
    """`slopes` are the derivatives by the component's log chance and by its `variances`."""
    by_chance, by_process, by_noise = slopes
    if terms is not None and len(terms.spikes):
        chance = _chance_column(work, terms, c)
        work.slope[j, chance] += by_chance
        work.slope[j, chance + 1] += by_process * work.table[j, PROCESS]
        by_process = by_process * work.table[j, chance + 1] + terms.spikes[c] * by_noise
        by_noise *= 1.0 + terms.spikes[c]
    work.slope[j, PROCESS] += by_process
    work.slope[j, NOISE] += by_noise
