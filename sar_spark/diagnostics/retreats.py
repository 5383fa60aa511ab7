"""The ways to a simpler spec. An early step of a search may stand in for a later one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from sar_spark.diagnostics.of_noise import holds_outliers
from sar_spark.diagnostics.refits import Refit
from sar_spark.model.families import GAUSSIAN, STUDENT
from sar_spark.model.memory import Memory
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState, Driven, Markov

_SHORT = 24  # samples
_BRIEF = 0.2  # the probability of staying


def _modes(refit: Refit) -> Iterator[Spec]:
    if (spec := refit.spec).has_hidden_modes:
        yield spec.with_modes(spec.modes - 1)
        if spec.family.is_gaussian and holds_outliers(refit.residuals):
            yield replace(spec.with_modes(spec.modes - 1), family=STUDENT)
        # A mode that lasts one sample may only be the jump between two levels.
        transition = refit.residuals.parameters.transition
        if spec.form != "mean" and transition is not None and transition.diagonal().min() < _BRIEF:
            for modes in range(2, spec.modes):
                yield replace(spec, modes=modes, form="mean", intercept=True)


def _laws(refit: Refit) -> Iterator[Spec]:
    if (spec := refit.spec).family.is_mixture:
        yield replace(spec, family=GAUSSIAN)


def _drivers(refit: Refit) -> Iterator[Spec]:
    spec = refit.spec
    if not isinstance(spec.switching, Driven):
        return
    own = {r[1:] for r in spec.design.regressors if r.column not in spec.waves}
    if len(spec.sources) > 1 and not spec.by_state and own.issuperset(spec.sources):
        yield replace(spec, switching=ByState(), intercept=True)  # the last mode may play no part
    yield spec.with_switching(Markov())
    for source in spec.sources[: len(spec.sources) * (len(spec.sources) > 1)]:
        if source[0] not in spec.waves:
            others = tuple(other for other in spec.sources if other != source)
            yield spec.with_switching(replace(spec.switching, sources=others))


def _slow_terms(refit: Refit) -> Iterator[Spec]:
    spec = refit.spec
    for memory in spec.memories:
        yield spec.with_memories(other for other in spec.memories if other != memory)
    for cycle in spec.cycles[: len(spec.cycles) - spec.is_driven_by_cycles]:
        yield spec.with_cycles(other for other in spec.cycles if other != cycle)


def _output_lags(refit: Refit) -> Iterator[Spec]:
    spec = refit.spec
    # With no lag the two noises are one, so one mode keeps a lag unless it has nothing else.
    for na in dict.fromkeys([spec.na // 2, spec.na - 1] if spec.na > 3 else [spec.na - 1]):
        if na > 0 or spec.modes > 1:
            yield replace(spec, na=na)


def _input_lags(refit: Refit) -> Iterator[Spec]:
    if (spec := refit.spec).nc > 1:
        for nc in dict.fromkeys([spec.nc // 2, spec.nc - 1]):
            yield replace(spec, nc=nc)
        yield replace(spec, nc=spec.nc - 1).with_delays(lag + 1 for lag in spec.first_lags)


def _delays(refit: Refit) -> Iterator[Spec]:
    """A slow response shows first at its peak, and a memory may then begin late or end early."""
    spec = refit.spec
    if max(spec.first_lags, default=0) > 1:
        early = spec.with_delays(min(lag, 1) for lag in spec.first_lags)
        if spec.memories and isinstance(spec.switching, Driven):
            sources = dict.fromkeys((column, min(lag, 1)) for column, lag in spec.sources)
            early = early.with_switching(replace(spec.switching, sources=tuple(sources)))
        yield early
    for name, samples in spec.memories:
        if samples < _SHORT:
            longer = Memory(name, 2 * samples)
            yield spec.with_memories(longer if m.column == name else m for m in spec.memories)


def _constants(refit: Refit) -> Iterator[Spec]:
    spec = refit.spec
    if spec.probes:
        yield replace(spec, probes=(), pooled=False)
        yield replace(spec, probes=())  # where the user has asked for pooling
    elif spec.intercept and not (spec.cycles or spec.by_state or spec.family.has_zeros):
        yield replace(spec, intercept=False, form="intercept")


RETREATS: tuple[Callable[[Refit], Iterator[Spec]], ...] = (
    _modes,
    _laws,
    _slow_terms,
    _drivers,
    _output_lags,
    _input_lags,
    _delays,
    _constants,
)
