"""The schema of `model.json`. A field's name is its key; docs/output-formats.md explains each.

A file may be written by hand, so a key that is absent or null takes its field's default.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from typing import Any, TypeVar

from cattrs import Converter, cols, gen

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import Convergence, Diagnostics
from sar_spark.model.parameters import RegressorSpread
from sar_spark.model.rounding import Rounding
from sar_spark.results.comparison import Difference, Groups
from sar_spark.results.effects import Effect
from sar_spark.results.model import DataSummary, RefinementStep, Timing, Verdict
from sar_spark.results.views import FamilyModel, Mode, NoiseModel, StandardErrors, SwitchingModel
from sar_spark.series.preparation import StuckRule
from sar_spark.store.converter import new_converter

Record = TypeVar("Record")

_OTHER_FIGURE = re.compile(r"gain_.*|share|dwell_time|process_variance", re.DOTALL)


@dataclass
class StoredModel:
    """The whole file, but for `format_version`."""

    modes: list[Mode]
    method: str = "given"
    noise: NoiseModel = field(default_factory=NoiseModel)
    polynomial: Floats | None = None
    transition: Floats | None = None
    initial: Floats | None = None
    initial_stderr: Floats | None = None
    stationary: Floats | None = None
    form: str = "intercept"
    delays: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, int] = field(default_factory=dict)
    rounding: Rounding = Rounding()  # noqa: RUF009 (it is a tuple)
    switching: SwitchingModel | None = None
    family: FamilyModel = field(default_factory=FamilyModel)
    common: list[str] = field(default_factory=list)
    levels: dict[str, list[str]] = field(default_factory=dict)
    bridges: bool = True
    stuck: StuckRule | None = None
    log_likelihood: float | None = None
    data: DataSummary = field(default_factory=DataSummary)
    verdict: Verdict = field(default_factory=Verdict)
    timing: Timing = field(default_factory=Timing)
    settings: dict[str, Any] = field(default_factory=dict)
    regressors: RegressorSpread | None = None
    covariance: Floats | None = None  # of `Parameters.vector`
    diagnostics: dict[str, Any] = field(default_factory=dict)  # `read_diagnostics` reads them
    effects: list[Effect] = field(default_factory=list)
    population: StoredPopulation | None = None
    comparison: list[Difference] | None = None
    groups: Groups | None = None
    refinement: list[RefinementStep] | None = None
    chosen: list[str] = field(default_factory=list)


@dataclass
class StoredPopulation:
    """The mean person. It shares the delays, the settings and all else with the model of all."""

    subjects: int
    modes: list[Mode]
    noise: NoiseModel = field(default_factory=NoiseModel)
    transition: Floats | None = None
    initial: Floats | None = None
    initial_stderr: Floats | None = None
    stationary: Floats | None = None
    switching: SwitchingModel | None = None
    family: FamilyModel = field(default_factory=FamilyModel)
    regressors: RegressorSpread | None = None
    covariance: Floats | None = None


def read_stored(document: Any, kind: type[Record]) -> Record:
    """Build a class of the schema. A fault raises KeyError, TypeError or ValueError."""
    return _converter().structure(document, kind)


def write_stored(record: Any) -> dict[str, Any]:
    """Return a class of the schema as nested dicts. Arrays stay arrays."""
    return _converter().unstructure(record)


def read_diagnostics(stored: Mapping[str, Any]) -> Diagnostics:
    """Read a model's `diagnostics`. A number that is null or absent is NaN, and a count 0."""
    return read_stored({key: part for key, part in stored.items() if part != {}}, Diagnostics)


def write_diagnostics(diagnostics: Diagnostics) -> dict[str, Any]:
    """Return only the parts that are there."""
    return write_stored(diagnostics)


@cache
def _converter() -> Converter:
    converter = new_converter()
    converter.register_structure_hook(float, lambda v, _: math.nan if v is None else float(v))
    converter.register_structure_hook_factory(is_dataclass, _reader_of)
    converter.register_structure_hook_factory(
        cols.is_namedtuple,
        lambda kind: cols.namedtuple_dict_structure_factory(kind, converter, False),
    )

    # In a population, the errors of a mode's other figures stand beside those of its coefficients.
    omitted, if_any = gen.override(omit=True), gen.override(omit_if_default=True)
    read = _reader_of(StandardErrors, converter)
    write = gen.make_dict_unstructure_fn(StandardErrors, converter, others=omitted)

    def read_errors(stored: Any, kind: type) -> Any:
        others = {key: value for key, value in stored.items() if _OTHER_FIGURE.fullmatch(key)}
        return read({**stored, "others": others}, kind)

    converter.register_structure_hook(StandardErrors, read_errors)
    converter.register_unstructure_hook(StandardErrors, lambda e: write(e) | e.others)

    sparse: dict[type, dict[str, Any]] = {
        Mode: {"delays": omitted, "memory_samples": omitted},  # the model has them, once
        DataSummary: {"files_skipped": if_any},  # so that a script can tell by the key alone
        Convergence: {"stored_sample": if_any, "clusters": if_any},
        Diagnostics: {"_cattrs_omit_if_default": True},
    }
    for kind, overrides in sparse.items():
        converter.register_unstructure_hook(
            kind, gen.make_dict_unstructure_fn(kind, converter, **overrides)
        )
    return converter


def _reader_of(kind: type, converter: Converter) -> Callable[[Any, Any], Any]:
    build: Callable[[Any, Any], Any] = gen.make_dict_structure_fn(kind, converter)
    return lambda stored, _: build({k: v for k, v in stored.items() if v is not None}, kind)
