"""What a search may change of the spec that it was given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sar_spark.model.spec import Spec

# The parts of a structure. Those of one column are held by its name, as in ("delay", "steps").
PARTS: dict[str, Callable[[Spec], Any]] = {
    "modes": lambda spec: spec.modes,
    "na": lambda spec: spec.na,
    "nc": lambda spec: spec.nc,
    "intercept": lambda spec: spec.intercept,
    "form": lambda spec: spec.form,
    "family": lambda spec: spec.family,
    "transform": lambda spec: spec.transform,
    "cycles": lambda spec: spec.cycles,
    "pooled": lambda spec: spec.pooled,
    "switching": lambda spec: (type(spec.switching), _drivers(spec)),
    "restrictions": lambda spec: (spec.noise.known_variance, spec.shared_variance),
    "common": lambda spec: _common(spec),
}


@dataclass(frozen=True)
class Freedom:
    """The given spec, with the parts of it that are held and the bounds on the others."""

    given: Spec
    held: frozenset[str] = frozenset()  # of `PARTS`
    delays: frozenset[str] = frozenset()  # the columns whose delay is held
    memories: frozenset[str] = frozenset()
    bounds: Mapping[str, int] = field(default_factory=dict)  # on modes, na and nc

    def allows(self, spec: Spec) -> bool:
        given = self.given
        delays = zip(given.inputs, given.first_lags, spec.first_lags, strict=True)
        ours, theirs = dict(spec.memories), dict(given.memories)
        # Where the modes are a bound, there may be one, which nothing drives.
        held = (
            self.held - {"switching"} if spec.modes == 1 and "modes" in self.bounds else self.held
        )
        return (
            all(PARTS[part](spec) == PARTS[part](given) for part in held)
            and all(getattr(spec, name) <= most for name, most in self.bounds.items())
            and all(old == new for name, old, new in delays if name in self.delays)
            and all(ours.get(name) == theirs.get(name) for name in self.memories)
        )


def _drivers(spec: Spec) -> set[tuple[str, int]]:
    return {("", 0) if c in spec.waves else (spec.names[c], lag) for c, lag in spec.sources}


def _common(spec: Spec) -> set[int | str]:
    """Waves and memories move to other columns as the spec changes."""
    return {"cycle" if c in spec.waves else c for c in spec.common if c not in spec.means}
