"""An identified model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sar_spark.filesystem.permissions import Privacy
from sar_spark.model.arrays import Floats
from sar_spark.model.response import ResponseFeatures, poles, response_features
from sar_spark.results.checks import Check, RefinementStep
from sar_spark.results.comparison import Difference, Groups
from sar_spark.results.run import RunRecord
from sar_spark.results.terms import Family, Switching

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from sar_spark.model.parameters import RegressorSpread
    from sar_spark.series.preparation import Preparation, StuckRule
    from sar_spark.series.sample import SampledWindows


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """NaN where the data says nothing of a coefficient."""

    a: Floats
    c: dict[str, Floats]
    intercept: float | None
    covariates: dict[str, float] = field(default_factory=dict)
    cycles: dict[str, float] = field(default_factory=dict)
    # In a population: of `gain_<input>`, `share`, `dwell_time` and `process_variance`.
    others: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Mode:
    """x[k] = Σ a[j] x[k-1-j] + Σ c[input][j] input[k-delay-j] + intercept + w[k], for j from 0.

    Each covariate, and each wave of a cycle, adds its value at k times its coefficient.
    """

    a: Floats
    c: dict[str, Floats]
    intercept: float = 0.0
    process_variance: float | None = None  # of w
    share: float | None = None  # of the windows
    stderr: StandardErrors | None = None
    covariance: Floats | None = None  # of a, each c, the covariates, the cycles, any intercept
    label: str | None = None  # where the modes are known
    covariates: dict[str, float] = field(default_factory=dict)
    cycles: dict[str, float] = field(default_factory=dict)  # by wave: cos1_1d, sin1_1d, ...
    delays: dict[str, int] = field(default_factory=dict)  # an input that is absent has 1
    between: StandardErrors | None = None  # in a population: standard deviations between people
    between_upper: StandardErrors | None = None  # the upper ends of their 95% intervals

    def delay(self, name: str) -> int:
        return self.delays.get(name, 1)

    @property
    def poles(self) -> np.ndarray:
        return poles(self.a)

    def covariance_with(self, name: str) -> Floats | None:
        """Of a and one input's c."""
        if self.covariance is None:
            return None
        first = len(self.a) + len(self.c[name]) * list(self.c).index(name)
        chosen = np.r_[: len(self.a), first : first + len(self.c[name])]
        return self.covariance[np.ix_(chosen, chosen)]

    def response(self, name: str, period: float) -> ResponseFeatures:
        """How the mode answers one input, with times in the unit of `period`."""
        covariance = self.covariance_with(name)
        return response_features(self.a, self.c[name], period, covariance, self.delay(name))


@dataclass(frozen=True)
class NoiseModel:
    family: str = "gaussian"
    variance: float = 0.0
    stderr: float | None = None  # of the variance
    moments: tuple[float, ...] | None = None  # m1, m2, ..., where given or freely estimated
    between: float | None = None  # in a population: the variance's standard deviation


@dataclass(frozen=True)
class DataSummary:
    """What was read, used and left out. docs/output-formats.md defines each count."""

    rows: int = 0
    windows: int = 0
    subjects: int = 0
    missing: int = 0
    duplicates: int = 0
    samples: int = 0
    unplaced: int = 0
    outside: int = 0
    repeated_hour: int = 0
    non_wear: int = 0
    partial_epochs: int = 0
    gaps: int = 0
    irregular: int = 0
    start: str | None = None
    end: str | None = None
    stuck: int = 0
    stuck_runs: int = 0
    series: int = 0  # where a subject may have several
    excluded: int = 0
    other_records: int = 0
    unmatched: int = 0
    unmatched_joined: int = 0
    combined: int = 0
    out_of_range: int = 0
    sas_zeros: int = 0
    other_sources: int = 0
    files_skipped: int = 0


READING_COUNTS = (
    *("excluded", "other_records", "unmatched", "unmatched_joined"),
    *("combined", "out_of_range", "sas_zeros", "other_sources"),
)


