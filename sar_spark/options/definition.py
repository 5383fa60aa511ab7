"""The options of `identify`: one definition for the flags, the config file and Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sar_spark.errors import InputError
from sar_spark.model.families import FAMILIES
from sar_spark.model.memory import MAX_MEMORY
from sar_spark.model.names import split_number
from sar_spark.model.spec import MAX_LAGS, MAX_MODES
from sar_spark.options.names import flag, refuse_unknown
from sar_spark.options.parsers import (
    HARMONICS,
    GivenTable,
    aggregates,
    comma_list,
    conditions,
    cycles,
    delays,
    drivers,
    duration,
    duration_or_zero,
    inputs,
    memories,
    moments,
    not_negative,
    one_of,
    parse_as,
    point_in_time,
    positive,
    several,
    spellings,
    switch,
    text,
    whole,
)
from sar_spark.shell import option_text

MAX_HEADER_ROW = 10_000
_REPEATABLE = several, spellings, aggregates, delays, memories, cycles, drivers, conditions, inputs


def _option(group: str, parse: Any, metavar: str, help: str, default: Any = None) -> Any:
    """Return a field of `Options`, with its parser and its help text as metadata."""
    metadata = {"group": group, "parse": parse, "metavar": metavar, "help": help}
    metadata["repeats"] = parse in _REPEATABLE
    return field(default=default, metadata=metadata)


def _toggle(group: str, help: str) -> Any:
    return _option(group, switch, "", help, False)


def _families() -> str:
    *others, last = (", ".join(filter(None, (f.name, f.purpose))) for f in FAMILIES.values())
    return "; ".join([*others, f"or {last}"])


COLUMNS, FILES, MODEL, NOISE = "columns", "how the files were saved", "model", "measurement noise"
RANGE, PREPARATION, RUN, ENGINE = "time range", "preparation", "run", "engine"
ALL_GROUPS = (COLUMNS, MODEL, NOISE, RANGE, PREPARATION, FILES, RUN, ENGINE)


@dataclass(frozen=True)
class Options:
    """The options of a run, parsed and checked. Each field is a flag, a TOML key and a keyword.

    Make them with `parse`, which also fills in what one option implies of another.
    """

    # fmt: off
    y: str = _option(COLUMNS, text, "COL", "output column (default: y)", "y")
    u: tuple[str, ...] | None = _option(
        COLUMNS, several, "COL",
        "input column; repeat it for several (default: u if there is one)")
    time: tuple[str, ...] | None = _option(
        COLUMNS, comma_list, "COL[,COL]",
        "integer index, seconds or timestamp; or a date and a time column "
        "(default: as inspect finds it; '' for the row order of each file)")
    subject: tuple[str, ...] | None = _option(
        COLUMNS, comma_list, "COL[,COL]",
        "which series a row belongs to (default: as inspect finds it; '' for one)")
    subject_from_filename: bool = _toggle(
        COLUMNS, "the file's stem names the subject, or its folder if the stem has no name")
    subject_from_path: int | None = _option(
        COLUMNS, whole(0, 20), "N",
        "the subject is named by the file's folder (1), the one above (2), ..., or its name "
        "without a date (0)")
    series: str | None = _option(
        COLUMNS, text, "COL",
        "which of a subject's recordings, such as visits or nights, a row belongs to")
    step: str | None = _option(
        COLUMNS, duration, "D", "sampling period, such as 1, 0.0025 or 60s (default: inferred)")
    where: tuple[str, ...] = _option(
        COLUMNS, conditions, "COL=VALUE",
        "keep these rows; also !=, <, <=, > and >=; repeat it for several, of which each = on "
        "one column is an alternative", ())
    join: tuple[str, ...] = _option(
        COLUMNS, inputs, "PATH",
        "more columns from these files, matched by subject and time, or by subject alone where "
        "they have no time; repeat it for several", ())
    zone: str | None = _option(
        COLUMNS, text, "NAME|COL",
        "the wearer's time zone, such as Europe/Berlin or +01:00, or a column of zones; it gives "
        "instants their time of day, and clock times their instant; local drops all offsets")
    events: tuple[str, ...] = _option(
        COLUMNS, several, "COL",
        "amounts at moments, such as meals: an epoch gets their sum, and 0 where there is none; "
        "repeat it for several", ())
    end: str | None = _option(
        COLUMNS, text, "COL", "each event lasts until this time, and is spread over its epochs")
    numeric: tuple[str, ...] = _option(
        COLUMNS, several, "COL",
        "its few whole values are amounts and no codes, as a covariate, driver or in --compare; "
        "repeat it for several", ())

    modes: int | None = _option(
        MODEL, whole(1, MAX_MODES), "N", "number of modes (default: chosen)")
    na: int = _option(MODEL, whole(0, MAX_LAGS), "N", "lags of the output (default: chosen)", 1)
    nc: int = _option(
        MODEL, whole(0, MAX_LAGS), "N", "lags of each input; 0 uses none (default: chosen)", 1)
    fixed: bool = _toggle(
        MODEL, "choose nothing: 2 modes, one lag of each column and no other term, "
        "unless an option says otherwise")
    select: bool = _toggle(MODEL, "take --modes, --na and --nc as upper bounds")
    refine: bool = _toggle(MODEL, "also change the options that were given, where that helps")
    intercept: bool = _toggle(MODEL, "a constant per mode, or --no-intercept (default: chosen)")
    delay: tuple[str, ...] = _option(
        MODEL, delays, "N|COL=N",
        "first lag of every input, or of one; 0 is the same sample (default: chosen)", ())
    memory: tuple[str, ...] = _option(
        MODEL, memories, "COL=D",
        "the last D of this input or driver act, through a few smooth functions of the lag; "
        f"up to {MAX_MEMORY:,} samples; repeat it for several", ())
    form: str = _option(
        MODEL, one_of("intercept", "mean"), "intercept|mean",
        "mean gives each mode a level, to which y jumps at once, as in Hamilton's model "
        "(default: chosen)", "intercept")
    covariate: tuple[str, ...] = _option(
        MODEL, several, "COL",
        "a regressor at the same sample; text gives an indicator for each value but the first; "
        "repeat it for several", ())
    cycle: tuple[str, ...] = _option(
        MODEL, cycles, "D[:N]",
        "N harmonics of the period D, such as 1d or 7d:2, with --intercept; repeat it for several "
        "(default N: 3)", ())
    common: tuple[str, ...] = _option(
        MODEL, several, "WHAT",
        "one value for all modes: a, c, intercept, level, cycle, or an input's or covariate's "
        "name; repeat it for several", ())
    switch_by: tuple[str, ...] = _option(
        MODEL, drivers, "WHAT",
        "what drives the transitions: COL, COL:LAG, cycle, or state for a piecewise affine model; "
        "repeat it for several (default: chosen)", ())
    family: str = _option(
        MODEL, one_of(*FAMILIES), "F", f"{_families()} (default: chosen)", "gaussian")
    bridge: str | None = _option(
        MODEL, duration_or_zero, "D",
        "the filter carries on through a gap of up to D; 0 starts anew at each "
        "(default: 10 samples)")
    method: str = _option(
        MODEL, one_of("auto", "algebraic", "weighted", "likelihood"), "M",
        "algebraic (the paper), weighted, likelihood, or auto: the likelihood, but weighted "
        "for a noise that is not Gaussian (default: auto)", "auto")
    shared_variance: bool = _toggle(MODEL, "one process variance for all modes")
    mode_by: str | None = _option(
        MODEL, text, "weekend|COL", "the modes are known: from the clock, or from a column")
    per_subject: bool = _toggle(MODEL, "also fit each subject, into subjects.parquet")
    pool: bool = _toggle(
        MODEL, "--per-subject, with the subjects drawn from a population that is estimated too; "
        "--no-pool for none (default: where people differ)")
    compare: str | None = _option(
        MODEL, text, "COL",
        "with --pool: test the differences between the groups in this column, or the slopes on "
        "it; it must be constant within a subject")

    noise: str = _option(
        NOISE, one_of("gaussian", "laplace", "uniform", "exponential", "free"), "F",
        "gaussian, laplace, uniform, exponential (centred), or free: no family assumed "
        "(default: gaussian)", "gaussian")
    noise_variance: float | None = _option(
        NOISE, not_negative, "V", "its variance, if known (default: estimated)")
    noise_moments: tuple[float, ...] | None = _option(
        NOISE, moments, "M1,M2,...", "its moments, if known, up to twice the number of modes")
    max_noise_std: float | None = _option(
        NOISE, positive, "S", "end of the noise search (default: from the data)")
    threshold: float | None = _option(
        NOISE, positive, "E",
        "a singular value below this counts as zero in the search (default: from the data)")

    since: str | None = _option(RANGE, point_in_time, "T", "keep rows from this time on")
    until: str | None = _option(RANGE, point_in_time, "T", "keep rows before this time")
    epoch: str | None = _option(PREPARATION, duration, "D",
        "a grid, such as 15min (default: one where the rows need it)")
    aggregate: tuple[str, ...] = _option(
        PREPARATION, aggregates, "COL=sum|mean",
        "how an epoch combines a column; repeat it for several (default: the mean, but the sum "
        "of what a device counts)", ())
    non_wear: str | None = _option(
        PREPARATION, duration_or_zero, "D",
        "zeros in y for this long or longer are missing; 0 keeps them all (default: chosen)")
    transform: str | None = _option(
        PREPARATION, one_of("log1p", "sqrt", "none"), "log1p|sqrt|none",
        "applied to y, last of all (default: chosen)")
    keep_stuck: bool = _toggle(
        PREPARATION, "keep the long runs of one value that look like a stuck sensor")

    encoding: str | None = _option(FILES, text, "NAME", "of text, such as cp1252")
    delimiter: str | None = _option(FILES, text, "CHAR", "between the fields")
    decimal: str | None = _option(FILES, one_of(".", ","), ".|,", "the decimal mark")
    date_order: str | None = _option(
        FILES, one_of("dmy", "mdy", "ymd"), "dmy|mdy|ymd", "of day, month and year")
    time_unit: str | None = _option(
        FILES, text, "UNIT",
        "of a numeric time: index, seconds, minutes, hours, days, unix-s, unix-ms, unix-us, "
        "unix-ns, excel, hhmm for 935 as 09:35, or header for what each file says")
    missing: tuple[str, ...] = _option(
        FILES, spellings, "TEXT", "another spelling of a missing value; repeat it for more", ())
    sheet: str | None = _option(FILES, text, "NAME", "of a workbook, or files in a zip archive")
    header_row: int | None = _option(
        FILES, whole(0, MAX_HEADER_ROW), "N",
        "the line, from 1, that names the columns; 0 for none (default: found)")
    repeats: str = _option(
        FILES, one_of("refuse", "first", "last", "sum", "mean"), "refuse|first|last|sum|mean",
        "what to do with rows of one subject and time that differ (default: refuse)", "refuse")

    state: str | None = _option(
        RUN, text, "DIR", "keep totals here, and read only the files that are new")
    rebuild_state: bool = _toggle(RUN, "compute the state anew from the inputs given")
    late: str | None = _option(
        RUN, duration, "D",
        "with --state: rows come at most this far behind the newest time seen, so older edges "
        "are dropped; a later row makes the run read every file again")
    skip_bad_files: bool = _toggle(
        RUN, "go on without the files that cannot be read, and name each in a warning")
    shareable: bool = _toggle(
        RUN, "write no report-individuals.html, and keep individuals out of report.json")
    verbose: bool = _toggle(RUN, "the summary goes on to the checks and the equations")
    strict: bool = _toggle(RUN, "exit 3 unless the verdict is ok")

    engine: str = _option(
        ENGINE, one_of("auto", "spark", "local"), "auto|spark|local",
        "local starts no JVM; auto picks it for small local files (default: auto)", "auto")
    reader: str = _option(
        ENGINE, one_of("auto", "spark"), "auto|spark",
        "spark makes Spark read the files; auto lets tasks read them (default: auto)", "auto")
    partitions: int | None = _option(
        ENGINE, whole(1, 100_000), "N", "of each shuffle (default: from the size of the data)")
    # fmt: on
    # No option itself: those that the user named, also where the value is the default.
    stated: frozenset[str] = field(default=frozenset(), compare=False)

    def changed(self, changes: Mapping[str, Any]) -> Options:
        """Return the options with these values in place of their own. None is the default."""
        own = {o.name: v for o in OPTIONS if (v := getattr(self, o.name)) != o.default}
        return replace(self.parse({**own, **changes}), stated=self.stated)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Options:
        """Read and check flags' texts, TOML values or Python values. None takes the default."""
        known = {option.name: option.metadata["parse"] for option in OPTIONS}
        refuse_unknown(given, known)
        values = {
            name: parse_as(flag(name), known[name], value)
            for name, value in given.items()
            if value is not None
        }
        stated = frozenset(values)
        _refuse_first(_denials(values))
        for name, nothing in ("transform", "none"), ("non_wear", "0"):
            if values.get(name) == nothing:
                del values[name]
        if values.get("cycle") or values.get("form") == "mean":
            values["intercept"] = True
        if values.get("compare"):
            values["pool"] = True
        if values.get("pool"):
            values["per_subject"] = True
        options = cls(**values, stated=stated)
        options._check_together()
        options._check_terms()
        for reason in options._beyond_the_method().values():
            raise InputError(reason)
        return options

    @property
    def estimator(self) -> str:
        """The method that will run, with `auto` resolved."""
        if self.method != "auto":
            return self.method
        return "likelihood" if self.noise == "gaussian" and not self.noise_moments else "weighted"

    @property
    def chooses(self) -> bool:
        """Whether the run chooses any part of the structure."""
        return self.refine or self.select or not (self.fixed or self.estimator != "likelihood")

    @property
    def cycles(self) -> list[tuple[str, int]]:
        """Each period of --cycle, with its number of harmonics."""
        return [split_number(cycle, HARMONICS) for cycle in self.cycle]

    @property
    def memories(self) -> list[tuple[str, str]]:
        """Each column of --memory, with its length of time."""
        return [rule.rpartition("=")[::2] for rule in self.memory]

    @property
    def driver_columns(self) -> list[tuple[str, int]]:
        """Each column that --switch-by names, with its lag."""
        return [split_number(word, 0) for word in self.switch_by if word not in ("cycle", "state")]

    def is_output(self, column: str) -> bool:
        """Return whether a column's name means y, whose case does not matter."""
        return column.casefold() == self.y.casefold() and column not in (self.u or ())

    def settings(self) -> dict[str, Any]:
        """Return, as JSON, the options that shape the result and are not at their defaults."""
        return {
            option.name: _as_json(value)
            for option in OPTIONS
            if option.metadata["group"] not in (RUN, ENGINE)
            and option.name != "fixed"  # a model's settings give it with --fixed
            and (value := getattr(self, option.name)) != option.default
        }

    def _check_together(self) -> None:
        """Refuse options that contradict each other, or that lack one which they need."""
        noise_is_known = self.noise_variance is not None or self.noise_moments is not None
        clashes = {
            "Give --noise-variance or --noise-moments, not both.": (
                self.noise_variance is not None and self.noise_moments
            ),
            "--noise free estimates the noise; drop it, or drop the known noise.": (
                self.noise == "free" and noise_is_known
            ),
            "--noise free needs --method weighted or auto.": (
                self.noise == "free" and self.estimator != "weighted"
            ),
            "--method likelihood takes a known noise as --noise-variance, not as moments.": (
                self.noise_moments and self.method == "likelihood"
            ),
            "--aggregate says how to fill an epoch, so it needs --epoch.": (
                self.aggregate and not self.epoch
            ),
            "Give --subject or --subject-from-filename, not both.": (
                self.subject and self.subject_from_filename
            ),
            "Give --subject-from-path alone, with no --subject or --subject-from-filename.": (
                self.subject_from_path is not None and (self.subject or self.subject_from_filename)
            ),
            "Events are always summed, so drop their --aggregate.": any(
                f"{name}=mean" in self.aggregate for name in self.events
            ),
            "--nc 0 uses no input; drop --u or raise --nc.": self.u and not self.nc,
            "An input is named twice in --u.": self.u and len(set(self.u)) < len(self.u),
            "The output cannot be an input too; its own lags are set by --na.": (
                self.u and self.y in self.u
            ),
            "--fixed chooses nothing, and --refine and --select do. Drop one.": (
                self.fixed and (self.refine or self.select)
            ),
            "--rebuild-state needs --state.": self.rebuild_state and not self.state,
            "--late says which edges a state may drop, so it needs --state.": (
                self.late and not self.state
            ),
        }
        _refuse_first(clashes)

    def _beyond_the_method(self) -> dict[str, str]:
        """Return the options that the method could not honour, each with the reason."""
        noise, reasons = option_text("--noise", self.noise), {}
        if self.noise != "gaussian" and self.noise_moments:
            reasons["noise"] = f"{noise} and --noise-moments each describe the noise. Drop one."
        elif self.noise != "gaussian" and self.estimator == "likelihood":
            reasons["noise"] = (
                f"--method likelihood cannot fit {noise}: its noise is Gaussian. Use --method "
                "weighted, which allows no process noise, or drop --noise."
            )
        if self.shared_variance and not (self.estimator == "likelihood" or self.per_subject):
            reasons["shared_variance"] = (
                f"{option_text('--method', self.estimator)} cannot fit --shared-variance: it "
                "assumes no process noise. Use --method likelihood, or drop --shared-variance."
            )
        return reasons

    def _check_terms(self) -> None:
        """Refuse covariates, cycles, drivers and families that cannot be fitted as given."""
        by_filter = {
            "--common": self.common,
            "--switch-by": self.switch_by,
            "--form mean": self.form == "mean",
            f"{option_text('--family', self.family)}": self.family != "gaussian",
        }
        implied = " (which this noise implies)" * (self.method == "auto")
        method = f"{option_text('--method', self.estimator)}{implied}"
        clashes: dict[str, Any] = {
            f"{method} cannot fit {name}: it knows only each mode's own equation, and one law of "
            "noise. Use --method likelihood.": given and self.estimator != "likelihood"
            for name, given in by_filter.items()
        }
        periods = [period for period, _ in self.cycles]
        lagged = option_text("--switch-by", f"{self.y}:1")
        clashes |= {
            "--switch-by explains hidden modes, and --mode-by gives the modes. Drop one of them.": (
                self.switch_by and self.mode_by
            ),
            "--switch-by needs 2 or more --modes.": (
                self.switch_by and self.modes == 1 and not self.select
            ),
            "--switch-by cycle needs --cycle, as in --cycle 1d.": (
                "cycle" in self.switch_by and not self.cycle
            ),
            f"The output cannot choose its own mode. Give it a lag: {lagged}.": (
                any(self.is_output(column) and not lag for column, lag in self.driver_columns)
            ),
            "The output cannot be a covariate too.": any(map(self.is_output, self.covariate)),
            "A column is named twice in --covariate.": _repeats(self.covariate),
            "A period is named twice in --cycle.": _repeats(periods),
            "The output has no --memory: its past acts through --na.": any(
                self.is_output(column) for column, _ in self.memories
            ),
            f"{option_text('--family', self.family)} has no --form mean: a zero does not say how "
            "far y was from its level, which the lags would need. With --na 0 the intercept is "
            "such a level.": FAMILIES[self.family].has_zeros and self.form == "mean",
            f"{option_text('--family', self.family)} takes y as exact, so it has no measurement "
            "noise. Drop --noise-variance.": FAMILIES[self.family].has_zeros
            and self.noise_variance,
        }
        _refuse_first(clashes)


OPTIONS = tuple(option for option in fields(Options) if option.metadata)


def _as_json(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    return [str(item) if isinstance(item, GivenTable) else item for item in value]


def _denials(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the clashes of a --no- flag with an option that implies the opposite."""
    has_constant = values.get("cycle") or values.get("form") == "mean"
    return {
        "--cycle and --form mean need an intercept. Drop --no-intercept.": (
            has_constant and values.get("intercept") is False
        ),
        "--compare needs pooling. Drop --no-pool.": (
            values.get("compare") and values.get("pool") is False
        ),
    }


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def _refuse_first(clashes: Mapping[str, Any]) -> None:
    """Raise InputError with the first message whose condition is true."""
    for message, applies in clashes.items():
        if applies:
            raise InputError(message)


def names_in(*groups: str) -> list[str]:
    """Return the names of the options in these groups."""
    return [option.name for option in OPTIONS if option.metadata["group"] in groups]
