"""Between the options and the spec. No option of the model goes further than this module."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sar_spark.diagnostics.freedom import PARTS, Freedom
from sar_spark.errors import InputError
from sar_spark.model.design import CONSTANT, OUTPUT
from sar_spark.model.families import FAMILIES
from sar_spark.model.memory import MAX_MEMORY, Memory
from sar_spark.model.names import driver_name, indicator_names, split_number
from sar_spark.model.spec import Noise, Spec
from sar_spark.model.switching import ByState, Driven, Known, Markov, Source
from sar_spark.options.definition import Options
from sar_spark.options.parsers import HARMONICS
from sar_spark.shell import option_text

Column = tuple[str, tuple[str, ...]]  # its name, and its values if it holds text

# The options that hold each part of a structure.
_PARTS = {
    **{
        name: (name,)
        for name in ("modes", "na", "nc", "intercept", "form", "family", "transform", "common")
    },
    "cycles": ("cycle",),
    "switching": ("switch_by",),
    "pooled": ("pool", "per_subject", "compare"),
}
HOLDING = frozenset({"delay", "non_wear", *(name for names in _PARTS.values() for name in names)})


def spec_of(
    options: Options,
    output: str,
    inputs: Sequence[str],
    extras: Sequence[Column] = (),
    labels: Sequence[str] = (),
    memories: Sequence[Memory] = (),
) -> Spec:
    """Return the spec that the options ask for, given the columns that were found.

    Args:
        options: The run's.
        output: The name of y.
        inputs: The names of the inputs.
        extras: The covariates, and then the columns that only drive the switching.
        labels: The names of the modes, if the data give them.
        memories: Those of --memory, in samples.
    """
    if labels and options.modes not in (None, len(labels)) and not options.select:
        raise InputError(
            f"{option_text('--mode-by', options.mode_by)} gives {len(labels)} modes, not "
            f"{options.modes}. Drop --modes."
        )

    def names(are_covariates: bool) -> tuple[str, ...]:
        chosen = (extra for extra in extras if (extra[0] in options.covariate) == are_covariates)
        return tuple(name for extra in chosen for name in indicator_names(*extra))

    stated = options.noise_variance, options.noise_moments, options.max_noise_std, options.threshold
    spec = Spec(
        modes=len(labels) or options.modes or 2,
        na=options.na,
        nc=options.nc if inputs else 0,
        inputs=tuple(inputs),
        intercept=options.intercept,
        outputs=(output,),
        covariates=names(True),
        others=names(False),
        levels=tuple(extra for extra in extras if extra[1]),
        cycles=tuple(options.cycles),
        switching=Known(tuple(labels)) if labels else Markov(),
        family=FAMILIES[options.family],
        noise=Noise(options.noise, *stated),
        shared_variance=options.shared_variance,
        method=options.estimator,
        pooled=options.pool,
        form=options.form,
        transform=options.transform,
    )
    _check_names(spec)
    spec = spec.with_delays(_delays(options.delay, inputs))
    if options.switch_by:
        spec = replace(spec, switching=ByState() if "state" in options.switch_by else Driven())
        spec = spec.with_drivers(
            s for word in options.switch_by for s in _sources(word, options, spec)
        )
    spec = replace(spec, common=_common(options, spec))
    spec = spec.with_memories(_memories(memories, spec))
    _check_names(spec)
    return spec


def _check_names(spec: Spec) -> None:
    for name, count in Counter(spec.names[1:]).items():
        if count > 1:
            raise InputError(f"Two of the model's terms would be called {name!r}. Rename a column.")


def _memories(given: Sequence[Memory], spec: Spec) -> list[Memory]:
    """Return the memories under the model's names of their columns, in the order of those."""
    driving = (spec.names[column] for column, _ in spec.sources if 0 < column < spec.measured)
    acting = list(dict.fromkeys([*spec.inputs, *(n for n in driving if spec.source_of(n) == n)]))
    found: dict[str, Memory] = {}
    for memory in given:
        if not acting or memory.column in set(spec.extras) - set(acting):
            raise InputError(
                f"--memory is for an input, or a driver that holds numbers, and {memory.column!r} "
                "is neither. Name it with --u or --switch-by."
            )
        memory = memory._replace(column=_among(memory.column, acting, "--memory"))
        if found.setdefault(memory.column, memory) != memory:
            raise InputError(f"--memory gives {memory.column!r} two lengths.")
        if not memory.samples or not spec.shortest(memory) <= memory.samples <= MAX_MEMORY:
            raise InputError(
                f"--memory gives {memory.column!r} {memory.samples:,} samples. It takes up to "
                f"{MAX_MEMORY:,}, and they must reach beyond the lags of --nc by one for each "
                "basis function. Change its length, --nc or --epoch."
            )
    return [found[name] for name in spec.names[1:] if name in found]