@dataclass(frozen=True)
class Timing:
    form: str = "row"  # how time was written: row, index, seconds, timestamp or unix
    step: int = 1  # of the rows, in nanoseconds or, for a row or an index, in its own count
    period: float = 1.0  # of the model's samples, in `unit`
    unit: str = "samples"  # "s" wherever seconds are known; else "index" or "samples"
    workdays: tuple[int, ...] = ()  # with Monday as 0, where the other days are no gaps
    clock: str = ""  # of the times of day: "local", or "utc" where the wearer's is not known

    @property
    def zone_note(self) -> str:
        return " UTC" * (self.clock == "utc")


@dataclass(frozen=True)
class Verdict:
    status: str = "ok"  # ok, warning or unreliable
    reasons: list[str] = field(default_factory=list)  # the findings of the failed checks
    checks: list[Check] = field(default_factory=list)


@dataclass
class Attachments:
    """What goes with a model but not into `model.json`, which holds nothing of any individual."""

    subjects: pa.Table | None = None
    run: RunRecord = field(default_factory=RunRecord)
    shareable: bool = False  # a run that was made so stays so
    views: dict[str, Any] | None = None  # what the report draws from the data
    sample: tuple[SampledWindows, Preparation] | None = None  # for the views, once needed
    pictures: dict[str, Any] = field(default_factory=dict)  # of the failed checks, likewise
    loaded_from: tuple[str, ...] = ()  # files, which no table made with the model may replace
    privacy: Privacy = field(
        default_factory=Privacy
    )  # of the files that it was made or loaded from
    made_from: Mapping[str, str] | None = None  # what `identify` read, which `save` may not replace


@dataclass(frozen=True, eq=False, repr=False)
class ModelRecord:
    """What a model holds. `sar_spark.Model` adds the ways to show it and to save it."""

    method: str
    modes: list[Mode]
    noise: NoiseModel
    polynomial: Floats | None = None
    transition: Floats | None = None  # [i, j] is the chance of going from mode i to mode j
    log_likelihood: float | None = None
    data: DataSummary = field(default_factory=DataSummary)
    verdict: Verdict = field(default_factory=Verdict)
    timing: Timing = field(default_factory=Timing)
    settings: dict[str, Any] = field(default_factory=dict)  # the options that were not defaults
    diagnostics: dict[str, Any] = field(default_factory=dict)
    _spread: RegressorSpread | None = None
    _attached: Attachments = field(default_factory=Attachments)
    switching: Switching | None = None  # then `transition` holds the average chances
    family: Family = field(default_factory=Family)
    common: list[str] = field(default_factory=list)  # the coefficients that all modes share
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each column that holds text
    _stuck: StuckRule | None = None  # where the fit found a stuck sensor
    _bridges: bool = True  # false for a fit that started anew at each gap
    population: ModelRecord | None = None  # with `pool`: the mean person
    comparison: list[Difference] | None = None  # with `compare`
    groups: Groups | None = None
    refinement: list[RefinementStep] | None = None  # with `refine`

    @property
    def inputs(self) -> list[str]:
        return list(self.modes[0].c)

    @property
    def delays(self) -> dict[str, int]:
        """Each input's first lag."""
        return {name: self.modes[0].delay(name) for name in self.inputs}

    @property
    def dwell_times(self) -> list[float | None]:
        """The mean stay in each mode, in `timing.unit`. None where unknown or endless."""
        if self.transition is None:
            return [None] * len(self.modes)
        leaving = 1 - np.diag(self.transition)
        return [self.timing.period / p if p > 1e-12 else None for p in leaving.tolist()]

    @property
    def subjects(self) -> pd.DataFrame | None:
        """With `per_subject`: a row for each subject and mode, as in `subjects.parquet`."""
        table = self._attached.subjects
        return None if table is None else table.to_pandas()

    def response(self, mode: int, input: str) -> ResponseFeatures:
        """Gain, delay, peak, rise and settling time of one mode, with times in `timing.unit`."""
        return self.modes[mode].response(input, self.timing.period)
