"""The changes that might mend each ailment, the simplest first."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from sar_spark.model.design import OUTPUT, Structure
from sar_spark.model.names import driver_name
from sar_spark.model.symptoms import Ailment, Symptom
from sar_spark.options.definition import Options
from sar_spark.options.parsers import HARMONICS
from sar_spark.pipeline.checking.workshop import Remedy, Workshop
from sar_spark.report import advice
from sar_spark.series.sampling import Sampling

Changes = dict[str, Any]

_UPSETTING = 0.02  # promised log score, from which the misfit may have shaped the modes
_WIDEST = 8  # lags of an input that a change may add


def remedies_for(
    symptom: Symptom, options: Options, structure: Structure, workshop: Workshop
) -> list[Remedy]:
    ailment, details, modes = symptom.ailment, symptom.details, structure.modes
    afresh = symptom.gain >= _UPSETTING
    if ailment is Ailment.PEOPLE:
        return [Remedy({"intercept": True, "pool": True}, ailment, afresh)]
    if ailment is Ailment.TREND:
        return [Remedy({}, ailment, afresh)]
    state = {"intercept": True, "switch_by": ("state",)}
    changes: list[Changes] = []
    match ailment:
        case Ailment.INTERCEPT:
            changes = [{"intercept": True}]
        case Ailment.INPUT_LAGS:
            changes = list(_input_lags(structure, workshop, *details))
        case Ailment.OUTPUT_LAGS:
            # Coloured process noise acts as one more lag of y and of each input.
            changes = [{"na": na} for na in sorted({structure.na + 1, details[0]})]
            changes += [{"na": structure.na + 1, "nc": structure.nc + 1}] * bool(structure.inputs)
        case Ailment.CYCLE:
            changes = list(_cycles(options, workshop.preparation.sampling, *details))
        case Ailment.ZEROS if workshop.lowest >= 0:
            changes = [{"family": "hurdle", "intercept": True}]
        case Ailment.TAILS:
            changes = [{"family": "student"}]
        case Ailment.SWITCHING:
            named = [driver_name(workshop.names[column], lag) for column, lag in details]
            changes = [{"switch_by": (*options.switch_by, *named)}]
            changes += [state] * (not structure.is_driven and _is_regressor(structure, *details[0]))
        case Ailment.CURVE if not (options.mode_by or structure.is_driven):
            changes = [state if modes > 1 else state | {"modes": 2}]
        case Ailment.MORE_MODES:
            changes = [{"modes": modes + 1}]
        case Ailment.RESTRICTIONS:
            lifted = {"common": (), "shared_variance": False, "noise_variance": None}
            changes = [
                {name: value} for name, value in lifted.items() if name in options.settings()
            ]
    return [Remedy(change, None, afresh) for change in changes]


def by_likelihood(options: Options) -> Changes:
    """What it takes to run that method, which knows a noise only by its variance."""
    if options.estimator == "likelihood":
        return {}
    changes: Changes = {"method": "likelihood", "noise": "gaussian"}
    if options.noise_moments:
        changes |= {"noise_moments": None, "noise_variance": options.known_variance}
    return changes


def fewer_modes(structure: Structure, modes: int) -> Changes:
    undriven = {"switch_by": ()} if modes == 1 and structure.is_driven else {}
    return {"modes": modes, **undriven}


def named_remedies(structure: Structure) -> Mapping[str, Changes]:
    """Those of `model/advice.py` that can be tried."""
    return {
        advice.FEWER_MODES: fewer_modes(structure, structure.modes - 1),
        advice.ONE_MODE: fewer_modes(structure, 1),
        advice.ONE_UNDRIVEN_MODE: fewer_modes(structure, 1),
        advice.LOWER_NA: {"na": structure.na - 1},
        advice.LOWER_NC: {"nc": structure.nc - 1},
        advice.OWN_PAST: {"na": 1},
        advice.INTERCEPT: {"intercept": True},
        advice.HURDLE: {"family": "hurdle", "intercept": True},
    }


def _is_regressor(structure: Structure, column: int, lag: int) -> bool:
    return any((r.column, r.lag) == (column, lag) for r in structure.design.regressors)


def _input_lags(
    structure: Structure, workshop: Workshop, column: int, lag: int
) -> Iterator[Changes]:
    """The lags move until they begin at the missed one, or widen until they hold it."""
    delays, nc = list(structure.delays or (1,) * structure.inputs), structure.nc
    first = delays[column - 1]

    def rules(delay: int) -> tuple[str, ...]:
        moved = [*delays[: column - 1], delay, *delays[column:]]
        if len(set(moved)) == 1:
            return (str(delay),)
        names = workshop.names[OUTPUT + 1 :]
        return tuple(f"{name}={d}" for name, d in zip(names, moved, strict=False) if d != 1)

    yield {"delay": rules(lag)}
    if lag < first <= lag + _WIDEST:
        yield {"delay": rules(lag), "nc": nc + first - lag}
    elif first < lag < first + nc + _WIDEST:
        yield {"nc": lag - first + 1}


def _cycles(
    options: Options, sampling: Sampling, period: int, harmonics: int, drives: bool
) -> Iterator[Changes]:
    written = sampling.describe(period)
    if sampling.ticks(written, "--cycle") != period and sampling.tick_seconds:
        written = f"{float(period * sampling.tick_seconds):.12g}s"
    cycle = written if harmonics == HARMONICS else f"{written}:{harmonics}"
    pairs = zip(options.cycle, options.cycles, strict=True)
    others = [text for text, (length, _) in pairs if sampling.ticks(length, "--cycle") != period]
    yield {"cycle": (*others, cycle)}
    if drives and "cycle" not in options.switch_by:
        yield {"cycle": (*others, cycle), "switch_by": (*options.switch_by, "cycle")}
