"""Seeded data from any switched autoregressive system, in pieces that can be made anywhere."""

from sar_spark.simulation.batches import (
    arrays,
    generate,
    noise_peaks,
    pieces,
    schema,
    true_systems,
)
from sar_spark.simulation.scenario import PAPER, STUDY, Scenario

__all__ = [
    "PAPER",
    "STUDY",
    "Scenario",
    "arrays",
    "generate",
    "noise_peaks",
    "pieces",
    "schema",
    "true_systems",
]