def options_with(
    options: Options, old: Spec, new: Spec, length: Callable[[int], str] = str
) -> Options:
    """Return the options that give `new`, from those that give `old`. All else stays as written.

    `length` writes so many samples as a length of time.
    """
    values: dict[str, Any] = {
        name: getattr(new, name)
        for name in ("modes", "na", "nc", "intercept", "form", "shared_variance", "method")
        if getattr(new, name) != getattr(old, name)
    }
    if new.noise != old.noise:
        noise = new.noise
        values |= {"noise": noise.family, "noise_variance": noise.variance}
        values["noise_moments"] = noise.moments
    if new.delays != old.delays:
        rules = [
            f"{name}={lag}"
            for name, lag in zip(new.inputs, new.first_lags, strict=True)
            if lag != 1
        ]
        values["delay"] = rules if len(set(new.first_lags)) > 1 else new.first_lags[0]
    if new.memories != old.memories:
        kept = {column.casefold(): f"{column}={own}" for column, own in options.memories}
        values["memory"] = [
            kept[m.column.casefold()] if m in old.memories else f"{m.column}={length(m.samples)}"
            for m in new.memories
        ]
    written = dict(zip(options.cycles, options.cycle, strict=True))
    values["cycle"] = [
        written.get((period, count), period if count == HARMONICS else f"{period}:{count}")
        for period, count in new.cycles
    ]
    values |= {"family": new.family.name, "pool": new.pooled, "transform": new.transform}
    if old.pooled > new.pooled:
        values["per_subject"] = "per_subject" in options.stated and options.per_subject
    values |= {
        "common": (options.common or "a") if new.common else (),
        "switch_by": _words(options, new),
    }
    return options.changed(values)


def freedom_of(options: Options, spec: Spec) -> Freedom:
    """Return what a search may change of the spec that these options give."""
    stated = options.stated
    held = {part for part, names in _PARTS.items() if stated.intersection(names)}
    held |= {"restrictions"} | ({"intercept"} if options.intercept else set())
    held |= {"modes", "switching"} if spec.is_known else set()
    orders = held & {"modes", "na", "nc"} - {"modes" * spec.is_known} if options.select else set()
    if spec.method != "likelihood":  # --select chooses their orders, and nothing else
        orders = {"na", "nc", *["modes"] * (not spec.is_known)} if options.select else set()
        held, stated = set(PARTS), stated | {"delay"}
    named = [rule.rpartition("=")[0] for rule in options.delay] or [""] * ("delay" in stated)
    is_all = "" in named or spec.method != "likelihood"
    delays = spec.inputs if is_all else [_among(name, spec.inputs, "--delay") for name in named]
    memories = spec.names if spec.method != "likelihood" else dict(spec.memories)
    bounds = {name: getattr(spec, name) for name in orders}
    given = spec.by_likelihood()
    return Freedom(given, frozenset(held - orders), frozenset(delays), frozenset(memories), bounds)


def _columns(name: str, spec: Spec) -> list[int]:
    """Return the columns after y that one of the input's gives. Text gives several."""
    return [n for n in range(1, spec.measured) if spec.source_of(spec.names[n]) == name]


def _sources(word: str, options: Options, spec: Spec) -> list[Source]:
    """Return the drivers that a word of --switch-by names."""
    if word in ("state", "cycle"):
        return [(wave, 0) for wave in spec.waves if word == "cycle"]
    name, lag = split_number(word, 0)
    return [(n, lag) for n in ([OUTPUT] if options.is_output(name) else _columns(name, spec))]


def _words(options: Options, spec: Spec) -> list[str]:
    """Return a spec's --switch-by. The words that the options have already keep their places."""

    def drives(word: str) -> bool:
        sources = _sources(word, options, spec)
        return spec.by_state if word == "state" else bool(set(sources) & set(spec.sources))

    words = list(filter(drives, options.switch_by))
    named = {source for word in words for source in _sources(word, options, spec)}
    for column, lag in (source for source in spec.sources if source not in named):
        name = driver_name(spec.source_of(spec.names[column]), lag)
        words.append("cycle" if column in spec.waves else name)
    return list(dict.fromkeys(words + ["state"] * spec.by_state))


def _common(options: Options, spec: Spec) -> tuple[int, ...]:
    terms = {name: _columns(name, spec) for name in (*spec.inputs, *options.covariate)} | {
        "a": [OUTPUT] * bool(spec.na),
        "c": list(range(1, 1 + len(spec.inputs))),
        "intercept": [CONSTANT] * spec.intercept,
        "cycle": list(spec.waves),
        **({"level": [CONSTANT]} if spec.form == "mean" else {}),
    }
    present = [name for name, columns in terms.items() if columns]
    return tuple(sorted({c for w in options.common for c in terms[_among(w, present, "--common")]}))


def _delays(rules: Sequence[str], inputs: Sequence[str]) -> tuple[int, ...]:
    if rules and not inputs:
        raise InputError(
            "--delay is the first lag of an input, and there is none. Name one with --u."
        )
    given: dict[str, int] = {}
    for name, _, lag in (rule.rpartition("=") for rule in rules):
        name = name and _among(name, inputs, "--delay")
        if given.setdefault(name, int(lag)) != int(lag):
            raise InputError(
                f"--delay gives {repr(name) if name else 'the inputs'} two first lags."
            )
    return tuple(given.get(name, given.get("", 1)) for name in inputs)


def _among(word: str, names: Sequence[str], flag: str) -> str:
    alike = [word] if word in names else [n for n in names if n.casefold() == word.casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{flag} names {word!r}, which this model does not have. It has: {', '.join(names)}."
        )
    return alike[0]
