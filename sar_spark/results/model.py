"""An identified model: its parameters, and the record of the run that gave them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

from sar_spark.filesystem.permissions import Privacy
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters
from sar_spark.model.response import ResponseFeatures
from sar_spark.model.spec import Spec
from sar_spark.results.comparison import Difference, Groups
from sar_spark.results.effects import Effect
from sar_spark.results.run import RunRecord
from sar_spark.results.views import (
    FamilyModel,
    Mode,
    NoiseModel,
    SwitchingModel,
    Variation,
    family_of,
    modes_of,
    noise_of,
    switching_of,
)

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from sar_spark.series.preparation import Preparation, StuckRule
    from sar_spark.series.sample import SampledWindows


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
    """How long a sample lasts, and on which clock."""

    form: str = "row"  # how time was written: row, index, seconds, timestamp or unix
    step: int = 1  # of the rows, in nanoseconds or, for a row or an index, in its own count
    period: float = 1.0  # of the model's samples, in `unit`
    unit: str = "samples"  # "s" wherever seconds are known; else "index" or "samples"
    workdays: tuple[int, ...] = ()  # with Monday as 0, where the other days are no gaps
    clock: str = ""  # of the times of day: "local", or "utc" where the wearer's is not known

    @property
    def zone_note(self) -> str:
        return " UTC" * (self.clock == "utc")


class _Doubts(TypedDict, total=False):
    doubts: list[str]  # of a failed check: the parts of `trust` that it puts in doubt


class CheckResult(_Doubts):
    """One check of the verdict, as it is stored."""

    name: str
    passed: bool
    finding: str  # of one that passed, a note or nothing
    options: list[str]  # the words of a command line; they were tried, and helped


class RefinementStep(TypedDict):
    """One step of the search for a structure, as it is stored."""

    check: str  # whose advice it follows; else "start", or "simpler" for what is no longer needed
    options: list[str]  # added, or in place of the same flags
    dropped: list[str]
    overrides: list[str]  # the flags among those that the user had given
    gain: float  # of held-out log score
    stderr: float


@dataclass(frozen=True)
class Verdict:
    """Whether the model may be relied on, and why not."""

    status: str = "ok"  # ok, warning or unreliable
    reasons: list[str] = field(default_factory=list)  # the findings of the failed checks
    checks: list[CheckResult] = field(default_factory=list)
    trust: dict[str, str] = field(default_factory=dict)  # a status for each part that is reported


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
    """What a model holds. `sar_spark.Model` adds the ways to show it and to save it.

    The attributes that follow `model.json`, such as `modes` and `noise`, are views of `parameters`.
    """

    parameters: Parameters
    polynomial: Floats | None = None
    log_likelihood: float | None = None
    data: DataSummary = field(default_factory=DataSummary)
    verdict: Verdict = field(default_factory=Verdict)
    timing: Timing = field(default_factory=Timing)
    settings: dict[str, Any] = field(default_factory=dict)  # the options that were not defaults
    diagnostics: dict[str, Any] = field(default_factory=dict)
    effects: list[Effect] = field(default_factory=list)  # of a usual dose of each input
    population: ModelRecord | None = None  # with `pool`: the mean person
    comparison: list[Difference] | None = None  # with `compare`
    groups: Groups | None = None
    refinement: list[RefinementStep] | None = None  # None if there was no search
    chosen: list[str] = field(default_factory=list)  # the options that the search has set
    _noise_moments: tuple[float, ...] | None = None  # where given or freely estimated
    _variation: Variation | None = None  # of a population
    _stuck: StuckRule | None = None  # where the fit found a stuck sensor
    _bridges: bool = True  # false for a fit that started anew at each gap
    _attached: Attachments = field(default_factory=Attachments)

    @property
    def spec(self) -> Spec:
        return self.parameters.spec

    @property
    def method(self) -> str:
        """The estimator, or "given" for a model that was written by hand."""
        return self.spec.method

    @property
    def own_transform(self) -> str | None:
        """The transform that the search has chosen, which tables and scores undo."""
        return self.spec.transform if "transform" in self.chosen else None

    @cached_property
    def modes(self) -> list[Mode]:
        """Each mode's equation, with its errors."""
        return modes_of(self.parameters, self._variation)

    @cached_property
    def noise(self) -> NoiseModel:
        """The sensor's noise."""
        return noise_of(self.parameters, self._noise_moments, self._variation)

    @property
    def transition(self) -> Floats | None:
        """[i, j] is the probability of going from mode i to mode j; under drivers, on average."""
        return self.parameters.transition

    @property
    def initial(self) -> Floats | None:
        """The probabilities of a series' first mode; the stationary ones unless estimated."""
        return self.parameters.first_mode

    @property
    def initial_stderr(self) -> Floats | None:
        """Their standard errors, or None where they are not estimated."""
        errors = self.parameters.standard_errors().initial
        return errors if errors is not None and (errors > 0).any() else None

    @property
    def form(self) -> str:
        """Whether each mode has an "intercept", or a "mean" to which y jumps."""
        return self.spec.form

    @property
    def memory(self) -> dict[str, int]:
        """The samples of each column that has a memory."""
        return dict(self.spec.memories)

    @cached_property
    def switching(self) -> SwitchingModel | None:
        """The drivers of the switching and their weights, if it has any."""
        return switching_of(self.parameters, self._variation)

    @cached_property
    def family(self) -> FamilyModel:
        """The family of the noise, and its parameters."""
        return family_of(self.parameters, self._variation)

    @property
    def common(self) -> list[str]:
        """The names of the coefficients that all modes share."""
        spec = self.spec
        return [spec.coefficient_name(r) for r in spec.design.regressors if r.column in spec.common]

    @property
    def levels(self) -> dict[str, list[str]]:
        """The values of each column that holds text."""
        return {column: list(values) for column, values in self.spec.levels}

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return list(self.spec.inputs)

    @property
    def delays(self) -> dict[str, int]:
        """Each input's first lag."""
        return dict(zip(self.spec.inputs, self.spec.first_lags, strict=True))

    @property
    def dwell_times(self) -> list[float | None]:
        """The mean stay in each mode, in `timing.unit`. None where unknown or endless."""
        return [stay and stay * self.timing.period for stay in self.parameters.stays]

    @property
    def subjects(self) -> pd.DataFrame | None:
        """With `per_subject`: a row for each subject and mode, as in `subjects.parquet`."""
        table = self._attached.subjects
        return None if table is None else table.to_pandas()

    def response(self, mode: int, input: str) -> ResponseFeatures:
        """Return how one mode answers one input.

        Args:
            mode: The number of the mode.
            input: The name of the input.

        Returns:
            The gain, the delay, the peak, and the rise and settling times, in `timing.unit`.

        Raises:
            IndexError: There is no such mode.
            KeyError: There is no such input.

        Example:
            >>> round(model.response(0, "u").gain, 1)
            1.4
        """
        return self.modes[mode].response(input, self.timing.period)


def counts_subjects(model: ModelRecord) -> bool:
    """Whether subjects were fitted. No other diagnostic is read, in case it is damaged."""
    return "subjects" in model.diagnostics
