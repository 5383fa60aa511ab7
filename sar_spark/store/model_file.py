"""`model.json`: a model as a document of the schema in `model_schema.py`, and back."""

from __future__ import annotations

import json
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.filesystem.nesting import check_depth, too_deep
from sar_spark.model.parameters import stationary
from sar_spark.results.effects import check_effect
from sar_spark.results.model import ModelRecord
from sar_spark.results.views import response_record
from sar_spark.store.migrations import upgrade_model
from sar_spark.store.model_reading import parameters_in, spec_in, variation_in
from sar_spark.store.model_schema import StoredModel, StoredPopulation, read_stored, write_stored

FORMAT_VERSION = 3
_NUMBER_LIST = re.compile(r"\[\n(?:\s*(?:[-+.\de]+|null),?\n)+\s*\]")


def plain(value: Any) -> Any:
    """Return a value as strict JSON has it: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(document: Any) -> bytes:
    """Write indented JSON, with each list of numbers on one line."""
    text = json.dumps(plain(document), indent=2, allow_nan=False)
    text = _NUMBER_LIST.sub(lambda match: "[" + " ".join(match[0][1:-1].split()) + "]", text)
    return text.encode() + b"\n"


def parse_json(data: bytes, name: str) -> Any:
    """Read any stored JSON. Whatever is wrong with it is an InputError."""
    try:
        document = json.loads(data)
    except ValueError as error:
        raise InputError(f"{name} is not JSON: {error}.") from None
    except RecursionError:
        raise too_deep(name) from None
    check_depth(document, name)
    return document


def loads(data: bytes, name: str, newest: int) -> dict[str, Any]:
    """Read a stored JSON object, if its format version is known."""
    document = parse_json(data, name)
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{name} has no format_version, so sar-spark did not write it.")
    if not 1 <= version <= newest:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to {newest}. "
            "Upgrade sar-spark."
        )
    return document


def to_document(model: ModelRecord) -> dict[str, Any]:
    """Return the content of `model.json`, as plain values."""
    population = model.population
    stored = StoredModel(
        method=model.method,
        polynomial=model.polynomial,
        form=model.form,
        delays=model.delays,
        memory=model.memory,
        rounding=model.spec.rounding,
        common=model.common,
        levels=model.levels,
        bridges=model._bridges,
        stuck=model._stuck,
        log_likelihood=model.log_likelihood,
        data=model.data,
        verdict=model.verdict,
        timing=model.timing,
        settings=model.settings,
        diagnostics=model.diagnostics,
        effects=model.effects,
        population=StoredPopulation(population.data.subjects, **_views(population))
        if population
        else None,
        comparison=model.comparison,
        groups=model.groups,
        refinement=model.refinement,
        chosen=model.chosen,
        **_views(model),
    )
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "method": stored.method}
    document |= write_stored(stored)
    _add_derived(document["modes"], model)
    if population:
        _add_derived(document["population"]["modes"], population)
    return plain(document)


def _views(model: ModelRecord) -> dict[str, Any]:
    """Return the parts that both a model and its population have."""
    names = "modes", "noise", "transition", "initial", "initial_stderr", "switching", "family"
    return {name: getattr(model, name) for name in names} | {
        "stationary": None if model.transition is None else stationary(model.transition),
        "regressors": model.parameters.spread,
        "covariance": model.parameters.covariance,
    }


def _add_derived(modes: list[dict[str, Any]], model: ModelRecord) -> None:
    """Add what is written for users' scripts, and is never read back."""
    for stored, mode, dwell in zip(modes, model.modes, model.dwell_times, strict=True):
        stored["dwell_time"] = dwell
        stored["poles"] = [[pole.real, pole.imag] for pole in mode.poles.tolist()]
        stored["responses"] = {n: response_record(mode, n, model.timing.period) for n in mode.c}


def from_document(document: dict[str, Any], name: str) -> ModelRecord:
    """Read a model of any format. Only `modes` is required, so that it can be written by hand."""
    try:
        return _model_of(read_stored(upgrade_model(document), StoredModel))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        cause = f"{error} is absent" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{name} is not a valid model: {cause}.") from None


def _model_of(stored: StoredModel) -> ModelRecord:
    spec, population = spec_in(stored, stored), None
    workdays = tuple(sorted(set(range(7)) & set(stored.timing.workdays)))
    timing = replace(stored.timing, workdays=workdays)
    if people := stored.population:
        own = replace(spec_in(people, stored), method="likelihood")
        if (own.modes, own.design, own.family) != (spec.modes, spec.design, spec.family):
            raise ValueError("its population must have the same modes and terms")
        population = ModelRecord(
            mean := parameters_in(people, own),
            data=replace(stored.data, subjects=people.subjects),
            timing=timing,
            settings=stored.settings,
            _variation=variation_in(people, mean),
        )
    comparison = stored.comparison if stored.groups else None
    if any(not 0 <= found["mode"] < spec.modes for found in comparison or ()):
        raise ValueError("its comparison names a mode that it does not have")
    for effect in stored.effects:
        check_effect(effect)
    return ModelRecord(
        parameters_in(stored, spec),
        polynomial=stored.polynomial,
        log_likelihood=stored.log_likelihood,
        data=stored.data,
        verdict=stored.verdict,
        timing=timing,
        settings=stored.settings,
        diagnostics=stored.diagnostics,
        effects=stored.effects,
        population=population,
        comparison=comparison,
        groups=stored.groups,
        refinement=stored.refinement,
        chosen=stored.chosen,
        _noise_moments=stored.noise.moments,
        _stuck=stored.stuck,
        _bridges=stored.bridges,
    )
