"""The options of `simulate`, and the scenario that they ask for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.parameters import Parameters
from sar_spark.series.clock import parse_duration
from sar_spark.simulation.scenario import STUDY, Scenario, require_choice, require_number

MONDAY = datetime(2024, 1, 1)
PRESETS = {
    "paper": Scenario(),
    "study": Scenario(
        STUDY,
        samples=14 * 1440,
        subjects=50,
        input="messages",
        start=MONDAY,
        step=60,
        variation=0.15,
        non_wear_share=0.1,
    ),
}
# Options that go into the scenario as they are.
PLAIN = (
    *("samples", "subjects", "seed", "noise", "gaps", "missing", "input", "message_rate"),
    *("variation", "mode_by", "non_wear_share", "non_wear_length", "counts"),
)


def _option(metavar: str | None, text: str, default: object = None) -> Any:
    return field(default=default, metadata={"help": text, "metavar": metavar})


@dataclass(frozen=True)
class SimulateOptions:
    """The options of `simulate`. One left at None keeps the model's value, or the preset's."""

    preset: str = _option(
        "NAME",
        "paper (default): the paper's system; study: a cohort's activity and messages",
        "paper",
    )
    samples: int | None = _option("N", "samples per subject (paper: 1000000; study: 20160)")
    subjects: int | None = _option("N", "number of series (paper: 1; study: 50)")
    seed: int | None = _option("N", "the same seed gives the same rows (default: 0)")
    noise: str | None = _option("F", "gaussian (default), laplace, uniform or exponential")
    noise_variance: float | None = _option("V", "of the measurement noise (paper: 0.5)")
    process_variance: float | None = _option("V", "of the process noise in every mode (paper: 0)")
    stay: float | None = _option("P", "chance of keeping the mode (paper: drawn anew each step)")
    gaps: float | None = _option("SHARE", "share of the rows to drop (default: 0)")
    missing: float | None = _option("SHARE", "share of y to leave null (default: 0)")
    input: str | None = _option("KIND", "normal (paper), uniform, or 0/1 messages (study)")
    message_rate: float | None = _option("P", "chance of each message per sample (default: 0.005)")
    variation: float | None = _option("S", "how far subjects' coefficients differ (study: 0.15)")
    mode_by: str | None = _option("weekend", "mode 0 on weekdays and mode 1 at weekends")
    non_wear_share: float | None = _option("SHARE", "share of y in runs of zeros (study: 0.1)")
    non_wear_length: int | None = _option("N", "samples in such a run (default: 120)")
    counts: bool = _option(None, "write y as whole counts, which --transform log1p undoes", False)
    start: str | None = _option("T", "clock time of the first sample, such as 2024-01-01T08:00")
    step: str | None = _option("D", "sampling period; with a unit, as in 60s, time is a clock time")


def scenario_from(
    options: SimulateOptions,
    system: Parameters | None = None,
    **terms: Any,
) -> Scenario:
    """Return the preset, with any model in place of its system, and the options on top.

    `terms` are further fields of the scenario that the model needs.
    """
    require_choice("preset", options.preset, PRESETS)
    preset = PRESETS[options.preset]
    system = _adjusted(system or preset.system, options)
    given = {name: value for name in PLAIN if (value := getattr(options, name)) is not None}
    given |= _time(options, terms.get("start", preset.start), terms.get("step", preset.step))
    scenario = replace(preset, system=system, **terms | given)
    if options.message_rate is not None and scenario.input != "messages":
        raise InputError("--message-rate needs --input messages.")
    if options.stay is not None and scenario.mode_by:
        raise InputError("--stay has no effect with --mode-by. Leave out one of them.")
    return scenario


def _adjusted(system: Parameters, options: SimulateOptions) -> Parameters:
    modes = system.spec.modes
    if options.noise_variance is not None:
        require_number("noise_variance", options.noise_variance)
        system = replace(system, noise=np.array([float(options.noise_variance)]))
    if options.process_variance is not None:
        require_number("process_variance", options.process_variance)
        system = replace(system, process=np.full((modes, 1, 1), float(options.process_variance)))
    if options.stay is not None:
        require_number("stay", options.stay, most=1)
        if modes == 1:
            raise InputError("--stay needs a model with more than one mode.")
        if system.spec.is_driven:
            raise InputError("This model's drivers choose its modes. Leave out --stay.")
        leave = (1 - options.stay) / (modes - 1)
        transition = np.where(np.eye(modes, dtype=bool), options.stay, leave)
        system = replace(system, transition=transition, initial=None, share=None)
    return system


def _time(
    options: SimulateOptions, start: datetime | None, step: Fraction | float
) -> dict[str, Any]:
    if options.step is not None:
        step, has_unit = parse_duration(str(options.step))
        start = start or (MONDAY if has_unit else None)
    if options.start is not None:
        try:
            start = datetime.fromisoformat(str(options.start))
        except ValueError:
            raise InputError(
                f"--start must be a date or time such as 2024-01-01T08:00, not {options.start!r}."
            ) from None
    return {"start": start, "step": step}
