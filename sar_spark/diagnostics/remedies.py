"""What might mend a problem. A remedy that can be tried gives changes of the spec, simplest first.

The others, such as more data, are only advised. `report/advice.py` has the words for all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from sar_spark.diagnostics.refits import Change
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model import families
from sar_spark.model.findings import Finding, Problem
from sar_spark.model.memory import Memory
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState

_UPSETTING = 0.02  # promised log score, from which the misfit may have shaped the modes
_WIDEST = 8  # lags of an input that a change may add

Specs = Callable[[Spec, Finding, ValidationSample], Iterable[Spec]]


@dataclass(frozen=True, eq=False)
class Remedy:
    applies: Callable[[Spec], Any] = lambda _: True
    specs: Specs | None = None  # None if it cannot be tried
    probe: Problem | None = None

    def changes(self, spec: Spec, finding: Finding, sample: ValidationSample) -> list[Change]:
        afresh = finding.picture is None or finding.gain >= _UPSETTING
        specs = self.specs(spec, finding, sample) if self.specs else ()
        return [Change(changed, self.probe, afresh) for changed in specs]


def _to(change: Callable[[Spec], Spec]) -> Specs:
    """Make the specs of a remedy that needs to know nothing of the finding."""
    return lambda spec, finding, sample: [change(spec)]


def _is_stated(spec: Spec) -> bool:
    return spec.noise.known_variance is not None


def _hurdle(spec: Spec, finding: Finding, sample: ValidationSample) -> list[Spec]:
    hurdle = replace(spec, family=families.HURDLE, intercept=True, form="intercept")
    return [hurdle] if sample.lowest == 0 else []


def _by_state(spec: Spec) -> Spec:
    return replace(spec, modes=max(spec.modes, 2), intercept=True, switching=ByState())


def _input_lags(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    """The lags move until they begin at the missed one, or widen until they hold it."""
    (column, lag), delays = finding.details, spec.first_lags
    first = delays[column - 1]
    moved = spec.with_delays((*delays[: column - 1], lag, *delays[column:]))
    yield moved
    if lag < first <= lag + _WIDEST:
        yield replace(moved, nc=spec.nc + first - lag)
    elif first < lag < first + spec.nc + _WIDEST:
        yield replace(spec, nc=lag - first + 1)


def _memory(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    column, samples, drives = finding.details
    memories = {**dict(spec.memories), spec.names[column]: samples}
    changed = spec.with_memories(Memory(n, memories[n]) for n in spec.names[1:] if n in memories)
    if not drives or column in dict(spec.sources):
        yield changed
    else:
        yield changed.with_drivers([(column, spec.first_lags[column - 1])])


def _output_lags(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    for na in sorted({spec.na + 1, finding.details[0]}):
        yield replace(spec, na=na)
    if spec.inputs:  # coloured process noise acts as one more lag of y and of each input
        yield replace(spec, na=spec.na + 1, nc=spec.nc + 1)


def _cycles(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    (period, harmonics, drives), calendar = finding.details, sample.calendar
    others = [cycle for cycle in spec.cycles if calendar.ticks(cycle[0]) != period]
    changed = spec.with_cycles([*others, (calendar.name(period), harmonics)])
    yield changed
    if drives and not spec.is_driven_by_cycles:
        yield changed.with_drivers((wave, 0) for wave in changed.waves)


def _drivers(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    yield spec.with_drivers(finding.details)
    if not spec.is_driven and any(r[1:] == finding.details[0] for r in spec.design.regressors):
        yield _by_state(spec)


def _lifted(spec: Spec, finding: Finding, sample: ValidationSample) -> Iterator[Spec]:
    free = spec.noise._replace(variance=None)
    each = replace(spec, common=()), replace(spec, shared_variance=False), replace(spec, noise=free)
    return (lifted for lifted in each if lifted != spec)


# A smaller model
FEWER_MODES = Remedy(
    lambda spec: not spec.is_known and spec.modes > 1 + spec.is_driven,
    _to(lambda spec: spec.with_modes(spec.modes - 1)),
)
ONE_MODE = Remedy(
    lambda spec: (spec.na or spec.inputs) and not spec.is_driven,  # else it is only a constant
    _to(lambda spec: spec.with_modes(1)),
)
ONE_UNDRIVEN_MODE = Remedy(lambda spec: spec.is_driven, ONE_MODE.specs)
NO_GIVEN_MODES = Remedy(lambda spec: spec.na or spec.inputs)
LOWER_NA = Remedy(
    lambda spec: spec.na and spec.width > 1, _to(lambda spec: replace(spec, na=spec.na - 1))
)
LOWER_NC = Remedy(lambda spec: spec.nc > 1, _to(lambda spec: replace(spec, nc=spec.nc - 1)))
FEWER_INPUTS = Remedy(lambda spec: len(spec.inputs) > 1)
NO_INPUT = Remedy(lambda spec: len(spec.inputs) == 1 and (spec.na or spec.intercept))

# A larger one
OWN_PAST = Remedy(lambda spec: not spec.na, _to(lambda spec: replace(spec, na=1)))
AN_INPUT = Remedy(lambda spec: not spec.inputs)
INTERCEPT = Remedy(lambda spec: not spec.intercept, _to(lambda spec: replace(spec, intercept=True)))
SAME_SAMPLE = Remedy(lambda spec: any(spec.first_lags))
HIGHER_NC = Remedy(lambda spec: spec.inputs)
INPUT_DRIVES = Remedy(
    lambda spec: spec.has_hidden_modes and spec.method == "likelihood" and not spec.is_driven
)
INPUT_LAGS, OUTPUT_LAGS = Remedy(specs=_input_lags), Remedy(specs=_output_lags)
MEMORY = Remedy(specs=_memory)
MEAN_FORM = Remedy(specs=_to(lambda spec: replace(spec, form="mean", intercept=True)))
CYCLES, DRIVERS = Remedy(specs=_cycles), Remedy(specs=_drivers)
MORE_MODES = Remedy(specs=_to(lambda spec: replace(spec, modes=spec.modes + 1)))
REGIONS = Remedy(lambda spec: not (spec.is_known or spec.is_driven), _to(_by_state))
NO_RESTRICTION = Remedy(specs=_lifted)
PERSONAL_LEVELS = Remedy(
    specs=_to(lambda spec: replace(spec, intercept=True, pooled=True)), probe=Problem.PEOPLE
)
DRIFTING_LEVEL = Remedy(specs=_to(lambda spec: spec), probe=Problem.TREND)

# Another one
OTHER_MODES = Remedy(lambda spec: not spec.is_known)
OTHER_NA, OTHER_NC = Remedy(lambda spec: spec.na), Remedy(lambda spec: spec.inputs)
OTHER_INPUT = Remedy(lambda spec: spec.inputs)
SELECT = Remedy(lambda spec: spec.has_hidden_modes or spec.lags > 1)

# Another noise
HEAVY_TAILS = Remedy(specs=_to(lambda spec: replace(spec, family=families.STUDENT)))
EXACT_ZEROS = Remedy(specs=_hurdle)
HURDLE = Remedy(lambda spec: spec.family.is_gaussian, _hurdle)
LIKELIHOOD, PROCESS_NOISE = Remedy(), Remedy()
KNOWN_NOISE = Remedy(lambda spec: spec.na and not (_is_stated(spec) or spec.family.has_zeros))
LOWER_NOISE = Remedy(_is_stated)
OTHER_NOISE = Remedy(lambda spec: not (spec.is_known or spec.noise.moments))
NAMED_NOISE = Remedy(lambda spec: spec.noise.family == "free")
WIDER_SEARCH = Remedy(lambda spec: spec.noise.max_std)

# Other data
MORE_DATA, LONGER_EPOCH, NON_WEAR, SHORTER_NON_WEAR = Remedy(), Remedy(), Remedy(), Remedy()

SMALLER = FEWER_MODES, LOWER_NA, LOWER_NC
OTHER_STRUCTURE = OTHER_MODES, OTHER_NA, OTHER_NC
LESS_INPUT = LOWER_NC, FEWER_INPUTS, NO_INPUT
OTHER_REGRESSORS = OWN_PAST, OTHER_INPUT, AN_INPUT
